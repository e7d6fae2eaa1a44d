//! Inputs to G, and carrying out its decisions: the snapshot first, then the messages.

use std::sync::atomic::Ordering;
use std::time::Duration;

use actix::AsyncContext;
use mcptt_floor::{Change, Decision, EndReason, General, Input, LegId, Time, Urgency};
use mcptt_proto::control::{ControlError, Event, EventKind};
use mcptt_proto::frames::{Binding, Commit, Observations, Order, Report, Ticket};
use mcptt_proto::{CallId, Delta, Image, Version};
use mcptt_wire::{DenyCause, RevokeCause, Source};
use tokio::time::Instant;
use tracing::{debug, warn};

use super::live::Live;
use super::{CallActor, Ctx, InHand};
use crate::faults;
use crate::metrics::Metrics;
use crate::participant::ToParticipant;
use crate::snapshot::{self, Entry};
use crate::terms::Terms;

/// How long a due timer waits for a quiet link to speak up or be found dead.
const QUIET_LINK_WAIT: Duration = Duration::from_millis(50);

/// What a commit carries beyond G's decision.
#[derive(Default)]
pub(super) struct Extras {
    /// The gateway gets the whole snapshot.
    pub(super) whole: bool,
    /// This leg's entry changed.
    pub(super) touched: Option<LegId>,
    /// An event that comes before G's, and whose it is.
    pub(super) news: Option<(Option<LegId>, EventKind)>,
}

impl CallActor {
    /// Without the machines a report is dropped: the gateway repeats what matters at the next attach.
    pub(super) fn handle_report(&mut self, report: Report, ctx: &mut Ctx) {
        let Some(live) = &mut self.live else { return };
        match report {
            Report::Floor(ticket, leg, datagram) => {
                let merged = live.general.floor().controller().is_some();
                let source = if merged { Source::NON_CONTROLLING } else { Source::CONTROLLING };
                live.tell(leg, ToParticipant::Datagram(ticket, datagram, source));
            }

            Report::Seen(leg, ssrc, index) => live.note_seen(leg, ssrc, index),
            Report::Heard(leg, age) => {
                self.decide(ctx, |general, now| general.handle_media(now, leg, now.before(age)));
            }
            Report::Stray(leg) => {
                live.tell(leg, ToParticipant::Stray(live.general.stray_revoke().into()));
            }
            Report::BufferFull(leg) => {
                self.decide(ctx, |general, now| general.handle_buffer_full(now, leg));
            }
            Report::Bound(leg, binding, seen) => self.bind(leg, binding, seen, ctx),
            Report::Refused(leg, error) => self.expel(leg, &error, ctx),
            Report::Command(ticket, command, repeated) => {
                self.in_hand = Some(InHand::Command(ticket));
                self.handle_command(ticket, command, repeated, ctx);
                self.in_hand = None;
            }
            Report::Attached(_) | Report::Fenced | Report::Ended => {}
        }
    }

    pub(super) fn handle_inputs(
        &mut self,
        leg: LegId,
        inputs: Vec<Input>,
        ticket: Option<Ticket>,
        ctx: &mut Ctx,
    ) {
        if self.live.is_none() {
            return;
        }
        for mut input in inputs {
            self.machines().translate_priority(leg, &mut input);
            if let Input::Message(packet) = &input {
                self.in_hand = Some(InHand::Packet(leg, packet.clone().into(), ticket));
                faults::crash_if_asked("call", &packet.message);
            }
            self.decide(ctx, |general, now| general.handle_input(now, leg, input));
            self.in_hand = None;
        }
        // By way of the participant, so that it follows the answer.
        if let Some((live, ticket)) = self.live.as_mut().zip(ticket) {
            live.tell(leg, ToParticipant::Handled(ticket));
        }
    }

    fn bind(
        &mut self,
        leg: LegId,
        binding: Binding,
        observed: Option<Observations>,
        ctx: &mut Ctx,
    ) {
        let Some(live) = &mut self.live else { return };
        let Some(child) = live.children.get_mut(&leg) else { return };
        let Entry { binding: before, observed: observed_before, transport, .. } = child.entry.get();
        child
            .entry
            .edit(|it| (it.binding, it.observed, it.offered) = (Some(binding), observed, None));
        if before == Some(binding) && observed_before == observed {
            return;
        }
        let moved = before.is_some_and(|before| before.local != binding.local);
        if moved && transport.merge.is_some() {
            let error = ControlError::Unavailable("the merged call has moved".into());
            return self.expel(leg, &error, ctx);
        }
        let gateway = self.header.gateway.clone();
        let news = moved.then_some((Some(leg), EventKind::Moved(gateway, binding.local)));
        self.touch(Extras { touched: Some(leg), news, ..Extras::default() }, ctx);
        // What it has been sent so far went to an address where it is not.
        if binding.floor_source != before.and_then(|before| before.floor_source) {
            self.decide(ctx, |general, now| general.handle_input(now, leg, Input::Status));
        }
    }

