//! Two calls of random kinds that may be merged, with radios on a network that loses and reorders.

use fastrand::Rng;
use mcptt_radio::{Client, ClientConfig, ClientState, Output};

use crate::bench::*;

pub(crate) const TICK: u64 = 100;

pub(crate) struct Radio {
    pub(crate) call: usize,
    pub(crate) leg: LegId,
    pub(crate) client: Client,
}

pub(crate) struct World {
    pub(crate) random: Rng,
    /// The second can be merged into the first.
    pub(crate) calls: [Call; 2],
    /// Each call's leg towards the other.
    pub(crate) merge: Option<[LegId; 2]>,
    pub(crate) radios: Vec<Radio>,
    pub(crate) loss_percent: u8,
    /// When it arrives, the leg that it travels, whether to the server, and what it is.
    in_flight: Vec<(Time, usize, LegId, bool, Packet)>,
    /// Every message that a server has sent.
    pub(crate) transcript: Vec<(Time, usize, LegId, Message)>,
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn settings(random: &mut Rng, it: &mut Settings) {
    it.mode = pick(random, &[Mode::Single, Mode::AudioCutIn, Mode::MultiTalker, Mode::Dual]);
    (it.max_talkers, it.queue_depth) = (random.u8(1..4), pick(random, &[0, 2, 10]));
    (it.timers.t2, it.timers.t12) =
        (ms(pick(random, &[3000, 30_000])), ms(pick(random, &[2000, 30_000])));
    (it.timers.t3, it.timers.t9) = (ms(pick(random, &[0, 3000])), ms(pick(random, &[0, 2000])));
    it.setup = pick(random, &[Setup::Confirmed, Setup::Unconfirmed]);
    match random.u8(..16) {
        0 => {
            (it.kind, it.mode) =
                (CallKind::Private, pick(random, &[Mode::Single, Mode::Uncontrolled]))
        }
        1 => {
            let ambient = pick(random, &[Ambient::LocalInit, Ambient::RemoteInit]);
            (it.kind, it.mode) = (CallKind::AmbientListening(ambient), Mode::Single);
        }
        2 => it.broadcast = true,
        3 | 4 => it.temporary = true,
        5 | 6 if it.mode != Mode::MultiTalker => it.home = Home::Iwf,
        7 | 8 => it.kind = CallKind::Chat,
        _ => {}
    }
}

impl World {
    pub(crate) fn new(seed: u64, restores: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut calls = [(); 2].map(|()| Call::new(|it| settings(&mut random, it)));
        calls.iter_mut().for_each(|call| call.restores = restores);
        Self {
            loss_percent: pick(&mut random, &[0, 5, 25]),
            random,
            calls,
            merge: None,
            radios: Vec::new(),
            in_flight: Vec::new(),
            transcript: Vec::new(),
        }
    }

    fn now(&self) -> std::time::Duration {
        ms(self.calls[0].now.0)
    }

    /// Something that a user or signalling might do.
    pub(crate) fn act(&mut self) {
        let (now, random) = (self.now(), &mut self.random);
        let (who, side) = (random.usize(..self.radios.len().max(1)), random.usize(..2));
        let urgency = pick(random, &[Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency]);
        let priority = pick(random, &[None, Some(1), Some(5), Some(200), Some(250)]);
        let bits = pick(random, &[Indicator::NORMAL, Indicator::NORMAL, Indicator::EMERGENCY]);
        let action = random.u8(..60);
        let (true, Some(radio)) = (action >= 5, self.radios.get_mut(who)) else {
            return self.join(side);
        };
        let (call, leg) = (&mut self.calls[radio.call], radio.leg);
        let roster = call.g.roster();
        let iwf =
            roster.iter().find(|(_, it)| it.profile.role == Role::Iwf).map_or(leg, |(leg, _)| *leg);
        let instruction = match action {
            5 => Ok(call.g.leave(call.now, leg)),
            6 => call.g.set_urgency(
                call.now,
                urgency,
                Some(leg).inspect(|_| radio.client.expect_grant()),
            ),
            7 => call.g.cancel_queued(call.now, priority.and(Some(leg))),
            8 => call.g.revoke_talker(call.now, leg),
            9 => call.g.finish_initialising(call.now),
            10 => call.g.iwf_request(call.now, iwf, priority, urgency),
            11 => call.g.iwf_release(call.now, iwf),
            12 => Ok(call.g.announce(call.now)),
            13 => return self.merge_or_split(),
            _ => {
                let outputs = match action {
                    14 => radio.client.ask_position(now),
                    15 => vec![Output::Send(
                        Body::QueuedRequests(QueuedRequests::Cancel { users: None }).into(),
                    )],
                    16 => vec![Output::Send(
                        Body::MediaFlowControl { user: None, resume: side == 0 }.into(),
                    )],
                    17..34 => radio.client.release(now),
                    _ => radio.client.press(now, priority, bits),
                };
                return self.transmit(who, outputs);
            }
        };
        instruction.into_iter().for_each(|decision| call.apply(decision));
        let calls = &self.calls;
        self.radios.retain(|radio| calls[radio.call].g.roster().contains_key(&radio.leg));
    }

