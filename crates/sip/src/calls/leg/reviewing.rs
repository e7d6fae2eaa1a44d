//! Holding a leg to the rights that its user has now.

use mcptt_floor::Profile;
use mcptt_proto::control::{Command, ControlError};
use tokio::time::Instant;
use tracing::info;

use super::{End, Leg, RETRY_AFTER, Step};
use crate::refusal::Forbidden;

impl Leg {
    /// Hangs up on a user who may no longer be in the call, or gives it the rights that it now has.
    pub(super) async fn review(&mut self) -> Step {
        self.review_at = None;
        match self.apply_rights().await {
            Ok(()) | Err(Forbidden::NoSuchGroup) => {}
            Err(why) if why.ends_sessions() => {
                info!(target: "mcptt_audit", user = %self.record.device.0, call = %self.call(), %why, "hung up");
                // It must stop hearing now, and leaving has to wait if the store is away.
                let mut negotiated = self.negotiated.clone();
                negotiated.on_hold = true;
                let mut silenced = self.view.member.profile.clone();
                silenced.receive_only = true;

                let _ =
                    self.amend(self.view.transport.clone(), negotiated, Some(silenced), None).await;
                return Err(End::Failed);
            }
            Err(Forbidden::Call(ControlError::NoSuchCall | ControlError::NoSuchParticipant)) => {
                return Err(End::Removed);
            }
            Err(_) => self.review_at = Some(Instant::now() + RETRY_AFTER),
        }
        Ok(())
    }

    async fn apply_rights(&mut self) -> Result<(), Forbidden> {
        let (calls, rights) = (self.calls().clone(), self.rights()?);
        let (id, profile) = (&rights.person.id, &self.view.member.profile);
        let Some(group) = &rights.group else {
            return match profile.initiator {
                true => rights.check_private(self.call_view().await?.settings.kind),
                false => Ok(()),
            };
        };
        rights.check_stay(profile.initiator)?;
        if !calls.service.affiliations.confirm(id, &group.id).await {
            return Err(Forbidden::NotAffiliated);
        }
        let mut wanted = profile.clone();
        wanted.max_priority = self.agreed_priority;
        let can_ask =
            self.view.transport.floor.is_some() || !self.record.mcptt && self.may_use_keys();
        wanted.receive_only &= !can_ask;
        self.limit_to_rights(&mut wanted);
        if wanted != *profile {
            info!(target: "mcptt_audit", user = %id, call = %self.call(), priority = wanted.max_priority, receive_only = wanted.receive_only, "rights changed");
            self.execute(Command::SetRights(self.view.id.clone(), wanted.into())).await?;
            self.reload().await?;
        }
        Ok(())
    }

    pub(super) fn may_use_keys(&self) -> bool {
        self.rights().is_ok_and(|it| it.may_use_keys(self.record.terms.protected))
    }

    /// Cuts `profile` down to what the group's document now allows.
    pub(super) fn limit_to_rights(&self, profile: &mut Profile) {
        let Ok(rights) = self.rights() else { return };
        let Some(most) = rights.group.as_ref().map(|group| rights.profile(&group.settings)) else {
            return;
        };
        profile.max_priority = profile.max_priority.min(most.max_priority);
        profile.receive_only |= most.receive_only;
        (profile.multi_talker, profile.participant_type) =
            (most.multi_talker, most.participant_type);
    }
}
