//! Deciding on a request: grant, pre-empt, queue or deny.

use mcptt_wire::{Body, DenyCause, Packet, RevokeCause};

use super::remarks::Purpose;
use super::state::Phase;
use super::{General, Talker};
use crate::queue::MAX_LENGTH;
use crate::request::Who;
use crate::{Change, Decision, LegId, Mode, Priority, Request, Role, Time, Urgency};

impl General {
    /// Answers a Floor Request that could not be decided, with Deny #2.
    pub fn handle_failed_request(&mut self, now: Time, leg: LegId, packet: &Packet) -> Decision {
        self.step(now, |g| {
            if g.roster.contains_key(&leg) && matches!(packet.message.body, Body::Request { .. }) {
                let who = Who { leg, track: packet.message.track.clone() };
                if g.state.talker(&who).is_none() && g.state.queue.get(&who).is_none() {
                    g.deny(&Request::new(who, g.profile(leg)), DenyCause::INTERNAL_ERROR);
                }
            }
        })
    }

    /// 6.3.5.4.4 step 1.
    pub(super) fn read_request(&self, who: Who, packet: Packet) -> Request {
        let profile = self.profile(who.leg);
        let mut request = Request::new(who, profile);
        if let Body::Request { priority, user, alias, location } = packet.message.body {
            request.priority = Priority {
                urgency: Urgency::claimed(packet.message.indicator, self.state.urgency),
                level: Priority::level(priority, profile.max_priority),
            };
            request.identify(user, profile);
            request.ssrc = request.ssrc.or(self.remarks(&request.who).ssrc).or(Some(packet.ssrc));
            // A client's alias is the one that signalling has checked.
            request.alias = request.alias.or(alias.filter(|_| profile.role == Role::Constituent));
            request.location = location.filter(|location| location.kind() != 0);
        }
        request
    }

    /// The paragraphs of 6.3.5.4.4 overlap; this is the order in which they apply.
    pub(super) fn receive_request(&mut self, request: Request) {
        let repeated = |queued: &crate::queue::Entry| {
            queued.pre_empting || queued.request.priority == request.priority
        };
        if self.state.controller().is_some() {
            match self.reason_to_deny(&request) {
                Some(cause) => self.deny(&request, cause),
                None => self.request_upwards(request, Purpose::Ask),
            }
        } else if let Some(talker) = self.state.talker(&request.who).cloned() {
            self.repeat_grant(&talker); // 6.3.4.4.8
        } else if self.state.deferred.as_ref().is_some_and(|deferred| deferred.who == request.who) {
            // Its implicit request is answered when the call is set up.
        } else if let Some(cause) = self.reason_to_deny(&request) {
            self.deny(&request, cause);
        } else if self.has_room_for(&request) && !self.is_reserved() {
            self.grant(request); // 6.3.4.3.3 step 3, 6.3.4.4.7a
        } else if self.settings.mode == Mode::AudioCutIn && !self.state.talkers.is_empty() {
            self.pre_empt(request, |_| true); // 6.3.2.2
        } else if self.state.queue.get(&request.who).is_some_and(repeated) {
            if self.can_queue(&request) {
                self.tell_position(&request.who); // Step 4
            }
        } else if self.may_pre_empt(&request) {
            self.receive_pre_emptive(request); // Step 5
        } else {
            self.queue_or_deny(request); // Steps 6 to 9
        }
    }

    /// 6.3.4.3.3 steps 1 and 2, 6.3.5.4.4 step 2, and T9.
    pub(super) fn reason_to_deny(&self, request: &Request) -> Option<DenyCause> {
        let profile = self.profile(request.leg());
        let waits = |(who, until): &(Who, Time)| *who == request.who && self.state.now < *until;
        if self.settings.ambient().is_some() || self.settings.broadcast && !profile.initiator {
            Some(DenyCause::RECEIVE_ONLY)
        } else if self.is_alone() && self.state.phase == Phase::Running {
            Some(DenyCause::ONLY_ONE_PARTICIPANT)
        } else if profile.receive_only {
            Some(DenyCause::RECEIVE_ONLY)
        } else if request.priority.urgency == Urgency::Normal
            && self.state.retry_after.iter().any(waits)
        {
            Some(DenyCause::RETRY_AFTER)
        } else {
            None
        }
    }

    /// Whether talking would be in vain. A constituent group has its own listeners. A call for help
    /// is worth making to nobody, since it is recorded, and whoever joins hears the rest.
    pub(super) fn is_alone(&self) -> bool {
        self.roster.len() == 1
            && self.state.urgency == Urgency::Normal
            && self.roster.values().all(|member| member.profile.role != Role::Constituent)
    }

    /// Whether `request` can be granted without stopping anyone.
    pub(super) fn has_room_for(&self, request: &Request) -> bool {
        let talking = self.state.talkers.len();
        let shares = self.shares_floor(request) && talking < self.settings.max_talkers.into();
        self.state.phase == Phase::Running && (talking == 0 || shares)
    }

