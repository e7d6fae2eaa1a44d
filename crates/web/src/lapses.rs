//! Taking a browser out of its call: when it leaves, or when its connection or its gateway is gone for good.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use mcptt_cluster::table::Record;
use mcptt_proto::control::{Command, ControlError};
use mcptt_service::{Listener, Proof, Refusal, Service, Succession};
use tokio::time::{Instant, sleep};

use crate::protocol::End;

/// How long a participant waits for its page to connect again.
const RETURN_TIME: Duration = Duration::from_secs(10);
/// The same once its gateway has gone, when all the pages come back together.
const ORPHAN_TIME: Duration = Duration::from_secs(20);
const EVERY: Duration = Duration::from_secs(1);
const MAX_AT_ONCE: usize = 200;

/// For a connection that has come to this `end`, and has given its participant this `revision`.
pub(crate) async fn after(
    end: &End,
    service: &Service,
    listener: &Listener,
    revision: Option<u64>,
) {
    let proof = listener.credential.as_ref().map(|it| &it.proof);
    let has_token = matches!(proof, Some(Proof::Login(_) | Proof::Console(_)));
    match end {
        End::Lost => sleep(RETURN_TIME).await,
        // The page may have changed it itself, and be about to get a new token.
        End::LoggedOut(Refusal::PasswordChanged) if has_token => sleep(RETURN_TIME).await,
        _ => {}
    }
    // Leaving needs the store.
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
