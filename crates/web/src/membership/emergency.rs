//! The emergency button. It raises an alert and makes the call an emergency, as far as its user may.

use mcptt_floor::Urgency;
use mcptt_host::now;
use mcptt_proto::control::{Command, ControlError};
use mcptt_service::{Alert, Cancellation};
use tracing::warn;

use crate::protocol::{Emergency, EmergencyOutcome, End};
use super::{Membership, News};

impl Membership<'_> {
    /// Doing it again changes nothing.
    pub(super) async fn use_emergency_button(
        &mut self,
        Emergency { on, number }: Emergency,
    ) -> Result<(), End> {
        let outcome = if self.rights.may_alert || self.rights.may_emergency {
            warn!(target: "mcptt_audit", user = %self.person.id, call = %self.browser.call, on, "emergency button");
            // First, since a call for help must get through even if there is no call.
            let alert = self.set_alert(on).await;
            self.tell_status().await;
            let call = self.set_urgency(on).await?;
            alert.and(call).map_or_else(EmergencyOutcome::Hindered, |()| EmergencyOutcome::Done)
        } else {
            EmergencyOutcome::Forbidden("you may not declare an emergency in this group")
        };
        self.tell_status().await;
        self.tell(News::Emergency(number, outcome)).await;
        Ok(())
    }

    async fn set_urgency(&mut self, on: bool) -> Result<Result<(), String>, End> {
        if !self.rights.may_emergency {
            return Ok(Ok(()));
        }
        if !on {
            self.wants_call = None;
        } else if self.joined.is_none() {
            self.start_call(Urgency::Emergency).await?;
        }
        let urgency = if on { Urgency::Emergency } else { Urgency::Normal };
        Ok(match self.call(Command::SetUrgency(urgency, None)).await {
            // There is none, and it may not start one.
            Err(ControlError::NoSuchCall) if !on || !self.rights.may_start && self.has_alert() => {
                Ok(())
            }
            Err(error) => Err(format!("the call's urgency is unchanged: {error}")),
            Ok(_) => Ok(self.look().await?),
        })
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
        if self.has_alert() {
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
