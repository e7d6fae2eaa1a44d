//! Instructions from the application and signalling plane.

use std::time::Duration;

use mcptt_wire::{Body, RevokeCause};

use super::remarks::Purpose;
use super::state::Phase;
use super::{General, Refusal};
use crate::time::{Deadlines, Timer};
use crate::{
    Change, Decision, EndReason, LegId, Mode, Priority, Profile, Request, Role, Time, Urgency,
};

/// How long 'Releasing' waits for step 2: SIP's longest transaction, 64 × T1 (RFC 3261).
const RELEASE_GUARD: Duration = Duration::from_secs(32);

impl General {
    /// A participant's session has been renegotiated: of `wanted`, its SSRC, queueing, priority,
    /// privacy and whether it only receives now count, also for the requests that it has made.
    pub fn renegotiate(
        &mut self,
        now: Time,
        leg: LegId,
        wanted: &Profile,
    ) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            let profile = &mut g.roster.get_mut(&leg).ok_or(Refusal::NoSuchMember)?.profile;
            let Profile { ssrc, queueing, max_priority, privacy, receive_only, .. } = *wanted;
            let loses_floor = receive_only && !profile.receive_only;
            *profile =
                Profile { ssrc, queueing, max_priority, privacy, receive_only, ..profile.clone() };
            let mut most = Request::new(leg.into(), profile);
            most.priority.level = Priority::level(Some(u8::MAX), max_priority);
            g.out.members.push(leg);
            g.amend(|request| request.leg() == leg, &most);
            if loses_floor {
                g.cancel(|request| request.leg() == leg, None);
                g.revoke_all_on(leg, RevokeCause::NO_PERMISSION);
            }
            Ok(())
        })
    }

    /// A participant's user has been given other rights: of `rights`, its priority, its type, and
    /// whether it only receives or may talk alongside others now count.
    pub fn set_rights(
        &mut self,
        now: Time,
        leg: LegId,
        rights: &Profile,
    ) -> Result<Decision, Refusal> {
        let profile = &mut self.roster.get_mut(&leg).ok_or(Refusal::NoSuchMember)?.profile;
        profile.participant_type.clone_from(&rights.participant_type);
        profile.multi_talker = rights.multi_talker;
        let Profile { max_priority, receive_only, .. } = *rights;
        let wanted = Profile { max_priority, receive_only, ..profile.clone() };
        self.renegotiate(now, leg, &wanted)
    }

    /// Cuts the requests that `which` picks down to the priority, queueing and openness of `most`.
    pub(super) fn amend(&mut self, which: impl Fn(&Request) -> bool, most: &Request) {
        let mut amended = Vec::new();
        for request in self.state.requests_mut().filter(|request| which(request)) {
            let before = request.clone();
            request.priority.level = request.priority.level.min(most.priority.level);
            request.can_queue &= most.can_queue;
            request.privacy |= most.privacy;
            amended.extend((*request != before).then(|| request.clone()));
        }
        self.state.queue.reorder();
        self.out.changed |= !amended.is_empty();
        if self.state.controller().is_some() {
            amended.into_iter().for_each(|request| self.request_upwards(request, Purpose::Amend));
        }
    }

    /// An IWF participant asks for the floor (TS 29.380 6.3.4.3.3a). It competes like any other.
    pub fn iwf_request(
        &mut self,
        now: Time,
        leg: LegId,
        priority: Option<u8>,
        urgency: Urgency,
    ) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            g.check_iwf(leg)?;
            let profile = g.profile(leg);
            let mut request = Request::new(leg.into(), profile);
            request.priority = Priority {
                urgency: urgency.min(g.state.urgency),
                level: Priority::level(priority, profile.max_priority),
            };
            g.receive_request(request);
            Ok(())
        })
    }

    /// An IWF participant gives up the floor, or its place in the queue (TS 29.380 6.3.4.4.6a).
    pub fn iwf_release(&mut self, now: Time, leg: LegId) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            g.check_iwf(leg)?;
            match g.state.controller() {
                None => g.receive_release(&leg.into()),
                Some(_) => g.relay_up(&leg.into(), Body::Release.into()),
            }
            Ok(())
        })
    }

    fn check_iwf(&self, leg: LegId) -> Result<(), Refusal> {
        self.check_floor_moves(leg)?;
        if self.profile(leg).role == Role::Iwf { Ok(()) } else { Err(Refusal::NotIwf) }
    }

    /// Whether this call can give the floor to `leg`, or take it away.
    pub(super) fn check_floor_moves(&self, leg: LegId) -> Result<(), Refusal> {
        if !self.roster.contains_key(&leg) {
            Err(Refusal::NoSuchMember)
        } else if self.settings.mode == Mode::Uncontrolled || self.settings.ambient().is_some() {
            Err(Refusal::FixedFloor)
        } else {
            Ok(())
        }
    }

    /// Release step 1 (6.3.4.6.2): voice and messages stop. Step 2 is dropping the machine.
    pub fn release(&mut self, now: Time) -> Decision {
        self.step(now, Self::enter_releasing)
    }

    pub(super) fn enter_releasing(&mut self) {
        if self.state.phase == Phase::Releasing {
            return;
        }
        let mut gone = self.withdraw(|_| true, EndReason::CallEnded);
        gone.extend(self.drop_talkers(|_| true, EndReason::CallEnded));
        self.release_upwards(&gone);
        self.state.phase = Phase::Releasing;
        self.state.deadlines = Deadlines::default();
        self.start_release_guard();
        self.report_call(Change::Releasing);
    }

    pub(super) fn start_release_guard(&mut self) {
        self.state.deadlines.set(Timer::Release, self.state.now + RELEASE_GUARD);
    }
}
