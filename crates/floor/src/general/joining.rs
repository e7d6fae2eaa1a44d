//! Participants come and go (6.3.5.2.2, 6.3.4.4.11).

use mcptt_wire::{DenyCause, RevokeCause};

use super::remarks::Purpose;
use super::state::Phase;
use super::{General, Refusal};
use crate::time::{Deadlines, Timer};
use crate::{
    Ambient, CallKind, Decision, EndReason, FloorRequestBody, Home, LegId, Priority, Profile,
    Request, Role, Setup, Time, Urgency,
};

impl General {
    /// A participant's session is established. A constituent group brings the `talkers` that it has.
    pub fn join(
        &mut self,
        now: Time,
        profile: Profile,
        talkers: &[FloorRequestBody],
    ) -> Result<(LegId, Decision), Refusal> {
        self.enter(now, profile, talkers, false)
    }

    /// [`join`](Self::join), for a caller who is not answered until others have been rung. If it
    /// starts the call, the floor and its timers wait for
    /// [`finish_initialising`](Self::finish_initialising) (6.3.4.2.2 step 2).
    pub fn join_ringing(
        &mut self,
        now: Time,
        profile: Profile,
        talkers: &[FloorRequestBody],
    ) -> Result<(LegId, Decision), Refusal> {
        // An ambient listening call has no timers to hold back, and its floor never moves.
        let rings = matches!(self.settings.kind, CallKind::Prearranged | CallKind::Private);
        let holds = rings && profile.initiator && self.roster.is_empty() && !self.is_silent();
        self.enter(now, profile, talkers, holds)
    }

    fn enter(
        &mut self,
        now: Time,
        profile: Profile,
        talkers: &[FloorRequestBody],
        holds_floor: bool,
    ) -> Result<(LegId, Decision), Refusal> {
        self.try_step(now, |g| {
            g.admit(&profile)?;
            if !talkers.is_empty() {
                g.check_bodies(talkers.len())?;
            }
            if holds_floor && g.state.phase == Phase::Running {
                g.state.phase = Phase::Initialising(Vec::new());
                g.state.deadlines = Deadlines::default();
            }
            let leg = g.add_member(profile);
            if g.is_silent() {
                return Ok(leg);
            }
            let told = g.out.notices.len();
            g.complete_setup();
            talkers.iter().for_each(|body| g.receive_body(leg, body));
            match g.settings.ambient() {
                Some(ambient) => g.join_ambient(leg, ambient),
                None if g.profile(leg).implicit_request => g.join_requesting(leg),
                // Steps 2 and 4, unless its joining has already caused an announcement.
                None if g.out.notices[told..].iter().any(|notice| notice.to.contains(&leg)) => {}
                None => g.tell_state(&leg.into()),
            }
            Ok(leg)
        })
    }

    fn admit(&self, profile: &Profile) -> Result<(), Refusal> {
        let two_party =
            matches!(self.settings.kind, CallKind::Private | CallKind::AmbientListening(_));
        let same_side = |member: &crate::Member| member.profile.initiator == profile.initiator;
        if two_party && self.roster.len() >= 2 {
            Err(Refusal::TwoPartiesOnly)
        } else if two_party && profile.role == Role::Constituent {
            Err(Refusal::NotAGroup)
        } else if self.settings.ambient().is_some() && self.roster.values().any(same_side) {
            Err(Refusal::AmbientRoleTaken)
        } else if profile.role == Role::Iwf && self.settings.home != Home::Iwf {
            Err(Refusal::NotHomedOnIwf)
        } else if profile.role == Role::Controller {
            Err(Refusal::NotMerged)
        } else {
            Ok(())
        }
    }

    pub(super) fn add_member(&mut self, profile: Profile) -> LegId {
        // Only a damaged snapshot has a counter that is behind its roster.
        let mut legs = (0..).map(|n| LegId(self.state.next_leg.wrapping_add(n)));
        let leg = legs.find(|leg| !self.roster.contains_key(leg)).expect("members are few");
        self.state.next_leg = leg.0.wrapping_add(1);
        self.roster.insert(leg, profile.into());
        self.out.members.push(leg);
        leg
    }

    /// 6.3.2.2, 6.3.4.2.2: the first answer releases the buffered voice, or the waiting grant.
    pub(super) fn complete_setup(&mut self) {
        if self.awaits_confirmation() {
            self.state.deadlines.stop(Timer::T4);
        } else if self.state.unanswered && self.roster.len() > 1 {
            self.state.unanswered = false;
            if self.state.phase == Phase::Running && self.state.talkers.is_empty() {
                self.start_t4();
            }
            if self.state.phase == Phase::Running
                && let Some(request) = self.state.deferred.take()
            {
                self.receive_request(request);
            }
        }
    }

    /// 6.3.4.2.2: with a confirmed indication, there is no T4 until an invited user has accepted.
    /// A call with nobody in it does have one, or it would never end.
    pub(super) fn awaits_confirmation(&self) -> bool {
        let invites = self.settings.kind != CallKind::Chat && self.needs_confirmation();
        invites && self.state.unanswered && self.roster.len() == 1
    }

