//! A process's lease, and what renewing it shows of the store and of the other processes.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;
use tracing::{error, info, warn};

use crate::ProcessId;
use crate::store::{Lease, Store};

/// Also how soon a new gateway is found, and a store that has come back is noticed.
const RENEW_EVERY: Duration = Duration::from_millis(200);
/// Takeovers do not wait for this, so it can be long enough to ride out a busy machine.
const LEASE_TIME: Duration = Duration::from_secs(3);

/// The cluster as the store last described it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// The latest renewal worked.
    pub reachable: bool,
    /// The live leases at the latest renewal that worked.
    pub leases: Vec<Lease>,
    /// Rises whenever the store may have lost writes: it restarted, failed over or was emptied.
    pub generation: u64,
}

impl View {
    /// The gateways that hold a lease.
    pub fn gateways(&self) -> impl Iterator<Item = &ProcessId> {
        self.leases.iter().filter(|lease| lease.link.is_some()).map(|lease| &lease.process.id)
    }
}

/// Renews `lease` and publishes the [`View`], until nobody watches it.
pub async fn keep_lease(store: Arc<dyn Store>, lease: Lease, publish: watch::Sender<View>) {
    let (mut connection, mut complaint) = (None, String::new());
    while !publish.is_closed() {
        let mut view = publish.borrow().clone();
        match store.renew(&lease, LEASE_TIME).await {
            Ok(renewal) => {
                let same_store = connection.replace(renewal.connection) == Some(renewal.connection);
                let held = renewal.previous == Some(lease.process.instance);
                if same_store && !held && renewal.previous.is_some() {
                    error!(id = %lease.process.id, "another running gateway has this ID");
                }
                if !std::mem::take(&mut complaint).is_empty() {
                    info!("the store is reachable");
                }
                view.generation += u64::from(!same_store || !held);
                (view.reachable, view.leases) = (true, renewal.leases);
            }
            Err(error) => {
                if complaint.is_empty() {
                    complaint = error.to_string();
                    warn!(%error, "the store is unreachable: calls go on, but cannot be changed until Redis is back");
                }
                view.reachable = false;
            }
        }
        publish.send_if_modified(|old| std::mem::replace(old, view.clone()) != view);
        sleep(RENEW_EVERY).await;
    }
}
