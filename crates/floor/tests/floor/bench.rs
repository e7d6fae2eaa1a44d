//! A call on the bench: the machines wired together, and what each participant is sent, as text.

use std::collections::BTreeMap;
use std::time::Duration;

pub(crate) use mcptt_floor::*;
use mcptt_proto::codec;
pub(crate) use mcptt_testkit::messages::*;
pub(crate) use mcptt_wire::{
    Body, Indicator, Kind, Location, Message, Packet, QueuedRequests, Ssrc, TrackInfo,
};

pub(crate) const NOTHING: [&str; 0] = [];

pub(crate) struct Call {
    pub(crate) g: General,
    pub(crate) now: Time,
    pub(crate) events: Vec<Event>,
    pub(crate) finished: bool,
    pub(crate) machines: BTreeMap<LegId, Participant>,
    pub(crate) inbox: BTreeMap<LegId, Vec<Message>>,
    /// G is rebuilt from its stored bytes after every decision.
    pub(crate) restores: bool,
    /// The floor after the last decision, unless only voice has moved T1 since.
    before: Option<FloorState>,
}

pub(crate) fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// A profile that queues, and may ask for any priority.
pub(crate) fn able(profile: &mut Profile) {
    (profile.queueing, profile.max_priority) = (true, Some(255));
}

impl Call {
    pub(crate) fn new(configure: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings::default();
        configure(&mut settings);
        Self {
            g: General::new(settings, Ssrc(0x5e12_7e12)),
            now: Time(0),
            events: Vec::new(),
            finished: false,
            machines: BTreeMap::new(),
            inbox: BTreeMap::new(),
            restores: false,
            before: None,
        }
    }

    /// A call with members `a`, `b`, ... who are all [`able`] multi-talkers, and empty inboxes.
    pub(crate) fn of<const N: usize>(configure: impl FnOnce(&mut Settings)) -> (Self, [LegId; N]) {
        let mut call = Self::new(configure);
        let legs = std::array::from_fn(|n| {
            call.join(&char::from(b'a' + n as u8).to_string(), |profile| {
                able(profile);
                profile.multi_talker = true;
            })
        });
        call.clear();
        (call, legs)
    }

    pub(crate) fn join(&mut self, name: &str, configure: impl FnOnce(&mut Profile)) -> LegId {
        self.try_join(name, configure).unwrap()
    }

    pub(crate) fn try_join(
        &mut self,
        name: &str,
        configure: impl FnOnce(&mut Profile),
    ) -> Result<LegId, Refusal> {
        let mut profile = Profile::new(name);
        configure(&mut profile);
        let (leg, decision) = self.g.join(self.now, profile, &[])?;
        self.apply(decision);
        Ok(leg)
    }

    pub(crate) fn leave(&mut self, leg: LegId) {
        self.run(|g, now| g.leave(now, leg));
    }

    pub(crate) fn run(&mut self, input: impl FnOnce(&mut General, Time) -> Decision) {
        let decision = input(&mut self.g, self.now);
        self.apply(decision);
    }

    pub(crate) fn apply(&mut self, decision: Decision) {
        self.store(decision.changed);
        self.finished |= decision.finished;
        self.events.extend(decision.events);
        self.machines.retain(|leg, _| self.g.roster().contains_key(leg));
        for leg in self.g.roster().keys() {
            let (standing, t8) = (self.g.standing(*leg), self.g.settings().timers.t8);
            let new = || Participant::new(self.now, standing.clone(), t8);
            self.machines.entry(*leg).or_insert_with(new).handle_standing(self.now, standing);
        }
        for Notice { to, message } in decision.notices {
            // Through the codec, so that nothing is decided that cannot be sent.
            let datagram = message.encode(self.g.floor().ssrc).unwrap();
            let message = mcptt_wire::decode(&datagram).next().unwrap().unwrap().message;
            for leg in to {
                if self.machines.get(&leg).is_some_and(|u| u.forwards(&message)) {
                    self.inbox.entry(leg).or_default().push(message.clone());
                }
            }
        }
    }

