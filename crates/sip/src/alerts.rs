//! Emergency alerts (TS 24.379 clause 12.1): who may raise and cancel one, and telling the members.
//!
//! An alert's record names the gateway that has yet to tell the members of it. So if that gateway dies
//! half way, its successor tells them all again.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use mcptt_cluster::table::Record;
use mcptt_directory::Directory;
use mcptt_documents::{Coordinates, Group, Identity, Info, LOCATION_TYPE};
use mcptt_host::now;
use mcptt_proto::ProcessId;
use mcptt_service::{Alert, Cancellation, Fleet};
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use crate::Common;
use crate::authentication::Caller;
use crate::endpoint::Endpoint;
use crate::messenger::{Messenger, Notice};
use crate::refusal::{Refusal, self};
use crate::succession::Succession;

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// For a member who is registered and does not answer. Each attempt is repeated for 32 s.
const ATTEMPTS: usize = 4;
const RETRY_AFTER: Duration = Duration::from_secs(2);

pub(crate) struct Alerts {
    gateway: ProcessId,
    endpoint: Rc<Endpoint>,
    directory: Directory,
    fleet: Fleet,
    messenger: Rc<Messenger>,
}

impl Alerts {
    pub(crate) fn new(common: &Common, messenger: Rc<Messenger>) -> Self {
        Self {
            gateway: common.config.gateway.clone(),
            endpoint: Rc::clone(&common.endpoint),
            directory: common.directory.clone(),
            fleet: common.fleet.clone(),
            messenger,
        }
    }

    pub(crate) async fn raise(
        self: &Rc<Self>,
        caller: &Caller,
        group: &Group,
        info: &Info,
        coordinates: Option<Coordinates>,
    ) -> Result<(), Refusal> {
        let refuse = |refusal: Refusal| refusal.with_info(|info| info.alert = Some(false));
        let member =
            group.members.get(&caller.id).ok_or_else(|| refuse(refusal::NOT_AFFILIATED.into()))?;
        if group.disabled {
            return Err(refuse(refusal::DISABLED.into()));
        } else if !member.may_alert {
            return Err(refuse(Refusal::new(403, "user is not authorised for an emergency alert")));
        }
        self.affiliate(caller, info.client_id.as_deref(), &group.id)?;
        warn!(target: "mcptt_audit", user = %caller.id, group = %group.id, "emergency alert");
        let alert = Alert {
            group: group.id.clone(),
            user: caller.id.clone(),
            raised_at: now(),
            coordinates,
            cancellation: None,
            untold: Some(self.gateway.clone()),
        };
        Ok(self.fleet.alerts.raise(alert).await?)
    }

    /// Anyone may cancel its own. One that does not stand counts as cancelled.
    pub(crate) async fn cancel(
        &self,
        caller: &Caller,
        group: &Group,
        info: &Info,
    ) -> Result<(), Refusal> {
        let named = info.originated_by.clone().map(|id| Caller::of(&self.directory, id).id);
        let user = named.as_ref().unwrap_or(&caller.id);
        if *user != caller.id && !group.members.get(&caller.id).is_some_and(|it| it.may_alert) {
            let refusal = Refusal::new(403, "user is not authorised to cancel this alert");
            return Err(refusal.with_info(|info| info.alert = Some(true)));
        }
        let (by, by_user) = (caller.id.to_string(), Some(caller.id.clone()));
        let cancellation = Cancellation { at: now(), by, by_user };
        if self.fleet.alerts.cancel((&group.id, user), cancellation, &self.gateway).await {
            info!(target: "mcptt_audit", %user, group = %group.id, by = %caller.id, "emergency alert cancelled");
        }
        Ok(())
    }

    /// Affiliates a member who has not asked for that. If it is new to the group, it is told of its alerts.
    pub(crate) fn affiliate(
        self: &Rc<Self>,
        member: &Caller,
        client: Option<&str>,
        group: &Identity,
    ) -> Result<(), Refusal> {
        let was_affiliated = self.fleet.affiliations.includes(&member.id, group);
        if !self.fleet.affiliations.add(&member.id, client, group) && !was_affiliated {
            return Err(refusal::TOO_MANY_AFFILIATIONS.into());
        } else if !was_affiliated {
            self.remind(member, group);
        }
        Ok(())
    }

