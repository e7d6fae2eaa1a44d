//! Holding a leg to the rights that its user has now.

use mcptt_floor::{CallKind, Profile};
use mcptt_proto::control::{Command, ControlError};
use tokio::time::Instant;
use tracing::info;

use crate::calls::setup::rights;
use super::{CallTerms, End, Leg, RETRY_AFTER, Step};

impl Leg {
    /// Hangs up on a user who may no longer be in the call, or gives it the rights that it now has.
    pub(super) async fn review(&mut self) -> Step {
        self.review_at = None;
        match self.apply_rights().await {
            Ok(None) => {}
            Ok(Some(why)) => {
                info!(target: "mcptt_audit", user = %self.record.device.0, call = %self.call(), why, "hung up");
                // It must stop hearing now, and leaving has to wait if the store is away.
                let mut negotiated = self.negotiated.clone();
                negotiated.on_hold = true;
                let mut silenced = self.view.member.profile.clone();
                silenced.receive_only = true;
                let offer = Some((silenced, self.voice.unwrap_or_default()));
                let _ = self.amend(self.view.transport.clone(), negotiated, offer).await;
                return Err(End::Failed);
            }
            Err(ControlError::NoSuchCall | ControlError::NoSuchParticipant) => {
                return Err(End::Removed);
            }
            Err(_) => self.review_at = Some(Instant::now() + RETRY_AFTER),
        }
        Ok(())
    }

    /// Returns why the user must leave, if it must.
    async fn apply_rights(&mut self) -> Result<Option<&'static str>, ControlError> {
        let (calls, id) = (self.calls().clone(), self.record.device.0.clone());
        if calls.directory.is_removed(&id) {
            return Ok(Some("the user has been removed"));
        }
        let Some(group) = &self.record.terms.group else {
            return self.review_private_call().await;
        };
        // A call outlives its group's document, which may only have been moved by mistake.
        let Some(group) = calls.directory.known_group(group) else { return Ok(None) };
        let profile = &self.view.member.profile;
        match group.members.get(&id) {
            _ if group.disabled => return Ok(Some("the group has been disabled")),
            None => return Ok(Some("the user is no longer a member")),
            // Whoever started a prearranged call needed no right to join.
            Some(member) if !member.may_join && self.could_join && !profile.initiator => {
                return Ok(Some("the user may no longer join"));
            }
            Some(member) => self.could_join = member.may_join,
        }
        if !calls.fleet.affiliations.confirm(&id, &group.id).await {
            return Ok(Some("the user is no longer affiliated"));
        }
        let mut wanted = profile.clone();
        wanted.max_priority = self.agreed_priority;
        let can_ask =
            self.view.transport.floor.is_some() || !self.record.mcptt && self.may_use_keys();
        wanted.receive_only &= !can_ask;
        self.limit_to_rights(&mut wanted);
        if wanted != *profile {
            info!(target: "mcptt_audit", user = %id, call = %self.call(), priority = wanted.max_priority, receive_only = wanted.receive_only, "rights changed");
            calls
                .commands
                .execute(self.call(), Command::SetRights(self.view.id.clone(), wanted.into()))
                .await?;
            self.reload().await?;
        }
        Ok(None)
    }

    async fn review_private_call(&self) -> Result<Option<&'static str>, ControlError> {
        let (calls, profile) = (self.calls(), &self.view.member.profile);
        let user = calls.directory.user(&self.record.device.0).filter(|_| profile.initiator);
        let Some(user) = user.filter(|it| !it.private_calls || !it.ambient_listening) else {
            return Ok(None);
        };
        Ok(match calls.commands.get(self.call()).await?.settings.kind {
            CallKind::AmbientListening(_) if !user.ambient_listening => {
                Some("the user may no longer listen in")
            }
            CallKind::Private if !user.private_calls => {
                Some("the user may no longer make private calls")
            }
            _ => None,
        })
    }

    pub(super) fn may_use_keys(&self) -> bool {
        let CallTerms { group, protected, .. } = &self.record.terms;
        let group = group.as_ref().and_then(|id| self.calls().directory.known_group(id));
        rights::may_use_keys(self.calls(), group.as_deref(), *protected)
    }

    /// Cuts `profile` down to what the group's document now allows.
    pub(super) fn limit_to_rights(&self, profile: &mut Profile) {
        let (calls, id) = (self.calls(), &self.record.device.0);
        let group = self.record.terms.group.as_ref().and_then(|it| calls.directory.known_group(it));
        let Some(group) = group.filter(|it| it.members.contains_key(id)) else { return };
        let most = rights::profile(&calls.caller(id.clone()), Some(&group), &group.settings);
        profile.max_priority = profile.max_priority.min(most.max_priority);
        profile.receive_only |= most.receive_only;
        (profile.multi_talker, profile.participant_type) =
            (most.multi_talker, most.participant_type);
    }
}