    /// Also checks that a decision which asks for no snapshot needs none.
    fn store(&mut self, changed: bool) {
        let (settings, floor) = (self.g.settings().clone(), self.g.floor().clone());
        if let Some(before) = self.before.replace(floor.clone()).filter(|_| !changed) {
            let mut stored = General::restore(settings.clone(), self.g.roster().clone(), before);
            let _ = stored.advance(floor.now);
            assert_eq!(*stored.floor(), floor, "an unreported change");
        }
        if self.restores {
            let bytes = codec::encode(&(settings, self.g.roster(), floor)).unwrap();
            let (settings, roster, floor) = codec::decode(&bytes).unwrap();
            self.g = General::restore(settings, roster, floor);
        }
    }

    /// Gives G an instruction that it must take.
    pub(crate) fn tell(
        &mut self,
        input: impl FnOnce(&mut General, Time) -> Result<Decision, Refusal>,
    ) {
        self.run(|g, now| input(g, now).unwrap());
    }

    fn react(&mut self, leg: LegId, reaction: Reaction) {
        self.inbox.entry(leg).or_default().extend(reaction.send);
        if let Some(input) = reaction.ask {
            self.run(|g, now| g.handle_input(now, leg, input));
        }
    }

    pub(crate) fn send(&mut self, leg: LegId, message: impl Into<Message>) {
        self.deliver(leg, Packet { ssrc: Ssrc(100 + leg.0), message: message.into() });
    }

    pub(crate) fn deliver(&mut self, leg: LegId, packet: Packet) {
        let u = self.machines.get_mut(&leg).unwrap();
        let reaction = u.handle_message(packet, mcptt_wire::Source::CONTROLLING);
        self.react(leg, reaction);
    }

    pub(crate) fn press(&mut self, leg: LegId, priority: u8) {
        self.send(leg, request(Some(priority)));
    }

    pub(crate) fn release(&mut self, leg: LegId) {
        self.send(leg, Body::Release);
    }

    /// One voice packet, treated as the media distributor would.
    pub(crate) fn speak(&mut self, leg: LegId) {
        if self.forwarded().contains(&leg) {
            self.before = None;
            self.run(|g, now| g.handle_media(now, leg, now));
        } else {
            let u = self.machines.get_mut(&leg).unwrap();
            let reaction = u.handle_stray_media(self.now, self.g.stray_revoke());
            self.react(leg, reaction);
        }
    }

    /// Voice from `legs` now and every 100 ms, for `millis`.
    pub(crate) fn talk(&mut self, legs: &[LegId], millis: u64) {
        for _ in 0..millis / 100 {
            legs.iter().for_each(|leg| self.speak(*leg));
            self.wait(100);
        }
    }

    pub(crate) fn wait(&mut self, millis: u64) {
        let end = self.now + ms(millis);
        loop {
            let of_u = self.machines.values().filter_map(Participant::deadline);
            let Some(next) = of_u.chain(self.g.floor().deadline()).min().filter(|at| *at <= end)
            else {
                self.now = end;
                return;
            };
            self.now = next.max(self.now);
            self.run(General::handle_timeout);
            for leg in self.machines.keys().copied().collect::<Vec<_>>() {
                let reaction = self.machines.get_mut(&leg).unwrap().handle_timeout(self.now);
                self.react(leg, reaction);
            }
        }
    }

    pub(crate) fn clear(&mut self) {
        self.inbox.clear();
        self.events.clear();
    }

    /// The messages that `leg` was sent since the last look.
    pub(crate) fn messages(&mut self, leg: LegId) -> Vec<Message> {
        self.inbox.remove(&leg).unwrap_or_default()
    }

    /// The same, in short.
    pub(crate) fn got(&mut self, leg: LegId) -> Vec<String> {
        self.messages(leg).iter().map(describe).collect()
    }

    pub(crate) fn state(&self) -> GeneralState {
        self.g.floor().state()
    }

    pub(crate) fn u(&self, leg: LegId) -> ParticipantState {
        self.machines[&leg].state()
    }

    pub(crate) fn forwarded(&self) -> Vec<LegId> {
        self.g.routing().sources.iter().map(|source| source.leg).collect()
    }

    pub(crate) fn queue(&self) -> Vec<&str> {
        self.g.floor().queue().map(|it| &*it.user).collect()
    }
}
