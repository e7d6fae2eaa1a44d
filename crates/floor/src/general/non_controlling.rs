//! A call that was merged into another acts as a non-controlling function (6.3.4.6.3, 6.5).
//!
//! It passes requests up with a Track Info reference, routes the answers down by it, and keeps
//! passive copies of its own talkers and queue, which become active again at a split.

use mcptt_wire::{
    Body, DenyCause, Indicator, Message, Packet, QueuedRequests, RevokeCause, Ssrc, Taken,
    TrackInfo,
};
use serde::{Deserialize, Serialize};

use super::state::Phase;
use super::{General, Refusal, Talker};
use crate::queue::MAX_LENGTH;
use crate::request::Who;
use crate::time::{Deadlines, GrantId};
use crate::{
    CallKind, Change, Decision, EndReason, FloorRequestBody, LegId, Mode, Profile, Request, Role,
    Time, Urgency,
};

/// What is known of the controlling function.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Upstream {
    pub(super) leg: LegId,
    /// Its latest Floor Taken that names a talker elsewhere, in wire format, for late joiners.
    taken: Option<Vec<u8>>,
}

impl Upstream {
    pub(super) fn has_talker(&self) -> bool {
        self.taken.is_some()
    }
}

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
            track: self.track_of(&request.who, request.can_queue),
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
                g.request_upwards(request);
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

    /// A participant's message, on its way to the controlling function.
    pub(super) fn relay_up(&mut self, who: Who, packet: Packet) {
        match packet.message.body {
            Body::Request { .. } => {
                let request = self.read_request(who, packet);
                return match self.reason_to_deny(&request) {
                    Some(cause) => self.deny(&request, cause),
                    None => self.request_upwards(request),
                };
            }
            Body::Release => {
                self.withdraw(|request| request.who == who, EndReason::Release);
                self.drop_talkers(|talker| talker.request.who == who, EndReason::Release);
            }
            _ => {}
        }
        // U has already acknowledged it.
        self.send_up(&who, Message { ack_required: false, ..packet.message });
    }

    pub(super) fn request_upwards(&mut self, request: Request) {
        let known = self.state.talker(&request.who).is_some()
            || self.state.queue.get(&request.who).is_some_and(|queued| queued.request == request);
        if !known {
            if self.state.queue().len() >= MAX_LENGTH {
                return self.deny(&request, DenyCause::QUEUE_FULL);
            }
            self.state.queue.insert(request.clone());
            self.out.changed = true;
        }
        let body = Body::Request {
            priority: Some(request.priority.level),
            user: request.public(Some(&request.user)),
            alias: request.public(request.alias.as_ref()),
            location: request.public(request.location.as_ref()),
        };
        let indicator = Some(request.priority.urgency.bit());
        self.send_up(&request.who, Message { indicator, ..body.into() });
    }

    /// Users who have left give up what they held.
    pub(super) fn release_upwards(&mut self, waiting: Vec<Request>, grants: Vec<GrantId>) {
        let talkers = grants.into_iter().filter_map(|id| self.remove_talker(id, EndReason::Left));
        let talking: Vec<_> = talkers.map(|talker| talker.request).collect();
        for request in waiting.iter().chain(&talking) {
            self.send_up(&request.who, Body::Release.into());
        }
    }

    /// Stops a talker that the controlling function granted, and gives the floor back for it.
    pub(super) fn revoke_below(&mut self, grant: GrantId, cause: RevokeCause) {
        let Some(Talker { request, overriding, .. }) = self.state.grant(grant).cloned() else {
            return;
        };
        self.send(&request.who, self.revoke_message(cause, overriding));
        self.report(&request, Change::Revoked(cause));
        self.remove_talker(grant, EndReason::Revoked);
        self.send_up(&request.who, Body::Release.into());
    }

    fn send_up(&mut self, from: &Who, message: Message) {
        let Some(leg) = self.state.controller() else { return };
        let can_queue = self.roster.get(&from.leg).is_some_and(|member| member.profile.queueing);
        self.send(&Who { leg, track: Some(self.track_of(from, can_queue)) }, message);
    }

    /// A Floor Release from the leg itself is answered with the state, in every state.
    fn ask_for_state(&mut self) {
        if let Some(leg) = self.state.controller() {
            self.send(&leg.into(), Body::Release.into());
        }
    }

    /// The user's Track Info with this function's reference added. The reference is the leg under
    /// the call's random SSRC, so it needs no table.
    fn track_of(&self, who: &Who, can_queue: bool) -> TrackInfo {
        let profile = self.roster.get(&who.leg).map(|member| &member.profile);
        let own_type = profile.and_then(|profile| profile.participant_type.as_deref());
        let mut track = TrackInfo::new(can_queue, own_type.unwrap_or("unknown"), 0);
        track.references.clear();
        if let Some(below) = &who.track {
            track.references.clone_from(&below.references);
            track.can_queue &= below.can_queue;
            // Only a constituent group is believed about who is a dispatcher.
            if profile.is_some_and(|profile| profile.role == Role::Constituent) {
                track.participant_type.clone_from(&below.participant_type);
            }
        }
        track.references.push(who.leg.0 ^ self.state.ssrc.0);
        track
    }

    /// The user that a reference from [`Self::track_of`] names, if it is still here.
    fn addressee(&self, mut track: TrackInfo) -> Option<Who> {
        let leg = LegId(track.references.pop()? ^ self.state.ssrc.0);
        let known = self.roster.contains_key(&leg) && self.state.controller() != Some(leg);
        known.then(|| Who { leg, track: (!track.references.is_empty()).then_some(track) })
    }

    /// The controlling function's message, on its way to one participant or to all.
    pub(super) fn relay_down(&mut self, mut message: Message) {
        message.ack_required = false;
        if message.indicator.is_some() && Urgency::announced(&message) != self.state.urgency {
            self.state.urgency = Urgency::announced(&message);
            self.report_call(Change::Urgency(self.state.urgency));
            self.limit_urgency(self.state.urgency);
        }
        match message.track.take() {
            Some(track) => {
                if let Some(who) = self.addressee(track) {
                    self.relay_to_one(&who, message);
                }
            }
            None => self.relay_to_all(message),
        }
    }

    fn relay_to_one(&mut self, who: &Who, mut message: Message) {
        let overriding = message.indicates(Indicator::DUAL_FLOOR);
        let joins_others = overriding || message.indicates(Indicator::MULTI_TALKER);
        let mut granted = None;
        match &message.body {
            Body::Granted { ssrc, .. } if self.state.talker(who).is_none() => {
                let Some(mut request) = self.state.queue.remove(who) else {
                    // The user has let go meanwhile, and its Floor Release may have been lost.
                    return self.send_up(who, Body::Release.into());
                };
                if !joins_others {
                    self.drop_talkers(|_| true, EndReason::Controller);
                    self.remember_taken(None);
                }
                request.ssrc = ssrc.or(request.ssrc);
                granted = Some(self.add_talker(request, overriding));
            }
            Body::Revoke { cause, .. } => {
                let grant = self.state.talker(who).map(|talker| talker.id);
                if let Some(talker) = grant.and_then(|grant| self.state.grant(grant))
                    && talker.revoked.replace(*cause).is_none()
                {
                    let request = talker.request.clone();
                    self.report(&request, Change::Revoked(*cause));
                }
            }
            Body::Deny { cause, .. } => {
                if let Some(request) = self.state.queue.remove(who) {
                    self.report(&request, Change::Denied(*cause));
                }
            }
            Body::QueuedRequests(QueuedRequests::Notification { .. }) => {
                self.withdraw(|request| request.who == *who, EndReason::Cancelled);
            }
            Body::Idle { .. } | Body::Taken(_) => {
                self.drop_talkers(|talker| talker.request.who == *who, EndReason::Controller);
            }
            _ => {}
        }
        self.renumber(&mut message);
        let indicator = message.indicator;
        self.send(who, message);
        // The controlling function sends no Floor Taken to the talker's leg: it is built here.
        if let Some(talker) = granted {
            let talkers = if overriding { vec![talker] } else { self.state.talkers.clone() };
            let taken = Message { indicator, ..self.taken_message(&talkers) };
            self.broadcast(self.legs(|leg, _| leg != who.leg), taken);
        }
    }

    fn relay_to_all(&mut self, mut message: Message) {
        let dual = message.indicates(Indicator::DUAL_FLOOR);
        match &message.body {
            Body::Idle { .. } if dual => {
                let was_ours = self.state.overrider().is_some();
                self.drop_talkers(|talker| talker.overriding, EndReason::Controller);
                if !was_ours && !self.state.talkers.is_empty() {
                    self.remember_taken(None);
                }
            }
            Body::Idle { .. } => {
                if self.state.state() != super::GeneralState::Idle {
                    self.report_call(Change::Idle);
                }
                self.drop_talkers(|_| true, EndReason::Controller);
                self.remember_taken(None);
            }
            Body::Taken(taken) => {
                let names = |ssrc: Ssrc| taken.ssrc == Some(ssrc) || taken.ssrcs.contains(&ssrc);
                if !dual {
                    self.displace_talkers(|talker| !talker.overriding && !names(talker.ssrc));
                    // An overriding talker who is named without the G bit has become the only one.
                    self.state.talkers.iter_mut().for_each(|it| it.overriding &= !names(it.ssrc));
                }
                let ours = self.state.talkers.iter().any(|talker| taken.ssrc == Some(talker.ssrc));
                self.remember_taken((!ours).then_some(&message));
            }
            Body::ReleaseMultiTalker { ssrc, .. } => {
                self.drop_talkers(|talker| Some(talker.ssrc) == *ssrc, EndReason::Controller);
            }
            // Voice from here was refused, so a message has been missed.
            Body::Revoke { .. } => return self.ask_for_state(),
            _ => return,
        }
        self.renumber(&mut message);
        let plain = !dual && !message.indicates(Indicator::MULTI_TALKER);
        self.broadcast(self.legs(|leg, _| !(plain && self.state.talks_on(leg))), message);
    }

    /// Another talker has the floor. Some clients stop only for a Floor Revoke, so each gets one.
    fn displace_talkers(&mut self, gone: impl Fn(&Talker) -> bool) {
        for talker in self.state.talkers.clone() {
            if gone(&talker) && talker.revoked.is_none() {
                self.send(&talker.request.who, self.revoke_message(RevokeCause::PRE_EMPTED, false));
                self.report(&talker.request, Change::Revoked(RevokeCause::PRE_EMPTED));
            }
        }
        self.drop_talkers(gone, EndReason::Controller);
    }

    fn drop_talkers(&mut self, gone: impl Fn(&Talker) -> bool, reason: EndReason) {
        for grant in self.state.grants(gone) {
            self.remove_talker(grant, reason);
        }
    }

    fn remember_taken(&mut self, taken: Option<&Message>) {
        if let Phase::NonControlling(upstream) = &mut self.state.phase {
            upstream.taken = taken.and_then(|taken| taken.encode(Ssrc(0)).ok());
            self.out.changed = true;
        }
    }

    /// The Floor Taken for a talker elsewhere, if there is one.
    pub(super) fn remote_state(&mut self) -> Option<Message> {
        let Phase::NonControlling(Upstream { taken: Some(taken), .. }) = &self.state.phase else {
            return None;
        };
        let mut message = mcptt_wire::decode(taken).next()?.ok()?.message;
        self.renumber(&mut message);
        Some(message)
    }

    /// Participants know this call's sequence, which must not jump at a merge or a split.
    fn renumber(&mut self, message: &mut Message) {
        match &mut message.body {
            Body::Idle { sequence } => *sequence = self.next_sequence(),
            Body::Taken(taken) => {
                let Taken { sequence, .. } = &mut **taken;
                *sequence = self.next_sequence();
            }
            _ => {}
        }
    }
}
