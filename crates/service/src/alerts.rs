//! Emergency alerts (TS 24.379 clause 12.1). A user has at most one in each group.

use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::store::Table;
use mcptt_cluster::table::{Full, Record, SharedTable};
use mcptt_documents::{Coordinates, Identity};
use mcptt_proto::ProcessId;
use serde::{Deserialize, Serialize};

use crate::user_prefix;

/// How long one stands that nobody cancels.
const STANDING_TIME: Duration = Duration::from_secs(30 * 24 * 3600);
const CANCELLED_TIME: Duration = Duration::from_secs(24 * 3600);

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// Whose members are told.
    pub group: Identity,
    /// Who is in danger.
    pub user: Identity,
    /// When it was raised.
    pub raised_at: u64,
    /// Where the user was then, if it said.
    pub coordinates: Option<Coordinates>,
    /// How it ended.
    pub cancellation: Option<Cancellation>,
    /// The gateway that has yet to finish telling the members of it, or of its end.
    pub untold: Option<ProcessId>,
}

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cancellation {
    /// When.
    pub at: u64,
    /// A user's MCPTT ID, or the name of an API token.
    pub by: String,
    /// The user, if it was one.
    pub by_user: Option<Identity>,
}

impl Record for Alert {
    const TABLE: Table = Table::Alerts;
    const LIMIT: usize = 200_000;

    fn key(&self) -> String {
        key(&self.group, &self.user)
    }
}

fn key(group: &Identity, user: &Identity) -> String {
    user_prefix(group) + user.as_str()
}

impl Alert {
    /// Whether `other` says the same to the members.
    pub fn is_same_news(&self, other: &Self) -> bool {
        (self.raised_at, &self.cancellation) == (other.raised_at, &other.cancellation)
    }
}

/// All groups' alerts.
#[derive(Clone)]
pub struct Alerts(pub SharedTable<Alert>);

impl Alerts {
    /// Those of a group that have not been cancelled, the latest last.
    pub fn standing_in(&self, group: &Identity) -> Vec<Arc<Alert>> {
        let mut alerts = self.0.with_prefix(&user_prefix(group));
        alerts.retain(|alert| alert.cancellation.is_none());
        alerts
    }

    /// Keeps a new alert, in place of any that its user had in its group.
    pub async fn raise(&self, alert: Alert) -> Result<(), Full> {
        self.0.put(alert, STANDING_TIME)?;
        self.0.until_stored().await;
        Ok(())
    }

    /// Cancels an alert, which `gateway` must then tell of. Says whether one was standing.
    pub async fn cancel(
        &self,
        (group, user): (&Identity, &Identity),
        cancellation: Cancellation,
        gateway: &ProcessId,
    ) -> bool {
        self.0.catch_up().await;
        let standing = self.0.get(&key(group, user)).filter(|it| it.cancellation.is_none());
        let Some(mut alert) = standing.map(Arc::unwrap_or_clone) else { return false };
        (alert.cancellation, alert.untold) = (Some(cancellation), Some(gateway.clone()));
        let is_kept = self.0.put(alert, CANCELLED_TIME).is_ok();
        self.0.until_stored().await;
        is_kept
    }

    /// Notes that the members have been told of `alert`, unless it has changed since.
    pub fn mark_told(&self, alert: &Alert) {
        self.0.amend(&alert.key(), |now| {
            now.is_same_news(alert).then(|| Alert { untold: None, ..now.clone() })
        });
    }
}
