//! Giving control of the floor to another call, and taking it back (6.3.4.6.3, 6.3.2.3, 6.5.2.3).

use mcptt_wire::RevokeCause;

use super::non_controlling::Upstream;
use super::remarks::{Purpose, Remarks};
use super::state::Phase;
use super::urgency::MergedUrgency;
use super::{General, Refusal, Talker};
use crate::time::Deadlines;
use crate::{
    CallKind, Change, Decision, EndReason, FloorRequestBody, LegId, Mode, Profile, Role, Time,
    Urgency,
};

impl General {
    /// Merge step 1 (6.5.2.3.2): gives up control, and adds the leg towards `controller`.
    pub fn prepare_merge(
        &mut self,
        now: Time,
        controller: &str,
    ) -> Result<(LegId, Decision), Refusal> {
        self.try_step(now, |g| {
            match g.state.phase {
                _ if !matches!(g.settings.kind, CallKind::Prearranged | CallKind::Chat) => {
                    return Err(Refusal::NotAGroup);
                }
                Phase::NonControlling(_) => return Err(Refusal::Merged),
                Phase::Initialising(_) => return Err(Refusal::Initialising),
                _ => {}
            }
            // A revoke cannot be handed over, so its grace ends here.
            for grant in g.state.grants(|talker| talker.revoked.is_some()) {
                g.end_grant(grant, EndReason::Revoked);
            }
            let leg = g.add_member(Profile { role: Role::Controller, ..Profile::new(controller) });
            g.complete_setup();
            g.state.phase = Phase::NonControlling(Upstream { leg, taken: None });
            g.set_merged_urgency(MergedUrgency { own: g.state.urgency, above: Urgency::Normal });
            g.state.deadlines = Deadlines::default();
            g.report_call(Change::Merged);
            Ok(leg)
        })
    }

    /// The present talkers, as signalling hands them to the controlling function.
    pub fn floor_request_bodies(&self) -> Vec<FloorRequestBody> {
        let body = |Talker { request, ssrc, overriding, .. }: &Talker| FloorRequestBody {
            dual: *overriding,
            ssrc: *ssrc,
            priority: request.priority.level,
            user: request.public(Some(&request.user)),
            track: self.track_of(&request.who, request.can_queue, Remarks::default()),
            indicator: request.priority.urgency.bit().bits(),
        };
        self.state.talkers.iter().map(body).collect()
    }

    /// Merge step 2 (6.5.2.3.3): the controlling function can be reached, so the queue goes up.
    pub fn finish_merge(&mut self, now: Time) -> Result<Decision, Refusal> {
        self.instruct(now, |g| {
            g.state.controller().ok_or(Refusal::NotMerged)?;
            g.ask_for_state();
            for request in g.state.queue().cloned().collect::<Vec<_>>() {
                g.request_upwards(request, Purpose::Ask);
            }
            Ok(())
        })
    }

    /// Split (6.3.2.3): the passive talkers and queue become active.
    pub(super) fn take_control(&mut self) {
        let Some(leg) = self.state.controller() else { return };
        self.roster.remove(&leg);
        self.out.members.push(leg);
        self.state.phase = Phase::Running;
        self.report_call(Change::Split);
        self.change_urgency(self.state.merged_urgency().own);
        (self.state.c7, self.state.merged) = (0, None);

        // The other call's mode may have allowed talkers that this one's does not.
        let talkers = std::mem::take(&mut self.state.talkers);
        for mut talker in talkers {
            let overrides = self.settings.mode == Mode::Dual && self.state.talkers.len() == 1;
            talker.overriding &= overrides;
            if talker.revoked.is_none() && (talker.overriding || self.has_room_for(&talker.request))
            {
                talker.heard = false;
                self.start_t1(&talker, self.state.now);
                self.state.talkers.push(talker);
            } else {
                self.send(&talker.request.who, self.revoke_message(RevokeCause::PRE_EMPTED, false));
                self.report(&talker.request, Change::Released(EndReason::Revoked));
            }
        }
        self.state.queue.forget_told();
        self.deny_the_lonely();
        if !self.state.talkers.is_empty() {
            self.announce_floor();
        } else if !self.serve_queue() {
            self.enter_idle();
        }
        self.stop_the_lonely();
    }
}
