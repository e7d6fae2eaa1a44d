//! 'G: Initialising' (6.3.4.8), and the floor request bodies of constituent groups.

use mcptt_wire::{Indicator, RevokeCause};

use super::state::Phase;
use super::{General, Refusal};
use crate::request::Who;
use crate::{
    Change, Decision, EndReason, FloorRequestBody, LegId, Mode, Priority, Request, Time, Urgency,
};

/// The most bodies that are cached. It bounds the snapshot.
const MAX_CACHED: usize = 128;

impl General {
    /// Signalling received a floor request body from the constituent group on `leg`.
    pub fn handle_body(
        &mut self,
        now: Time,
        leg: LegId,
        body: &FloorRequestBody,
    ) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            g.check_floor_moves(leg)?;
            g.check_bodies(1)?;
            g.receive_body(leg, body);
            Ok(())
        })
    }

    pub(super) fn check_bodies(&self, count: usize) -> Result<(), Refusal> {
        match &self.state.phase {
            Phase::Initialising(cached) if cached.len() + count > MAX_CACHED => {
                Err(Refusal::TooManyBodies)
            }
            _ if self.is_silent() || self.settings.ambient().is_some() => Err(Refusal::FixedFloor),
            _ => Ok(()),
        }
    }

    /// 6.3.4.8.3. In a running call the talker keeps the floor if it would be granted it now.
    pub(super) fn receive_body(&mut self, leg: LegId, body: &FloorRequestBody) {
        let profile = self.profile(leg);
        let mut request = Request::new(Who { leg, track: Some(body.track.clone()) }, profile);
        request.identify(body.user.clone(), profile);
        request.ssrc = Some(body.ssrc);
        let indicator = Indicator::from_bits_truncate(body.indicator);
        request.priority = Priority {
            urgency: Urgency::claimed(Some(indicator), self.state.urgency),
            level: Priority::level(Some(body.priority), profile.max_priority),
        };

        if self.state.controller().is_some() {
            self.receive_request(request);
        } else if let Some(talker) = self.state.talker(&request.who).cloned() {
            self.repeat_grant(&talker);
        } else if self.reason_to_deny(&request).is_some() {
            self.revoke_loser(&request, body.dual);
        } else if let Phase::Initialising(cached) = &mut self.state.phase {
            cached.retain(|(other, _)| other.who != request.who);
            // Only a dual floor group has room for an overriding talker.
            cached.push((request, body.dual && self.settings.mode == Mode::Dual));
            self.out.changed = true;
        } else if self.has_room_for(&request) && !self.is_reserved() {
            self.grant(request);
        } else if self.may_pre_empt(&request) {
            self.receive_pre_emptive(request);
            // It is in mid-sentence, and would be stopped if it had to wait out another's grace.
            for grant in self.state.grants(|talker| talker.revoked.is_some()) {
                self.end_grant(grant, EndReason::Revoked);
            }
        } else {
            self.revoke_loser(&request, body.dual);
            self.tell_state(&request.who);
        }
    }

    /// The initiator has its answer, and every constituent group has sent its final response
    /// (6.3.4.2.2, 6.3.4.8.4). Repeating it does nothing.
    pub fn finish_initialising(&mut self, now: Time) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            g.open_floor();
            Ok(())
        })
    }

    pub(super) fn open_floor(&mut self) {
        let Phase::Initialising(cached) = &mut self.state.phase else { return };
        let overrides = |(_, dual): &(Request, bool)| *dual && self.settings.mode == Mode::Dual;
        let (dual, general): (Vec<_>, Vec<_>) = cached.drain(..).partition(overrides);
        self.state.phase = Phase::Running;
        let initiator = self.state.deferred.take();

        // Step 1. Among equals, whoever is already talking keeps the floor.
        let mut rivals: Vec<_> = general.into_iter().map(|(request, _)| request).collect();
        rivals.extend(initiator.clone());
        let winner = take_highest(&mut rivals);
        let lost = |request: &mut Request| Some(&*request) == initiator.as_ref();
        let losing_initiator = rivals.pop_if(lost);
        // In a multi-talker group there may be room for more than one.
        let mut others: Vec<_> = std::iter::from_fn(|| take_highest(&mut rivals)).collect();
        if self.settings.mode != Mode::MultiTalker {
            others.drain(..).for_each(|loser| self.revoke_loser(&loser, false));
        }

        // Step 2.
        let mut rivals: Vec<_> = dual.into_iter().map(|(request, _)| request).collect();
        let overrider = take_highest(&mut rivals);
        rivals.iter().for_each(|loser| self.revoke_loser(loser, true));

        for request in winner.into_iter().chain(overrider) {
            if self.state.talkers.is_empty() {
                self.grant(request);
            } else {
                self.override_talker(request);
            }
        }
        for request in others {
            if self.has_room_for(&request) {
                self.grant(request);
            } else {
                self.revoke_loser(&request, false);
            }
        }
        match losing_initiator {
            Some(request) if self.has_room_for(&request) => _ = self.grant(request),
            // A request that has lost once does not go on to pre-empt.
            Some(request) => self.queue_or_deny(request),
            None => {}
        }
        // Step 3b.
        self.deny_the_lonely();
        if self.state.talkers.is_empty() && !self.serve_queue() {
            self.enter_idle();
        }
    }

    /// Steps 1b and 2b. The user's voice was never forwarded here, so there is no grace.
    fn revoke_loser(&mut self, request: &Request, dual: bool) {
        self.send(&request.who, self.revoke_message(RevokeCause::PRE_EMPTED, dual));
        self.report(request, Change::Revoked(RevokeCause::PRE_EMPTED));
    }

    /// 6.3.5.10.7.
    pub(super) fn uncache(&mut self, gone: impl Fn(&Request) -> bool) -> Vec<Request> {
        let Phase::Initialising(cached) = &mut self.state.phase else { return Vec::new() };
        cached.extract_if(.., |(request, _)| gone(request)).map(|(request, _)| request).collect()
    }
}

/// Removes the request of the highest priority, the earliest among equals.
fn take_highest(requests: &mut Vec<Request>) -> Option<Request> {
    let (at, _) = requests.iter().enumerate().rev().max_by_key(|(_, request)| request.priority)?;
    Some(requests.remove(at))
}
