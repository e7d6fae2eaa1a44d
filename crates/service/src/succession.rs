//! Which gateway does the work of one that is gone, or that lacks the front for it.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Record};
use mcptt_proto::ProcessId;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use crate::Service;

/// A gateway that has not been seen for this long is not just restarting.
pub const GONE_AFTER: Duration = Duration::from_secs(3);
/// Longer than the devices that have registered through a gateway outlast it.
const KEPT_FOR: Duration = Duration::from_hours(2);
const RENEW_EVERY: Duration = Duration::from_mins(30);

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fronts {
    gateway: ProcessId,
    pub(crate) fronts: Vec<String>,
}

impl Record for Fronts {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Fronts;
    const LIMIT: usize = 10_000;

    fn key(&self) -> String {
        self.gateway.to_string()
    }
}

impl Service {
    pub(crate) async fn announce_fronts(self: Arc<Self>) {
        loop {
            let fronts = self.settings.fronts.iter().map(|it| it.to_string()).collect();
            let _ = self
                .fronts
                .put(Fronts { gateway: self.settings.gateway.id.clone(), fronts }, KEPT_FOR);
            sleep(RENEW_EVERY).await;
        }
    }
}

/// One front's view of that.
pub struct Succession {
    service: Arc<Service>,
    /// Without one, every gateway can do the work.
    front: Option<&'static str>,
    /// The gateways that have run lately, and when each last did.
    seen: HashMap<ProcessId, Instant>,
    /// Since when it has been known which do.
    informed_since: Instant,
    is_heir: bool,
}

impl Succession {
    /// For work that needs this `front`.
    pub fn new(service: &Arc<Service>, front: Option<&'static str>) -> Self {
        Self {
            service: Arc::clone(service),
            front,
            seen: HashMap::new(),
            informed_since: Instant::now(),
            is_heir: false,
        }
    }

    /// Brings it up to date. To tell that a gateway is gone, it must be asked every second or so.
    pub fn look(&mut self) -> &Self {
        let (live, now) = (self.service.control.live_gateways(), Instant::now());
        if live.is_none() {
            self.informed_since = now;
        }
        self.seen.extend(live.into_iter().flatten().map(|gateway| (gateway, now)));
        self.seen.retain(|_, seen| now < *seen + GONE_AFTER);
        self.is_heir = self
            .seen
            .keys()
            .all(|other| other >= self.me() || self.has_front(other) == Some(false));
        self
    }

    /// Whether what a gateway holds, or what none does, is this one's to do.
    pub fn is_ours(&self, holder: Option<&ProcessId>) -> bool {
        let Some(holder) = holder else { return self.is_heir };
        let is_gone =
            || !self.seen.contains_key(holder) && self.informed_since.elapsed() >= GONE_AFTER;
        holder == self.me() || self.is_heir && (self.has_front(holder) == Some(false) || is_gone())
    }

    /// Who holds a device that has registered through `gateway`.
    pub(crate) fn holder(service: &Service, front: &str, gateway: &ProcessId) -> Option<ProcessId> {
        let has_front = |it: Arc<Fronts>| it.fronts.iter().any(|it| it == front);
        let holds = *gateway == service.settings.gateway.id
            || service.fronts.get(gateway.as_str()).is_some_and(has_front);
        holds.then(|| gateway.clone())
    }

    /// The holders whose work is this gateway's.
    pub(crate) fn holders(&self) -> BTreeSet<Option<ProcessId>> {
        let known = self.service.fronts.all().into_iter().map(|it| it.gateway.clone());
        let holders =
            known.filter(|it| self.has_front(it) == Some(true)).chain([self.me().clone()]);
        holders.map(Some).chain([None]).filter(|holder| self.is_ours(holder.as_ref())).collect()
    }

    /// Unless it has yet to say.
    fn has_front(&self, gateway: &ProcessId) -> Option<bool> {
        let known = self.service.fronts.get(gateway.as_str())?;
        Some(self.front.is_none_or(|front| known.fronts.iter().any(|it| it == front)))
    }

    fn me(&self) -> &ProcessId {
        &self.service.settings.gateway.id
    }
}
