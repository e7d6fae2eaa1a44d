//! The emergency button. It raises an alert and makes the call an emergency, as far as its user may.

use mcptt_documents::Group;
use mcptt_floor::Urgency;
use mcptt_proto::control::ControlError;
use mcptt_service::{Refusal, Rights};
use tracing::warn;

use super::{Membership, News};
use crate::protocol::{Emergency, EmergencyOutcome, End};

impl Membership<'_> {
    /// Doing it again changes nothing. Switching it off ends only its own user's alert and emergency.
    pub(super) async fn use_emergency_button(
        &mut self,
        Emergency { on, number }: Emergency,
    ) -> Result<(), End> {
        let outcome = if !on || self.rights.may_alert || self.rights.may_emergency {
            warn!(target: "mcptt_audit", user = self.listener.user, call = %self.listener.call, on, "emergency button");
            // First, since a call for help must get through even if there is no call.
            let alert = self.set_alert(on).await;
            self.tell_status().await;
            let call = self.set_urgency(on).await?;
            alert
                .map_err(|why| why.to_string())
                .and(call)
                .map_or_else(EmergencyOutcome::Hindered, |()| EmergencyOutcome::Done)
        } else {
            EmergencyOutcome::Forbidden("you may not declare an emergency in this group")
        };
        self.tell_status().await;
        self.tell(News::Emergency(number, outcome)).await;
        Ok(())
    }

    async fn set_urgency(&mut self, on: bool) -> Result<Result<(), String>, End> {
        let (call, user) = (&self.listener.call, self.rights.person.id.clone());
        let outcome = if !on {
            if self.wants_call.take().is_some() && self.joined.is_none() {
                self.lose_call().await;
            }
            self.service.withdraw_emergency(call, &user).await
        } else if self.rights.may_emergency {
            if self.joined.is_none() {
                self.start_call(Urgency::Emergency).await?;
            }
            self.service.declare(call, &user, Urgency::Emergency, None).await
        } else {
            return Ok(Ok(()));
        };
        Ok(match outcome {
            // There is none, and it may not start one.
            Err(ControlError::NoSuchCall) if !self.rights.may_start && self.has_alert() => Ok(()),
            Err(error) => Err(format!("the call's urgency is unchanged: {error}")),
            Ok(()) => Ok(self.look().await?),
        })
    }

    async fn set_alert(&self, on: bool) -> Result<(), Refusal> {
        let rights @ Rights { person, may_alert, .. } = &self.rights;
        match &rights.group {
            Some(_) if on && *may_alert && !self.has_alert() => {
                self.service.raise_alert(rights, None, None).await
            }
            Some(group) if !on => self.service.cancel_alert(person, &group.id, &person.id).await,
            _ => Ok(()),
        }
    }

    pub(super) fn has_alert(&self) -> bool {
        let standing =
            |group: &Group| self.service.alerts.standing(&group.id, &self.rights.person.id);
        self.rights.group.as_deref().and_then(standing).is_some()
    }
}