    /// Whether the next room is being made for a pre-empting request.
    pub(super) fn is_reserved(&self) -> bool {
        self.state.queue.entries().first().is_some_and(|entry| entry.pre_empting)
    }

    fn shares_floor(&self, request: &Request) -> bool {
        self.settings.mode == Mode::MultiTalker
            && self.profile(request.leg()).multi_talker
            && !self.remarks(&request.who).talks_alone
    }

    fn outranks(&self, request: &Request, other: &Request) -> bool {
        request.priority.pre_empts(other.priority, self.settings.preemptive_priority)
    }

    /// 6.3.5.4.4 step 5.
    pub(super) fn may_pre_empt(&self, request: &Request) -> bool {
        let mut others = self.state.queue().filter(|queued| queued.who != request.who);
        let mut talkers = self.state.talkers.iter().map(|talker| &talker.request);
        let beats = |other: &Request| self.outranks(request, other);
        !self.state.talkers.is_empty()
            && others.all(beats)
            && if self.shares_floor(request) { talkers.any(beats) } else { talkers.all(beats) }
    }

    /// 6.3.4.4.7 step 1.
    pub(super) fn receive_pre_emptive(&mut self, request: Request) {
        if self.settings.mode == Mode::Dual && self.state.talkers[0].revoked.is_none() {
            self.override_talker(request);
        } else {
            let (priority, threshold) = (request.priority, self.settings.preemptive_priority);
            self.pre_empt(request, |talker| priority.pre_empts(talker.request.priority, threshold));
        }
    }

    /// 6.3.4.4.7 step 2, 6.3.4.4.7a, 6.3.4.4.12: makes room by revoking talkers that `yields` picks.
    pub(super) fn pre_empt(&mut self, request: Request, yields: impl Fn(&Talker) -> bool) {
        if self.state.queue().len() >= MAX_LENGTH && self.state.queue.get(&request.who).is_none() {
            return self.deny(&request, DenyCause::QUEUE_FULL);
        }
        let shares = self.shares_floor(&request);
        self.state.queue.insert_in_front(request);
        self.out.changed = true;

        let mut victims: Vec<&Talker> = self.state.talkers.iter().filter(|t| yields(t)).collect();
        victims.retain(|talker| talker.revoked.is_none());
        if shares {
            // One slot is enough, and none if an earlier revoke is about to free a spare one.
            let waiting =
                self.state.queue.entries().iter().filter(|entry| entry.pre_empting).count();
            let free = usize::from(self.settings.max_talkers) - self.state.talkers.len();
            victims.sort_by_key(|talker| talker.request.priority);
            victims.truncate(usize::from(self.revokes_pending() + free < waiting));
        }
        // The overriding talker goes first, or it would inherit the floor.
        for grant in victims.iter().rev().map(|talker| talker.id).collect::<Vec<_>>() {
            self.revoke(grant, RevokeCause::PRE_EMPTED);
        }
        self.serve_queue();
    }

    fn revokes_pending(&self) -> usize {
        self.state.talkers.iter().filter(|talker| talker.revoked.is_some()).count()
    }

    pub(super) fn can_queue(&self, request: &Request) -> bool {
        request.can_queue && self.settings.queues()
    }

    /// 6.3.5.4.4 steps 6 to 9.
    pub(super) fn queue_or_deny(&mut self, request: Request) {
        let full = self.state.queue().len() >= self.settings.queue_depth.into();
        if !self.can_queue(&request) {
            self.deny(&request, DenyCause::ANOTHER_HAS_PERMISSION);
        } else if full && self.state.queue.get(&request.who).is_none() {
            self.deny(&request, DenyCause::QUEUE_FULL);
        } else {
            self.state.queue.insert(request);
        }
    }

    /// Ends every step: tells those in the queue whose position changed (6.3.5.4.4 step 8b).
    pub(super) fn review_queue(&mut self) {
        // A client that cannot queue waits only for the end of a revoke that it caused.
        let behind = self.state.queue().skip(self.revokes_pending());
        let stranded: Vec<_> = behind.filter(|request| !self.can_queue(request)).cloned().collect();
        for request in &stranded {
            self.state.queue.remove(&request.who);
            self.deny(request, DenyCause::ANOTHER_HAS_PERMISSION);
        }
        self.serve_queue();
        if self.revokes_pending() == 0 && self.is_reserved() {
            self.state.queue.end_pre_emption();
            self.out.changed = true;
            self.serve_queue();
        }
        for (position, request) in self.state.queue.take_moved() {
            if self.can_queue(&request) {
                self.tell_position(&request.who);
            }
            self.report(&request, Change::Queued { position, priority: request.priority.level });
        }
    }
}
