//! Upgrading a call to an emergency or imminent peril call, and cancelling that.

use mcptt_wire::Message;
use serde::{Deserialize, Serialize};

use super::remarks::Purpose;
use super::state::Phase;
use super::{FloorState, General, Refusal};
use crate::queue::MAX_LENGTH;
use crate::{Change, Decision, EndReason, LegId, Priority, Request, Role, Time, Urgency};

/// A merged call is as urgent as the higher of these. After a split, only its own is left.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct MergedUrgency {
    /// What signalling has declared in this call.
    pub(super) own: Urgency,
    /// What the controlling function last announced.
    pub(super) above: Urgency,
}

impl FloorState {
    pub(super) fn merged_urgency(&self) -> MergedUrgency {
        self.merged.unwrap_or(MergedUrgency { own: self.urgency, above: self.urgency })
    }

    /// Completes a state that was stored in format 1, which kept a merged call's urgency in the
    /// highest nine values of C7.
    pub fn upgrade_format_1(&mut self) {
        const LEVELS: [Urgency; 3] = [Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency];
        let code = self.c7.checked_sub(u8::MAX - 8).filter(|_| self.controller().is_some());
        if let Some(code) = code.map(usize::from) {
            self.merged = Some(MergedUrgency { own: LEVELS[code / 3], above: LEVELS[code % 3] });
            self.c7 = 0;
        }
    }
}

impl General {
    /// Upgrades the call, or cancels an upgrade. `requester` made an implicit floor request with it.
    ///
    /// The call that a merged call is part of must be given the same urgency first.
    pub fn set_urgency(
        &mut self,
        now: Time,
        urgency: Urgency,
        requester: Option<LegId>,
    ) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            if let Some(leg) = requester {
                g.check_floor_moves(leg)?;
            }
            let changed = g.state.urgency != urgency;
            if g.state.controller().is_some() {
                let above = g.state.merged_urgency().above.min(urgency);
                g.set_merged_urgency(MergedUrgency { own: urgency, above });
            } else {
                g.change_urgency(urgency);
            }
            let announced = g.state.announced;
            if g.state.phase == Phase::Running
                && !g.needs_confirmation()
                && let Some(request) = g.state.deferred.take()
            {
                g.receive_request(request);
            }
            if let Some(leg) = requester.filter(|_| urgency != Urgency::Normal) {
                let profile = g.profile(leg);
                let mut request = Request::new(leg.into(), profile);
                request.priority = Priority { urgency, level: profile.max_priority.unwrap_or(0) };
                g.receive_upgrade(request);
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

    /// Ends the emergency that was declared in this call. That of a call above it goes on.
    pub fn withdraw_emergency(&mut self, now: Time) -> Result<Decision, Refusal> {
        let above = self.state.merged_urgency().above;
        if self.state.controller().is_none() || above != Urgency::Emergency {
            return self.set_urgency(now, Urgency::Normal, None);
        }
        self.instruct(now, |g| {
            g.set_merged_urgency(MergedUrgency { own: Urgency::Normal, above });
            Ok(())
        })
    }

    /// No request, wherever it is, stays more urgent than its call.
    pub(super) fn change_urgency(&mut self, urgency: Urgency) {
        if std::mem::replace(&mut self.state.urgency, urgency) != urgency {
            self.report_call(Change::Urgency(urgency));
            for request in self.state.requests_mut() {
                request.priority.urgency = request.priority.urgency.min(urgency);
            }
            self.state.queue.reorder();
        }
    }

    pub(super) fn set_merged_urgency(&mut self, merged: MergedUrgency) {
        self.out.changed |= self.state.merged.replace(merged) != Some(merged);
        self.change_urgency(merged.own.max(merged.above));
    }

    /// Takes the urgency that a message of the controlling function shows. If that has fallen,
    /// signalling has cancelled it for all the merged calls.
    pub(super) fn follow_urgency(&mut self, message: &Message) {
        if message.indicator.is_some() {
            let before = self.state.merged_urgency();
            let above = Urgency::claimed(message.indicator, Urgency::Emergency);
            let own = if above < before.above { before.own.min(above) } else { before.own };
            self.set_merged_urgency(MergedUrgency { own, above });
        }
    }

    /// The implicit request of an upgrade (6.3.4.3.6, 6.3.4.4.12).
    pub(super) fn receive_upgrade(&mut self, request: Request) {
        let own_grant = self.state.talker(&request.who).map(|talker| talker.id);
        let talker =
            own_grant.and_then(|id| self.state.grant(id)).filter(|it| it.revoked.is_none());
        let talker = talker.map(|talker| {
            talker.request.priority = request.priority;
            talker.clone()
        });
        self.out.changed = true;

        if let Some(cause) = self.reason_to_deny(&request).filter(|_| talker.is_none()) {
            self.deny(&request, cause);
        } else if self.state.controller().is_some() {
            self.request_upwards(request, Purpose::Upgrade);
        } else if let Some(talker) = talker {
            self.repeat_grant(&talker);
        } else if let Some(revoked) = own_grant {
            // It is losing the floor, and needs it now: it goes first, and its grace ends.
            if self.state.queue().len() < MAX_LENGTH {
                self.state.queue.insert_in_front(request.clone());
            }
            self.end_grant(revoked, EndReason::Revoked);
            if self.state.talker(&request.who).is_none() {
                self.pre_empt(request, |_| true);
            }
        } else if self.has_room_for(&request) {
            self.grant(request);
        } else if self.state.talkers.is_empty() {
            // 'G: Initialising'. The request that waited there before now waits in the queue.
            let earlier = self.state.deferred.replace(request.clone());
            if let Some(earlier) = earlier.filter(|earlier| earlier.who != request.who) {
                self.queue_or_deny(earlier);
            }
        } else {
            self.pre_empt(request, |_| true);
        }
    }
}
