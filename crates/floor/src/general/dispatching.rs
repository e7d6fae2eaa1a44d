//! One user acts on others: cancelling queued requests (6.3.4.4.13), and Floor Revoke Request.

use mcptt_wire::{Body, CancelResult, QueuedRequests, RevokeCause, Ssrc};

use super::announcing::fits;
use super::remarks::without_remarks;
use super::{General, Refusal};
use crate::request::Who;
use crate::{Decision, EndReason, LegId, Request, Role, Time};

/// The participant types that may act on others, in lower case and without separators.
const AUTHORISED_TYPES: [&str; 3] = ["dispatcher", "dispatchsupervisor", "mcserviceadministrator"];

impl General {
    /// Cancels the queued requests of `leg`, or everyone's, on signalling's authority.
    pub fn cancel_queued(&mut self, now: Time, leg: Option<LegId>) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            g.cancel(|request| leg.is_none_or(|leg| request.leg() == leg), None);
            Ok(())
        })
    }

    /// Revokes the talkers on `leg`, on signalling's authority.
    pub fn revoke_talker(&mut self, now: Time, leg: LegId) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            g.check_floor_moves(leg)?;
            if !g.state.talks_on(leg) {
                return Err(Refusal::NotTalking);
            }
            g.revoke_all_on(leg, RevokeCause::BY_ANOTHER_CLIENT);
            Ok(())
        })
    }

    /// 6.3.5.4.12 and 6.3.4.4.13.
    pub(super) fn receive_cancel(&mut self, who: &Who, users: Option<&[String]>) {
        let listed = users.unwrap_or_default();
        let mut remaining = Vec::new();
        let result = if !self.is_authorised(who) {
            CancelResult::NOT_AUTHORISED
        } else if self.state.queue().len() == 0 {
            CancelResult::QUEUE_EMPTY
        } else {
            let profile = self.profile(who.leg);
            let by = (!profile.privacy && who.track.is_none()).then(|| profile.mcptt_id.clone());
            let removed =
                self.cancel(|request| users.is_none() || listed.contains(&request.user), by);
            let kept = listed.iter().filter(|user| removed.iter().all(|gone| gone.user != **user));
            remaining = kept.cloned().collect();
            debug_assert!(fits(remaining.iter().map(String::len)), "it came in one field");
            match (removed.is_empty(), remaining.is_empty()) {
                (true, _) => CancelResult::NONE_QUEUED,
                (false, true) => CancelResult::REMOVED,
                (false, false) => CancelResult::SOME_NOT_QUEUED,
            }
        };
        let body = Body::QueuedRequests(QueuedRequests::Result { result, remaining });
        self.send(who, self.message(body));
    }

    /// Removes the queued requests that `gone` picks, and notifies their users (6.3.5.4.14).
    pub(super) fn cancel(
        &mut self,
        gone: impl Fn(&Request) -> bool,
        by: Option<String>,
    ) -> Vec<Request> {
        let queued: Vec<Who> =
            self.state.queue().filter(|r| gone(r)).map(|r| r.who.clone()).collect();
        let removed = self.withdraw(|request| queued.contains(&request.who), EndReason::Cancelled);
        let notification = self.message(Body::QueuedRequests(QueuedRequests::Notification { by }));
        for request in &removed {
            self.send(&request.who, notification.clone());
        }
        self.release_upwards(&removed);
        removed
    }

    /// The specification's authorisation rule is not known to us, so it is that of cancelling.
    pub(super) fn receive_revoke_request(&mut self, who: &Who, user: &str, ssrc: Option<Ssrc>) {
        if !self.is_authorised(who) || self.settings.ambient().is_some() {
            return;
        }
        // The SSRC is all that a dispatcher is told of a talker who asked for privacy.
        let named = self.state.grants(|talker| {
            talker.request.user == user || talker.request.privacy && ssrc == Some(talker.ssrc)
        });
        for grant in named.into_iter().rev() {
            self.revoke(grant, RevokeCause::BY_ANOTHER_CLIENT);
        }
    }

    fn is_authorised(&self, who: &Who) -> bool {
        let profile = self.profile(who.leg);
        let participant_type = match &who.track {
            Some(track) if profile.role == Role::Constituent => Some(&track.participant_type),
            _ => profile.participant_type.as_ref(),
        };
        participant_type.is_some_and(|text| {
            let letters = without_remarks(text).to_ascii_lowercase().replace([' ', '_', '-'], "");
            AUTHORISED_TYPES.contains(&letters.as_str())
        })
    }
}
