//! Keeping two deployments out of one database, where each would adopt the other's calls.
//!
//! Each renewal of a lease also renews a mark of the cluster's secret. A process that finds another
//! mark takes no lease. The mark lapses with the leases, so the secret can be changed.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use crate::store::{StoreError, digest_of};

/// Longer than the mark of a deployment that has just stopped can last.
const PATIENCE: Duration = Duration::from_secs(5);
/// A process that has been in for this long is not locked out by one that finds Redis empty first.
const ESTABLISHED: Duration = Duration::from_secs(10);
const REFUSAL: &str = "another deployment uses this Redis database, or the cluster secrets differ: \
    give each deployment its own database, as in redis://HOST/1, and its processes one MCPTT_CLUSTER_SECRET";

#[derive(Default)]
pub(super) struct Deployment {
    /// Empty if no secret was given. It is short, so that it tells little about the secret.
    pub(super) mark: String,
    admitted: Mutex<Option<Instant>>,
    first_refused: Mutex<Option<Instant>>,
    given_up: watch::Sender<bool>,
}

impl Deployment {
    pub(super) fn new(cluster_secret: Option<&str>) -> Self {
        let mark = |secret| digest_of(format!("mcptt deployment {secret}").as_bytes())[..6].into();
        Self { mark: cluster_secret.map(mark).unwrap_or_default(), ..Self::default() }
    }

    pub(super) fn is_established(&self) -> bool {
        self.admitted.lock().is_some_and(|since| since.elapsed() >= ESTABLISHED)
    }

    pub(super) fn note_admission(&self) {
        self.admitted.lock().get_or_insert_with(Instant::now);
        *self.first_refused.lock() = None;
    }

    pub(super) fn note_refusal(&self) -> StoreError {
        *self.admitted.lock() = None;
        if self.first_refused.lock().get_or_insert_with(Instant::now).elapsed() >= PATIENCE {
            self.given_up.send_replace(true);
        }
        StoreError::Failed(REFUSAL.into())
    }

    pub(super) async fn until_given_up(&self) -> StoreError {
        let _ = self.given_up.subscribe().wait_for(|it| *it).await;
        StoreError::Failed(REFUSAL.into())
    }
}