    /// A call for help to a group waits for nobody. Its voice is buffered instead.
    pub(super) fn needs_confirmation(&self) -> bool {
        self.settings.setup == Setup::Confirmed && !self.is_group_call_for_help()
    }

    /// Whether it is a group's emergency or imminent peril call.
    pub fn is_group_call_for_help(&self) -> bool {
        self.state.urgency != Urgency::Normal
            && matches!(self.settings.kind, CallKind::Chat | CallKind::Prearranged)
    }

    /// A chat call waits for a second participant only while its first wants the floor.
    pub(super) fn review_chat_setup(&mut self) {
        let state = &mut self.state;
        if self.settings.kind == CallKind::Chat
            && state.talkers.is_empty()
            && state.deferred.is_none()
        {
            self.out.changed |= std::mem::take(&mut state.unanswered);
        }
    }

    /// 6.3.5.2.2, last paragraph.
    fn join_ambient(&mut self, leg: LegId, ambient: Ambient) {
        let profile = self.profile(leg);
        if profile.initiator != (ambient == Ambient::LocalInit) {
            return self.tell_state(&leg.into());
        }
        let grant = self.grant(Request::new(leg.into(), profile));
        // Nobody there asked for the floor, so nobody would ask again for a lost grant.
        if ambient == Ambient::RemoteInit {
            self.start_t20(grant);
        }
    }

    /// 6.3.5.2.2 steps 1 and 3.
    fn join_requesting(&mut self, leg: LegId) {
        self.state.unanswered |= self.settings.kind == CallKind::Chat && self.roster.len() == 1;
        let profile = self.profile(leg);
        let mut request = Request::new(leg.into(), profile);
        // Step 3b i: the negotiated maximum, but joining never pre-empts.
        let ceiling = self.settings.preemptive_priority.saturating_sub(1);
        let waiting_level = Priority::level(Some(ceiling), profile.max_priority);
        if profile.initiator {
            request.priority.urgency = self.state.urgency;
        }
        let initialising = matches!(self.state.phase, Phase::Initialising(_));
        let starts_call = self.state.unanswered || initialising && profile.initiator;
        let cause = match self.reason_to_deny(&request) {
            Some(DenyCause::ONLY_ONE_PARTICIPANT) if starts_call && !profile.receive_only => None,
            cause => cause,
        };

        if let Some(cause) = cause {
            self.deny(&request, cause);
            self.tell_state(&request.who);
        } else if self.state.controller().is_some() {
            self.tell_state(&request.who);
            self.request_upwards(request, Purpose::Ask);
        } else if starts_call
            && self.state.deferred.is_none()
            && (initialising || self.needs_confirmation())
        {
            if self.settings.temporary {
                request.priority.level = profile.max_priority.unwrap_or(0); // 6.3.4.8.4 step 1a
            }
            self.state.deferred = Some(request);
        } else if self.has_room_for(&request) && !self.is_reserved() {
            self.grant(request); // Steps 1 and 3a
        } else if self.can_queue(&request) {
            request.priority = Priority { urgency: Urgency::Normal, level: waiting_level };
            self.queue_or_deny(request); // Step 3b
            if self.state.queue.get(&leg.into()).is_none() {
                self.tell_state(&leg.into());
            }
        } else {
            self.tell_state(&request.who); // Step 3c
        }
    }

    /// A participant's session ends (6.3.4.4.11, 6.3.5.8.2).
    pub fn leave(&mut self, now: Time, leg: LegId) -> Decision {
        self.step(now, |g| {
            if g.state.controller() == Some(leg) {
                return g.take_control();
            }
            let awaited_confirmation = g.awaits_confirmation();
            let Some(member) = g.roster.remove(&leg) else { return };
            g.out.members.push(leg);
            g.state.retry_after.retain(|(who, _)| who.leg != leg);
            let mut gone = g.withdraw(|request| request.leg() == leg, EndReason::Left);
            if g.state.controller().is_some() {
                gone.extend(g.drop_talkers(|talker| talker.request.leg() == leg, EndReason::Left));
                if member.profile.role != Role::Constituent {
                    // Its own Track Info never went up.
                    gone.iter_mut().for_each(|request| request.who.track = None);
                }
                return g.release_upwards(&gone);
            }
            g.deny_the_lonely();
            for grant in g.state.grants(|talker| talker.request.leg() == leg).into_iter().rev() {
                g.end_grant(grant, EndReason::Left);
            }
            g.stop_the_lonely();
            if member.profile.initiator && !g.settings.temporary {
                g.open_floor(); // It may have been waiting for its answer.
            }
            if awaited_confirmation && g.state.phase == Phase::Running {
                g.start_t4();
            }
        })
    }

    pub(super) fn deny_the_lonely(&mut self) {
        if self.is_alone() && self.state.phase == Phase::Running {
            for request in self.state.queue.remove_where(|_| true) {
                self.deny(&request, DenyCause::ONLY_ONE_PARTICIPANT);
            }
        }
    }

    pub(super) fn stop_the_lonely(&mut self) {
        if self.is_alone() && self.settings.ambient().is_none() {
            for grant in self.state.grants(|_| true).into_iter().rev() {
                self.revoke(grant, RevokeCause::ONLY_ONE_CLIENT);
            }
        }
    }
}
