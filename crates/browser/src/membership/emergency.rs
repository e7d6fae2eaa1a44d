//! The emergency button. It raises an alert and makes the call an emergency, as far as its user may.

use std::time::Duration;

use mcptt_cluster::control::Command;
use mcptt_fleet::{Alert, Cancellation, now};
use mcptt_floor::Urgency;
use tracing::warn;

use super::{Membership, News};
use crate::protocol::End;

impl Membership<'_> {
    pub(super) async fn set_emergency(&mut self, on: bool) -> Result<(), End> {
        if !self.rights.may_alert && !self.rights.may_emergency {
            self.tell(News::Problem("you may not declare an emergency in this group".into())).await;
            return Ok(());
        }
        warn!(target: "mcptt_audit", user = %self.person.id, call = %self.browser.call, on, "emergency button");
        // First, since a call for help must get through even if there is no call.
        if let Err(why) = self.set_alert(on).await {
            self.tell(News::Problem(why)).await;
        }
        if !self.rights.may_emergency {
            return Ok(());
        }
        if on && self.joined.is_none() {
            self.start_call().await?;
        }
        let urgency = if on { Urgency::Emergency } else { Urgency::Normal };
        match self.call(Command::SetUrgency(urgency, None)).await {
            Err(error) if on || self.joined.is_some() => {
                self.tell(News::Problem(format!("the call's urgency is unchanged: {error}"))).await;
            }
            _ => self.look_after(Duration::ZERO),
        }
        Ok(())
    }

    async fn set_alert(&self, on: bool) -> Result<(), String> {
        let Some(group) = self.rights.group.as_ref().filter(|_| self.rights.may_alert) else {
            return Ok(());
        };
        let (fleet, user) = (&self.radios.services.fleet, &self.person.id);
        let gateway = &self.radios.settings.gateway;
        if !on {
            let by_user =
                Cancellation { at: now(), by: user.to_string(), by_user: Some(user.clone()) };
            fleet.alerts.cancel((&group.id, user), by_user, gateway).await;
            return Ok(());
        }
        let alert = Alert {
            group: group.id.clone(),
            user: user.clone(),
            raised_at: now(),
            coordinates: None,
            cancellation: None,
            untold: Some(gateway.clone()),
        };
        fleet.alerts.raise(alert).await.map_err(|full| full.to_string())
    }

    pub(super) fn has_alert(&self) -> bool {
        let alerts = &self.radios.services.fleet.alerts;
        let mut standing = self.rights.group.iter().flat_map(|group| alerts.standing_in(&group.id));
        standing.any(|alert| alert.user == self.person.id)
    }
}
