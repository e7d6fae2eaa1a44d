//! Instructions from the application and signalling plane.

use std::time::Duration;

use super::state::Phase;
use super::{General, Refusal};
use crate::queue::MAX_LENGTH;
use crate::time::{Deadlines, Timer};
use crate::{Change, Decision, EndReason, LegId, Mode, Priority, Request, Role, Time, Urgency};

/// How long 'Releasing' waits for step 2: SIP's longest transaction, 64 × T1 (RFC 3261).
const RELEASE_GUARD: Duration = Duration::from_secs(32);

impl General {
    /// Upgrades the call, or cancels an upgrade. `requester` made an implicit floor request with it.
    pub fn set_urgency(
        &mut self,
        now: Time,
        urgency: Urgency,
        requester: Option<LegId>,
    ) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            if g.state.controller().is_some() {
                return Err(Refusal::Merged);
            }
            if let Some(leg) = requester {
                g.check_floor_moves(leg)?;
            }
            let changed = std::mem::replace(&mut g.state.urgency, urgency) != urgency;
            if changed {
                g.report_call(Change::Urgency(urgency));
                g.limit_urgency(urgency);
            }
            let announced = g.state.announced;
            if let Some(leg) = requester.filter(|_| urgency != Urgency::Normal) {
                g.receive_implicit_request(leg);
            }
            // Listeners learn the new Floor Indicator now, unless a grant has just told them.
            if changed && g.state.announced == announced && !g.is_silent() {
                g.announce_to_listeners();
                // A constituent group with a talker is no listener, but must know it too.
                for talker in g.state.talkers.clone() {
                    if g.profile(talker.request.leg()).role == Role::Constituent {
                        g.repeat_grant(&talker);
                    }
                }
            }
            Ok(())
        })
    }

    /// No request, wherever it is, stays more urgent than its call.
    pub(super) fn limit_urgency(&mut self, limit: Urgency) {
        let state = &mut self.state;
        state.queue.limit_urgency(limit);
        let cached = match &mut state.phase {
            Phase::Initialising(cached) => cached.as_mut_slice(),
            _ => &mut [],
        };
        let granted = state.talkers.iter_mut().map(|talker| &mut talker.request);
        for request in
            granted.chain(&mut state.deferred).chain(cached.iter_mut().map(|it| &mut it.0))
        {
            request.priority.urgency = request.priority.urgency.min(limit);
        }
    }

    /// 6.3.4.3.6 and 6.3.4.4.12.
    fn receive_implicit_request(&mut self, leg: LegId) {
        let profile = self.profile(leg);
        let mut request = Request::new(leg.into(), profile);
        let level = profile.max_priority.unwrap_or(0);
        request.priority = Priority { urgency: self.state.urgency, level };

        let talking = self.state.talker(&request.who).filter(|talker| talker.revoked.is_none());
        if let Some(talker) = talking.map(|talker| talker.id).and_then(|id| self.state.grant(id)) {
            talker.request.priority = request.priority;
            let talker = talker.clone();
            self.out.changed = true;
            return self.repeat_grant(&talker);
        }
        if let Some(cause) = self.reason_to_deny(&request) {
            return self.deny(&request, cause);
        }
        if self.has_room_for(&request) && self.state.talker(&request.who).is_none() {
            self.grant(request);
        } else if let Some(revoked) = self.state.talker(&request.who).map(|talker| talker.id) {
            // It is losing the floor, and needs it now: it goes first, and its grace ends.
            if self.state.queue().len() < MAX_LENGTH {
                self.state.queue.insert_in_front(request.clone());
            }
            self.end_grant(revoked, EndReason::Revoked);
            if self.state.talker(&request.who).is_none() {
                self.pre_empt(request, |_| true);
            }
        } else if self.state.talkers.is_empty() {
            // 'G: Initialising'. The request that waited there before now waits in the queue.
            let earlier = self.state.deferred.replace(request.clone());
            if let Some(earlier) = earlier.filter(|earlier| earlier.who != request.who) {
                self.queue_or_deny(earlier);
            }
            self.out.changed = true;
        } else {
            self.pre_empt(request, |_| true);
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
            g.receive_release(&leg.into());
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
        } else if self.state.controller().is_some() {
            Err(Refusal::Merged)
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
        let withdrawn = self.withdraw(|_| true, EndReason::CallEnded);
        let grants = self.state.grants(|_| true);
        if self.state.controller().is_some() {
            self.release_upwards(withdrawn, grants.clone());
        }
        for grant in grants {
            self.remove_talker(grant, EndReason::CallEnded);
        }
        self.state.phase = Phase::Releasing;
        self.state.deadlines = Deadlines::default();
        self.start_release_guard();
        self.report_call(Change::Releasing);
    }

    pub(super) fn start_release_guard(&mut self) {
        self.state.deadlines.set(Timer::Release, self.state.now + RELEASE_GUARD);
    }
}
