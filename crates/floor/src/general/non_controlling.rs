//! A call that was merged into another acts as a non-controlling function (6.3.4.6.3, 6.5).
//!
//! It passes requests up with a Track Info reference, routes the answers down by it, and keeps
//! passive copies of its own talkers and queue, which become active again at a split.

use mcptt_wire::{
    Body, DenyCause, Indicator, Message, QueuePosition, QueuedRequests, RevokeCause, Ssrc,
    TrackInfo,
};
use serde::{Deserialize, Serialize};

use super::remarks::{Purpose, Remarks};
use super::state::Phase;
use super::{General, Talker};
use crate::queue::MAX_LENGTH;
use crate::request::Who;
use crate::time::GrantId;
use crate::{Change, EndReason, LegId, Request, Role, Urgency};

/// What is known of the controlling function.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Upstream {
    pub(super) leg: LegId,
    /// Its latest Floor Taken that names a talker elsewhere, in wire format, for late joiners.
    pub(super) taken: Option<Vec<u8>>,
}

impl General {
    /// A participant's message other than a request, on its way to the controlling function.
    pub(super) fn relay_up(&mut self, who: &Who, message: Message) {
        if message.body == Body::Release {
            self.withdraw(|request| request.who == *who, EndReason::Release);
            self.drop_talkers(|talker| talker.request.who == *who, EndReason::Release);
        }
        // U has already acknowledged it.
        self.send_up(who, Message { ack_required: false, ..message }, Remarks::default());
    }

    pub(super) fn request_upwards(&mut self, request: Request, purpose: Purpose) {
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
        let remarks = Remarks { purpose, ssrc: request.ssrc, ..Remarks::default() };
        self.send_up(&request.who, Message { indicator, ..body.into() }, remarks);
    }

    /// In a merged call, gives up what these requests held.
    pub(super) fn release_upwards(&mut self, requests: &[Request]) {
        for request in requests {
            self.send_up(&request.who, Body::Release.into(), Remarks::default());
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
        self.release_upwards(&[request]);
    }

    fn send_up(&mut self, from: &Who, message: Message, remarks: Remarks) {
        let Some(leg) = self.state.controller() else { return };
        let can_queue = self.roster.get(&from.leg).is_some_and(|member| member.profile.queueing);
        self.send(&Who { leg, track: Some(self.track_of(from, can_queue, remarks)) }, message);
    }

    /// A Floor Release from the leg itself is answered with the state, in every state.
    pub(super) fn ask_for_state(&mut self) {
        if let Some(leg) = self.state.controller() {
            self.send(&leg.into(), Body::Release.into());
        }
    }

    /// The user's Track Info with this function's reference added. The reference is the leg under
    /// the call's random SSRC, so it needs no table.
    pub(super) fn track_of(&self, who: &Who, can_queue: bool, mut remarks: Remarks) -> TrackInfo {
        let profile = self.roster.get(&who.leg).map(|member| &member.profile);
        // Only a constituent group has users of its own.
        let below =
            who.track.as_ref().filter(|_| profile.is_none_or(|it| it.role == Role::Constituent));
        let participant_type = match below {
            Some(below) => Some(&below.participant_type),
            None => profile.and_then(|profile| profile.participant_type.as_ref()),
        };
        remarks.talks_alone =
            self.remarks(who).talks_alone || profile.is_some_and(|it| !it.multi_talker);
        let participant_type = remarks.after(participant_type.map_or("unknown", String::as_str));
        let can_queue = can_queue && below.is_none_or(|below| below.can_queue);
        let mut track = TrackInfo::new(can_queue, &participant_type, who.leg.0 ^ self.state.ssrc.0);
        track
            .references
            .splice(..0, below.iter().flat_map(|below| below.references.iter().copied()));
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
        self.follow_urgency(&message);
        match message.track.take() {
            Some(track) => {
                if let Some(who) = self.addressee(track) {
                    let who = self.known_as(who);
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
                    return self.send_up(who, Body::Release.into(), Remarks::default());
                };
                if !joins_others {
                    self.drop_talkers(|_| true, EndReason::Controller);
                    self.remember_taken(None);
                }
                request.ssrc = ssrc.or(request.ssrc);
                granted = Some(self.add_talker(request, overriding));
            }
            // A talker that came with the merge learns here whether it talks over another.
            Body::Granted { .. } => {
                let talker =
                    self.state.talkers.iter_mut().find(|talker| talker.request.who == *who);
                self.out.changed |= talker.is_some_and(|it| {
                    std::mem::replace(&mut it.overriding, overriding) != overriding
                });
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
            Body::QueuePositionInfo { position, priority }
                if *position != QueuePosition::NOT_QUEUED =>
            {
                if let Some(request) = self.state.queue.get(who).map(|entry| entry.request.clone())
                {
                    let queued = Change::Queued { position: position.0, priority: *priority };
                    self.report(&request, queued);
                }
            }
            // The talker that it overrode has stopped. The Floor Taken that follows says so too.
            Body::Idle { .. } if overriding => {}
            Body::Idle { .. } | Body::Taken(_) => {
                self.drop_talkers(|talker| talker.request.who == *who, EndReason::Controller);
            }
            _ => {}
        }
        self.restamp(&mut message);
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
        self.restamp(&mut message);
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

    /// Removes talkers without passing their floor on, and returns their requests.
    pub(super) fn drop_talkers(
        &mut self,
        gone: impl Fn(&Talker) -> bool,
        reason: EndReason,
    ) -> Vec<Request> {
        let grants = self.state.grants(gone).into_iter();
        grants.filter_map(|grant| Some(self.remove_talker(grant, reason)?.request)).collect()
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
        self.restamp(&mut message);
        Some(message)
    }

    /// Makes a message of the controlling function this call's own. Participants know this call's
    /// sequence, which must not jump at a merge or a split.
    fn restamp(&mut self, message: &mut Message) {
        match &mut message.body {
            Body::Idle { sequence } => *sequence = self.next_sequence(),
            Body::Taken(taken) => {
                taken.sequence = self.next_sequence();
                if self.settings.broadcast {
                    taken.may_request = Some(false);
                }
            }
            _ => {}
        }
        if let Some(bits) = &mut message.indicator {
            bits.remove(Urgency::Emergency.bit() | Urgency::ImminentPeril.bit());
            bits.insert(self.state.urgency.bit() | Indicator::TEMPORARY_GROUP);
            if self.settings.broadcast {
                bits.insert(Indicator::BROADCAST);
            }
            if self.settings.system {
                bits.insert(Indicator::SYSTEM);
            }
            let is_special = bits.intersects(Indicator::BROADCAST | Indicator::SYSTEM);
            bits.set(Indicator::NORMAL, self.state.urgency == Urgency::Normal && !is_special);
        }
    }
}