    fn join(&mut self, side: usize) {
        let (random, number) = (&mut self.random, self.transcript.len() * 100 + self.radios.len());
        let joined = self.calls[side].try_join(&format!("user-{number}"), |it| {
            (it.queueing, it.multi_talker) = (random.u8(..4) > 0, random.u8(..4) > 0);
            (it.initiator, it.implicit_request) = (random.u8(..3) == 0, random.u8(..3) == 0);
            (it.receive_only, it.privacy) = (random.u8(..10) == 0, random.u8(..5) == 0);
            it.max_priority = pick(random, &[None, Some(5), Some(255), Some(255)]);
            it.hears = pick(random, &[Hears::Both, Hears::Overriding, Hears::Overridden]);
            it.participant_type = (random.u8(..3) == 0).then(|| "dispatcher".into());
            it.role = if random.u8(..6) == 0 { Role::Iwf } else { Role::Client };
        });
        let Ok(leg) = joined else { return };
        if self.calls[side].g.roster()[&leg].profile.role == Role::Client {
            let mut client = Client::new(ClientConfig::new(Ssrc(self.random.u32(..))));
            client.expect_grant();
            self.radios.push(Radio { call: side, leg, client });
        }
    }

    fn merge_or_split(&mut self) {
        if self.merge.is_some() && self.random.bool() {
            return;
        }
        let [upper, lower] = &mut self.calls;
        if let Some([down, up]) = self.merge.take() {
            lower.leave(up);
            return upper.leave(down);
        }
        let Ok((up, decision)) = lower.g.prepare_merge(lower.now, "upper") else { return };
        lower.apply(decision);
        let mut profile = Profile::new("lower");
        able(&mut profile);
        (profile.role, profile.multi_talker) = (Role::Constituent, true);
        let Ok((down, decision)) =
            upper.g.join(upper.now, profile, &lower.g.floor_request_bodies())
        else {
            return lower.leave(up);
        };
        upper.apply(decision);
        lower.tell(General::finish_merge);
        self.merge = Some([down, up]);
    }

    pub(crate) fn transmit(&mut self, who: usize, outputs: Vec<Output>) {
        let Radio { call, leg, client } = &self.radios[who];
        let (call, leg, ssrc) = (*call, *leg, client.ssrc());
        for output in outputs {
            if let Output::Send(message) = output {
                self.launch(call, leg, true, Packet { ssrc, message });
            }
        }
    }

    fn launch(&mut self, call: usize, leg: LegId, to_server: bool, packet: Packet) {
        let delay = if self.loss_percent > 0 && self.random.u8(..5) == 0 {
            self.random.u64(..400)
        } else {
            0
        };
        if self.random.u8(..100) >= self.loss_percent {
            self.in_flight.push((self.calls[0].now + ms(delay), call, leg, to_server, packet));
        }
    }

    /// Messages arrive, radios that may talk do, and time passes.
    pub(crate) fn tick(&mut self) {
        let now = self.now();
        while self.carry() {}
        for who in 0..self.radios.len() {
            let Radio { call, leg, client } = &mut self.radios[who];
            let outputs = client.handle_timeout(now);
            if client.state() == ClientState::HasPermission {
                let passes = *call == 1 && self.calls[1].forwarded().contains(leg);
                self.calls[*call].speak(*leg);
                self.merge.filter(|_| passes).inspect(|[down, _]| self.calls[0].speak(*down));
            }
            self.transmit(who, outputs);
        }
        self.calls.iter_mut().for_each(|call| call.wait(TICK));
    }

    /// One round of sending and arriving. Says whether anything arrived.
    fn carry(&mut self) -> bool {
        let time = self.calls[0].now;
        for call in 0..2 {
            for (leg, messages) in std::mem::take(&mut self.calls[call].inbox) {
                for message in messages {
                    self.transcript.push((time, call, leg, message.clone()));
                    let packet = Packet { ssrc: Ssrc(0), message };
                    match self.merge.filter(|legs| legs[call] == leg) {
                        Some(legs) => self.launch(1 - call, legs[1 - call], true, packet),
                        None => self.launch(call, leg, false, packet),
                    }
                }
            }
        }
        let arrived: Vec<_> = self.in_flight.extract_if(.., |it| it.0 <= time).collect();
        for (_, call, leg, to_server, packet) in &arrived {
            let who = self.radios.iter().position(|radio| (radio.call, radio.leg) == (*call, *leg));
            match who {
                _ if !self.calls[*call].machines.contains_key(leg) => {}
                _ if *to_server => self.calls[*call].deliver(*leg, packet.clone()),
                Some(who) => {
                    let outputs =
                        self.radios[who].client.handle_message(ms(time.0), &packet.message);
                    self.transmit(who, outputs);
                }
                None => panic!("a message for a leg without a floor socket"),
            }
        }
        !arrived.is_empty()
    }
}