    /// Tells a member of the others' alerts that stand in a group.
    pub(crate) fn remind(self: &Rc<Self>, member: &Caller, group: &Identity) {
        for alert in
            self.fleet.alerts.standing_in(group).into_iter().filter(|it| it.user != member.id)
        {
            let (alerts, member) = (Rc::clone(self), member.id.clone());
            spawn_local(async move { alerts.tell(&alert, &member).await });
        }
    }

    /// Tells the members of each alert and cancellation that is this gateway's to tell.
    pub(crate) async fn run(self: Rc<Self>, mut succession: Succession) {
        let table = &self.fleet.alerts.0;
        let mut changes = table.changes();
        let mut telling = HashMap::<String, (Arc<Alert>, JoinHandle<()>)>::new();
        self.directory.until_loaded().await;
        self.fleet.affiliations.0.until_read().await;
        loop {
            let (all, is_ours) = (table.page("", usize::MAX, |_| true), succession.look());
            let standing = all.iter().filter(|alert| alert.cancellation.is_none()).count();
            self.endpoint.metrics.alerts.set(standing as i64);
            // News that has been overtaken must not arrive after what has overtaken it.
            telling.retain(|key, (alert, task)| {
                let is_current = table.get(key).is_some_and(|now| now.is_same_news(alert));
                if !is_current {
                    task.abort();
                }
                is_current && !task.is_finished()
            });
            for alert in all.into_iter().filter(|it| it.untold.as_ref().is_some_and(&is_ours)) {
                let tell_all = || spawn_local(Rc::clone(&self).tell_all(Arc::clone(&alert)));
                telling.entry(alert.key()).or_insert_with(|| (Arc::clone(&alert), tell_all()));
            }
            let _ = timeout(LOOK_EVERY, changes.recv()).await;
            changes = changes.resubscribe();
        }
    }

    async fn tell_all(self: Rc<Self>, alert: Arc<Alert>) {
        if let Some(group) = self.directory.group(&alert.group).await {
            let others = group.members.keys().filter(|member| Some(*member) != sender(&alert));
            let tellings: FuturesUnordered<_> = others.map(|it| self.tell(&alert, it)).collect();
            tellings.count().await;
        }
        self.fleet.alerts.mark_told(&alert);
    }

    async fn tell(&self, alert: &Alert, member: &Identity) {
        // Its own user must learn that another has cancelled it, affiliated or not.
        if *member != alert.user && !self.fleet.affiliations.confirm(member, &alert.group).await {
            return;
        }
        let (member, notice) = (Caller::of(&self.directory, member.clone()), notice(alert, member));
        for _ in 0..ATTEMPTS {
            let is_current =
                self.fleet.alerts.0.get(&alert.key()).is_some_and(|it| it.is_same_news(alert));
            if !is_current || !matches!(self.messenger.send(&member, &notice).await, 408 | 500..600)
            {
                return;
            }
            sleep(RETRY_AFTER).await;
        }
    }
}

/// The user who has raised it, or else cancelled it.
fn sender(alert: &Alert) -> Option<&Identity> {
    alert.cancellation.as_ref().map_or(Some(&alert.user), |it| it.by_user.as_ref())
}

fn notice(alert: &Alert, member: &Identity) -> Notice {
    let Alert { group, user, .. } = alert;
    let (stands, sender) = (alert.cancellation.is_none(), sender(alert));
    let info = Info { request_uri: Some(member.clone()), calling_user: Some(sender.unwrap_or(user).clone()), calling_group: Some(group.clone()), alert: Some(stands), originated_by: (sender != Some(user)).then(|| user.clone()), ..Info::default() };
    let location =
        alert.coordinates.filter(|_| stands).map(|it| (LOCATION_TYPE, it.report_xml(true)));
    let what = if stands { "Emergency alert" } else { "Cancelled: the emergency alert" };
    Notice {
        parts: [(Info::CONTENT_TYPE, info.to_xml())].into_iter().chain(location).collect(),
        text: Some(format!("{what} from {user} in {group}")),
    }
}
