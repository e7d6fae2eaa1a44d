//! Emergency alerts (TS 24.379 clause 12.1). A user has at most one in each group.

use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Record, Tables};
use mcptt_documents::{Coordinates, Identity};
use mcptt_host::metrics::Registrar;
use mcptt_host::now;
use mcptt_proto::ProcessId;
use prometheus::Registry;
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use crate::{Operator, Person, Refusal, Rights, Service, call_of, user_prefix};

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
    /// The gateway that took it. Without one, every member has been told.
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
    type Envelope = Dated;

    const TABLE: TableName = TableName::Alerts;
    const LIMIT: usize = 200_000;
    const IS_URGENT: bool = true;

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
        self.news() == other.news()
    }

    /// When it was raised, and when it was cancelled.
    pub(crate) fn news(&self) -> (u64, Option<u64>) {
        (self.raised_at, self.cancellation.as_ref().map(|it| it.at))
    }

    /// The user who has raised it, or else cancelled it.
    pub fn sender(&self) -> Option<&Identity> {
        self.cancellation.as_ref().map_or(Some(&self.user), |it| it.by_user.as_ref())
    }
}

table! {
    /// All groups' alerts.
    Alerts of Alert
}

impl Alerts {
    pub(crate) fn open(tables: &Tables, registry: &Registry) -> Self {
        let help = "Emergency alerts in the cluster that nobody has cancelled.";
        let (table, standing) =
            (tables.open::<Alert>(), Registrar(registry).gauge("emergency_alerts", help));
        let count = |it: &Option<Arc<Alert>>| {
            i64::from(it.as_ref().is_some_and(|it| it.cancellation.is_none()))
        };
        table.observe(move |change| standing.add(count(&change.after) - count(&change.before)));
        Self(table)
    }

    /// The one of this user in this group, unless it has been cancelled.
    pub fn standing(&self, group: &Identity, user: &Identity) -> Option<Arc<Alert>> {
        self.get(&key(group, user)).filter(|alert| alert.cancellation.is_none())
    }

    /// Those of a group that have not been cancelled, the latest last.
    pub fn standing_in(&self, group: &Identity) -> Vec<Arc<Alert>> {
        let mut alerts = self.with_prefix(&user_prefix(group));
        alerts.retain(|alert| alert.cancellation.is_none());
        alerts
    }
}

impl Service {
    /// Raises a member's alert, in place of any that it had in the group, and affiliates it.
    pub async fn raise_alert(
        &self,
        rights: &Rights,
        client: Option<&str>,
        coordinates: Option<Coordinates>,
    ) -> Result<(), Refusal> {
        let group =
            rights.group.as_ref().filter(|_| rights.may_alert).ok_or(Refusal::MayNotAlert)?;
        let (user, group) = (rights.person.id.clone(), group.id.clone());
        // A limit on affiliations keeps nobody from a call for help.
        let _ = self.affiliate(&user, client, &group);
        warn!(target: "mcptt_audit", %user, %group, "emergency alert");
        let untold = Some(self.settings.gateway.id.clone());
        let alert =
            Alert { group, user, raised_at: now(), coordinates, cancellation: None, untold };
        self.alerts.put(alert, STANDING_TIME)?;
        self.alerts.until_stored().await;
        Ok(())
    }

    /// Cancels the alert of `user`. Anyone may cancel its own, and a member who may raise one may cancel
    /// another's by naming that user.
    pub async fn cancel_alert(
        &self,
        by: &Person,
        group: &Identity,
        user: &Identity,
    ) -> Result<(), Refusal> {
        if *user != by.id && !self.rights(by, Some(group.as_str())).is_ok_and(|it| it.may_alert) {
            return Err(Refusal::MayNotCancel);
        }
        self.cancel((group, user), by.id.to_string(), Some(by.id.clone())).await.map(drop)
    }

    /// The same for a dispatcher. Says whether one was standing.
    pub async fn dismiss_alert(
        &self,
        by: &Operator,
        group: &Identity,
        user: &Identity,
    ) -> Result<bool, Refusal> {
        self.cancel((group, user), by.name.clone(), None).await
    }

    /// Whoever cancels another's alert also ends that user's emergency, which it cannot do itself.
    async fn cancel(
        &self,
        (group, user): (&Identity, &Identity),
        by: String,
        by_user: Option<Identity>,
    ) -> Result<bool, Refusal> {
        let is_read = self.alerts.catch_up().await;
        let Some(alert) = self.alerts.standing(group, user) else {
            return Ok(is_read.map(|()| false)?);
        };
        info!(target: "mcptt_audit", %user, %group, by, "emergency alert cancelled");
        let is_anothers = by_user.as_ref() != Some(user);
        let (cancellation, untold) =
            (Some(Cancellation { at: now(), by, by_user }), Some(self.settings.gateway.id.clone()));
        self.alerts
            .put(Alert { cancellation, untold, ..Arc::unwrap_or_clone(alert) }, CANCELLED_TIME)?;
        if let Some(call) = call_of(group).filter(|_| is_anothers)
            && let Err(error) = self.withdraw_emergency(&call, user).await
        {
            warn!(%call, %user, %error, "the emergency has not ended with its alert");
        }
        self.alerts.until_stored().await;
        Ok(true)
    }

    /// The alerts of others that `user` must know of, the latest first: those of the groups that it is
    /// affiliated to, and of the one that it is `tuned` to.
    pub fn alerts_for(&self, user: &Identity, tuned: &str) -> Vec<Arc<Alert>> {
        let groups = self.directory.groups_of(user).into_iter().filter(|group| {
            !group.disabled
                && (group.id.as_str() == tuned || self.affiliations.includes(user, &group.id))
        });
        let all = groups.flat_map(|group| self.alerts.standing_in(&group.id));
        let mut alerts: Vec<_> = all.filter(|alert| alert.user != *user).collect();
        alerts.sort_by_key(|alert| std::cmp::Reverse(alert.raised_at));
        alerts
    }
}