    /// Removes a leg that cannot be kept, and gives `error` to whoever waits for it.
    pub(super) fn expel(&mut self, leg: LegId, error: &ControlError, ctx: &mut Ctx) {
        let Some(participant) = self.live.as_ref().and_then(|live| live.name(leg)) else { return };
        warn!(call = %self.link.call, %participant, %error, "removed");
        self.decide(ctx, |general, now| general.leave(now, leg));
        self.fail_waiting(|waiting| waiting.leg == Some(leg), error);
    }

    pub(super) fn decide(
        &mut self,
        ctx: &mut Ctx,
        input: impl FnOnce(&mut General, Time) -> Decision,
    ) {
        let Some(live) = &mut self.live else { return };
        let now = live.now();
        let decision = input(&mut live.general, now);
        self.apply(decision, Extras::default(), ctx);
    }

    /// Changes the call's terms, and commits them.
    pub(super) fn change_terms(&mut self, ctx: &mut Ctx, change: impl FnOnce(&mut Terms, Time)) {
        let live = self.machines();
        let now = live.now();
        change(&mut live.terms, now);
        self.touch(Extras::default(), ctx);
    }

    /// Commits a change that G had no part in. G's clock is moved on, since the snapshot's age
    /// counts from now.
    pub(super) fn touch(&mut self, extras: Extras, ctx: &mut Ctx) {
        let Some(live) = &mut self.live else { return };
        let now = live.now();
        let decision = Decision { changed: true, ..live.general.advance(now) };
        self.apply(decision, extras, ctx);
    }

    pub(super) fn apply(&mut self, mut decision: Decision, extras: Extras, ctx: &mut Ctx) {
        let (Some(live), Some((image, made))) = (&mut self.live, &mut self.image) else { return };
        let parties: Vec<_> =
            decision.events.iter().filter_map(|event| Some(event.party.as_ref()?.leg)).collect();
        let state = image.state;

        if decision.changed || extras.whole || extras.touched.is_some() {
            // A stored snapshot that misses a T4 costs a successor one more notice, and nothing else.
            let only_t4 = matches!(&decision.events[..], [event] if event.change == Change::Inactive)
                && !extras.whole;
            let urgency = live.general.floor().urgency;
            if urgency == Urgency::Normal {
                live.terms.forget_declarers();
            } else if matches!(extras.news, Some((_, EventKind::Created))) {
                let change = Change::Urgency(urgency);
                decision.events.push(mcptt_floor::Event { party: None, change });
            }
            let is_release = |it: &mcptt_floor::Event| matches!(it.change, Change::Released(why) if why != EndReason::CallEnded);
            if live.general.settings().broadcast && decision.events.iter().any(is_release) {
                live.terms.finish();
            }
            let mut changed = std::mem::take(&mut decision.members);
            changed.extend(extras.touched);
            let events = live.events(&self.link.call, &mut decision, extras.news, &changed, image);
            events.iter().for_each(|event| record(&self.node.metrics, event));
            live.prune(&changed);
            changed.extend(parties.iter().filter(|leg| live.take_unsaved(**leg)));

            let base = image.version;
            let version = Version { epoch: self.header.token.epoch, revision: base.revision + 1 };
            let entries = changed.iter().map(|leg| (*leg, live.entry(*leg)));
            snapshot::update(image, version, (&live.general, &live.terms), entries)
                .expect("the parts are bounded");
            *made = live.instant(live.general.floor().now);
            if !only_t4 || !changed.is_empty() {
                self.replica.mark(&changed, extras.whole);
            }

            let delta = if extras.whole {
                changed = image.members.keys().copied().collect();
                Delta::Whole(image.clone())
            } else {
                image.since(base, changed.iter().copied())
            };

            let legs = changed.into_iter().map(|leg| (leg, live.for_gateway(leg))).collect();
            let routing = live.general.routing();
            self.load.active.store(!routing.sources.is_empty(), Ordering::Relaxed);
            let is_grant = |it: &Event| matches!(it.what, EventKind::Floor(Change::Granted { .. }));
            let names_talkers =
                extras.whole || live.is_uncontrolled() || events.iter().any(is_grant);
            let talkers = if names_talkers { live.talkers() } else { Vec::new() };
            let commit = Commit { delta, legs, routing, urgency, talkers, events };
            self.link.order(Order::Commit(commit.into()));
        }
        decision.notices.into_iter().for_each(|notice| live.deliver(notice));
        // A standing can change without a message.
        let affected =
            if image.state == state { parties } else { image.members.keys().copied().collect() };
        affected.into_iter().for_each(|leg| live.update(leg, None));
        if decision.finished {
            self.end(ctx);
        }
    }

