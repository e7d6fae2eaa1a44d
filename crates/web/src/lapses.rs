//! Taking a browser out of its call: when it leaves, or when its connection or its gateway is gone for good.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use mcptt_cluster::table::Record;
use mcptt_proto::control::{Command, ControlError};
use mcptt_service::{Listener, Service, Succession};
use tokio::time::{Instant, sleep};

/// How long a participant waits for its page to connect again.
const RETURN_TIME: Duration = Duration::from_secs(10);
/// The same once its gateway has gone, when all the pages come back together.
const ORPHAN_TIME: Duration = Duration::from_secs(20);
const EVERY: Duration = Duration::from_secs(1);
const MAX_AT_ONCE: usize = 200;

/// For a connection that is lost, and has given its participant this `revision`.
pub(crate) async fn await_return(service: &Service, listener: &Listener, revision: Option<u64>) {
    sleep(RETURN_TIME).await;
    take_out(service, listener, revision).await;
}

/// Keeps trying, since leaving needs the store.
pub(crate) async fn take_out(service: &Service, listener: &Listener, revision: Option<u64>) {
    while try_to_take_out(service, listener, revision).await.is_err() {
        sleep(EVERY).await;
    }
}

async fn try_to_take_out(
    Service { control, listeners, .. }: &Service,
    listener @ Listener { call, participant, .. }: &Listener,
    revision: Option<u64>,
) -> Result<(), ControlError> {
    let leave = async {
        // Without the store, only the revision shows that its page has come back to another gateway.
        let present = control.participant(call, participant).await?.revision;
        if revision.is_none_or(|own| present <= own) && !listeners.is_replaced(listener) {
            control.execute(call, Command::Leave(participant.clone())).await?;
        }
        Ok(())
    };
    if !listeners.is_replaced(listener) {
        match leave.await {
            Ok(()) | Err(ControlError::NoSuchCall | ControlError::NoSuchParticipant) => {}
            Err(error) => return Err(error),
        }
    }
    if !listeners.is_replaced(listener) {
        listeners.remove(&listener.key());
    }
    Ok(())
}

/// Takes out the browsers of this gateway's earlier runs, and those of gateways that are gone.
pub(crate) async fn sweep(service: Arc<Service>) {
    let (me, mut succession) = (&service.settings.gateway, Succession::new(&service, None));
    // Since when each has been one, by its connection.
    let mut since = HashMap::<u64, Instant>::new();
    loop {
        sleep(EVERY).await;
        let succession = succession.look();
        let mut orphans = service.listeners.all();
        orphans.retain(|it| it.run != me.instance && succession.is_ours(it.gateway.as_ref()));
        let first_seen =
            |it: &Listener| since.get(&it.connection).copied().unwrap_or_else(Instant::now);
        since = orphans.iter().map(|it| (it.connection, first_seen(it))).collect();

        let due = orphans.iter().filter(|it| since[&it.connection].elapsed() >= ORPHAN_TIME);
        // What fails is still there for the next round.
        join_all(due.take(MAX_AT_ONCE).map(|it| try_to_take_out(&service, it, None))).await;
    }
}