    /// One timer serves G's whole deadline table. It is only ever moved earlier, so that the voice
    /// that pushes T1 back costs nothing.
    pub(super) fn arm_timer(&mut self, ctx: &mut Ctx) {
        let Some(live) = &self.live else { return };
        let own = live.terms.deadline(live.general.floor().now).filter(|_| !live.ending);
        let Some(deadline) = live.general.floor().deadline().into_iter().chain(own).min() else {
            return;
        };
        if self.timer.is_none_or(|(_, armed)| deadline < armed) {
            self.wake_at(deadline, live.instant(deadline), Self::await_turn, ctx);
        }
    }

    fn wake_at(
        &mut self,
        deadline: Time,
        at: Instant,
        then: fn(&mut Self, &mut Ctx),
        ctx: &mut Ctx,
    ) {
        let wait = at.saturating_duration_since(Instant::now());
        let timer = ctx.run_later(wait, move |actor, ctx| actor.guarded(ctx, then));
        if let Some((earlier, _)) = self.timer.replace((timer, deadline)) {
            ctx.cancel_future(earlier);
        }
    }

    /// The timers of a call in which someone talks never wait.
    fn await_turn(&mut self, ctx: &mut Ctx) {
        let is_idle =
            self.live.as_ref().is_some_and(|live| live.general.floor().talkers().is_empty());
        let turn = is_idle.then(|| self.node.idle_timers.book(Instant::now())).flatten();
        match self.timer.zip(turn) {
            Some(((_, deadline), turn)) => self.wake_at(deadline, turn, Self::expire, ctx),
            None => self.expire(ctx),
        }
    }

    fn expire(&mut self, ctx: &mut Ctx) {
        let Some((_, deadline)) = self.timer.take() else { return };
        if self.link.sender.is_fresh() {
            self.decide(ctx, General::handle_timeout);
        } else {
            // No report of voice proves nothing while the gateway says nothing at all.
            self.wake_at(deadline, Instant::now() + QUIET_LINK_WAIT, Self::await_turn, ctx);
        }
    }
}

impl Live {
    /// The events of a decision. The legs that it has removed are still in the `last` snapshot.
    fn events(
        &self,
        call: &CallId,
        decision: &mut Decision,
        news: Option<(Option<LegId>, EventKind)>,
        changed: &[LegId],
        last: &Image,
    ) -> Vec<Event> {
        let party = |leg| {
            let present = self.general.roster().get(&leg).map(|it| it.profile.mcptt_id.clone());
            self.name(leg).zip(present.or_else(|| snapshot::user_of(last, leg)))
        };
        let mut events: Vec<_> =
            news.map(|(leg, what)| (leg.and_then(party), what)).into_iter().collect();
        events.extend(decision.events.drain(..).map(|event| {
            let party = event.party.and_then(|it| Some((self.name(it.leg)?, it.user)));
            (party, EventKind::Floor(event.change))
        }));
        let left = changed.iter().filter(|leg| !self.general.roster().contains_key(leg));
        events.extend(left.map(|leg| (party(*leg), EventKind::Left)));
        events.into_iter().map(|(party, what)| Event { call: call.clone(), party, what }).collect()
    }
}

fn record(metrics: &Metrics, Event { call, party, what }: &Event) {
    let participant = party.as_ref().map(|(id, _)| id.as_str());
    debug!(%call, participant, ?what, "decided");
    match what {
        EventKind::Floor(Change::Granted { .. }) => metrics.grants.inc(),
        EventKind::Floor(Change::Denied(cause)) => {
            Metrics::count_cause(&metrics.denies, cause.0, DenyCause::NAMED.contains(cause));
        }
        EventKind::Floor(Change::Revoked(cause)) => {
            Metrics::count_cause(&metrics.revokes, cause.0, RevokeCause::NAMED.contains(cause));
        }
        _ => {}
    }
}
