//! Many calls behind few NATs, which give their radios new ports while gateways and nodes restart.
//!
//! Each radio has a payload type and a floor SSRC of its own, so every datagram from the gateway
//! shows whom it was meant for.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mcptt_floor::{Profile, Settings};
use mcptt_proto::control::{
    Command, Endpoints, Join, Negotiated, NewCall, Outcome, Reply, Transport,
};
use mcptt_proto::{CallId, ParticipantId};
use mcptt_testkit::messages::request;
use mcptt_wire::{Body, Kind, Message, Source, Ssrc};

use crate::cluster::{Cluster, NODES, TICK};

const CALL_SIZE: usize = 4;
const STUN: &[u8] = b"\x00\x11\x00\x00\x21\x12\xa4\x42transaction!";
const VOICE: usize = 0;
const FLOOR: usize = 1;

/// What a radio keeps its NAT's mappings open with.
#[derive(Clone, Copy, Debug, PartialEq)]
enum KeepAlive {
    /// RTP without a payload, and Floor Ack.
    WithSsrc,
    Reports,
    Empty,
    Stun,
    Nothing,
}

struct Radio {
    keep_alive: KeepAlive,
    signals_ssrc: bool,
    /// Of its voice, and of its floor messages.
    ssrcs: [Ssrc; 2],
    /// What its NAT has made of its two sockets.
    outside: [SocketAddr; 2],
    server: Endpoints,
    has_pressed: bool,
    granted: bool,
    heard: usize,
}

struct Town {
    random: fastrand::Rng,
    cluster: Cluster,
    radios: Vec<Radio>,
    /// Whose each outside address is or was. A NAT may still deliver to an old one.
    mappings: BTreeMap<SocketAddr, usize>,
    datagrams: usize,
}

fn call_of(radio: usize) -> CallId {
    format!("call-{}", radio / CALL_SIZE).parse().unwrap()
}

/// Those from 64 to 95 would look like RTCP.
fn payload_type(radio: usize) -> u8 {
    (radio % 64) as u8
}

fn floor_ssrc(radio: usize) -> Ssrc {
    Ssrc(0xf100_0000 + radio as u32)
}

fn name(radio: usize) -> ParticipantId {
    radio.to_string().parse().unwrap()
}

/// As if it had joined by SIP.
fn negotiated(radio: usize) -> Negotiated {
    let floor_ssrc = Some(floor_ssrc(radio));
    Negotiated { floor_ssrc, dialog: Some("dialog".into()), ..Negotiated::default() }
}

impl Town {
    fn run<T>(seed: u64, script: impl AsyncFnOnce(&mut Self) -> T) -> T {
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        runtime.unwrap().block_on(async {
            let mut random = fastrand::Rng::with_seed(seed);
            let cluster = Cluster::start(random.fork(), true);
            let mut town = Self {
                random,
                cluster,
                radios: Vec::new(),
                mappings: BTreeMap::new(),
                datagrams: 0,
            };
            town.pass(500).await;
            script(&mut town).await
        })
    }

    async fn execute(&mut self, radio: usize, command: Command) -> Outcome {
        let outcome = self.cluster.submit(&call_of(radio), command);
        while !outcome.is_finished() {
            self.pass(1).await;
        }
        outcome.await.unwrap()
    }

    fn new_mapping(&mut self, nat: IpAddr, radio: usize) -> SocketAddr {
        let outside = SocketAddr::new(nat, 1024 + self.mappings.len() as u16);
        self.mappings.insert(outside, radio);
        outside
    }

    /// Adds a radio behind the NAT `192.0.2.<nat>`. It sends nothing yet.
    async fn add(&mut self, nat: u8, keep_alive: KeepAlive, signals_ssrc: bool) -> usize {
        let (number, nat) = (self.radios.len(), IpAddr::from([192, 0, 2, nat]));
        if number % CALL_SIZE == 0 {
            let mut settings = Settings::default();
            settings.timers.t2 = Duration::from_secs(600);
            let new = NewCall { settings, ..NewCall::default() };
            self.execute(number, Command::Create(new.into())).await.unwrap();
        }
        let voice_ssrc = Ssrc(self.random.u32(..));
        let given = negotiated(number).server_floor_ssrc(&name(number)).unwrap();
        let unforeseen = Ssrc(self.random.u32(..));
        let choices = [voice_ssrc, given, unforeseen];
        let own_floor_ssrc = choices[self.random.usize(..if signals_ssrc { 2 } else { 3 })];
        let radio = Radio {
            keep_alive,
            signals_ssrc,
            ssrcs: [voice_ssrc, own_floor_ssrc],
            outside: [(); 2].map(|()| self.new_mapping(nat, number)),
            server: Endpoints { floor: (nat, 0).into(), media: (nat, 0).into() },
            has_pressed: false,
            granted: false,
            heard: 0,
        };
        self.radios.push(radio);
        self.join(number).await;
        number
    }

    async fn join(&mut self, number: usize) {
        let radio = &self.radios[number];
        let inside =
            |port| Some(SocketAddr::from(([10, 0, (number >> 8) as u8, number as u8], port)));
        let transport = Transport {
            media: inside(4000),
            floor: inside(4001),
            signalling_ip: Some(radio.outside[VOICE].ip()),
            payload_type: Some(payload_type(number)),
            ..Transport::default()
        };
        let mut profile = Profile::new(number.to_string());
        profile.ssrc = radio.signals_ssrc.then_some(radio.ssrcs[VOICE]);
        let join =
            Join { negotiated: negotiated(number), ..Join::new(name(number), profile, transport) };
        let Ok(Reply::Participant(view, _)) =
            self.execute(number, Command::Join(join.into())).await
        else {
            panic!()
        };
        self.radios[number].server = view.local.unwrap();
    }

    fn remap(&mut self, radio: usize, socket: usize) {
        self.radios[radio].outside[socket] =
            self.new_mapping(self.radios[radio].outside[socket].ip(), radio);
    }

    fn send(&self, radio: usize, socket: usize, datagram: &[u8]) {
        let Radio { outside, server, .. } = &self.radios[radio];
        if let Some(gateway) = &self.cluster.gateway {
            gateway.receive([server.media, server.floor][socket].port(), outside[socket], datagram);
        }
    }

    fn send_message(&self, radio: usize, message: impl Into<Message>) {
        self.send(radio, FLOOR, &message.into().encode(self.radios[radio].ssrcs[FLOOR]).unwrap());
    }

    fn send_rtp(&self, radio: usize, payload: &[u8]) {
        let header = [0x80, payload_type(radio), 0, 0, 0, 0, 0, 0];
        let ssrc = self.radios[radio].ssrcs[VOICE].0.to_be_bytes();
        self.send(radio, VOICE, &[&header[..], &ssrc, payload].concat());
    }

    fn keep_alive(&self, radio: usize) {
        for socket in [VOICE, FLOOR] {
            let ssrc = self.radios[radio].ssrcs[socket].0.to_be_bytes();
            match self.radios[radio].keep_alive {
                KeepAlive::WithSsrc if socket == VOICE => self.send_rtp(radio, &[]),
                KeepAlive::WithSsrc => {
                    let (source, message_type) = (Source::PARTICIPANT, Kind::Idle as u8);
                    self.send_message(radio, Body::Ack { source, message_type, location: None });
                }
                KeepAlive::Reports => self.send(radio, socket, &[[0x80, 201, 0, 1], ssrc].concat()),
                KeepAlive::Empty => self.send(radio, socket, &[]),
                KeepAlive::Stun => self.send(radio, socket, STUN),
                KeepAlive::Nothing => {}
            }
        }
    }

    fn press(&mut self, radio: usize) {
        self.radios[radio].has_pressed = true;
        self.send_message(radio, request(None));
    }

    fn release(&mut self, radio: usize) {
        self.radios[radio].granted = false;
        self.send_message(radio, Body::Release);
    }

    /// Runs for at least one tick, in each of which the radios that have the floor talk.
    async fn pass(&mut self, millis: u64) {
        for _ in 0..millis.div_ceil(TICK.as_millis() as u64) {
            self.cluster.tick().await;
            self.deliver();
            for talker in (0..self.radios.len()).filter(|radio| self.radios[*radio].granted) {
                self.send_rtp(talker, &(talker as u16).to_be_bytes());
            }
            self.deliver();
        }
    }

    /// Checks that each datagram reaches only the radio that it is meant for, and tells the truth.
    fn deliver(&mut self) {
        let datagrams = std::mem::take(&mut self.cluster.network.lock().datagrams);
        for (to, datagram) in datagrams {
            let Some(&number) = self.mappings.get(&to) else { continue };
            self.datagrams += 1;
            let is_current = self.radios[number].outside.contains(&to);
            if datagram[1] != 204 {
                let talker = usize::from(u16::from_be_bytes([datagram[12], datagram[13]]));
                assert_eq!(datagram[1], payload_type(number), "radio {number} got another's voice");
                assert!(
                    call_of(talker) == call_of(number) && talker != number,
                    "{number} heard {talker}"
                );
                self.radios[number].heard += usize::from(is_current);
                continue;
            }
            let packet = mcptt_wire::decode(&datagram).next().unwrap().unwrap();
            assert_eq!(packet.ssrc, floor_ssrc(number), "radio {number} got another's message");
            let talker = match &packet.message.body {
                Body::Granted { .. } => Some(number),
                Body::Taken(taken) => taken.granted_party.as_ref().map(|it| it.parse().unwrap()),
                _ => None,
            };
            assert!(talker.is_none_or(|it| self.radios[it].has_pressed), "{talker:?} never asked");
            if is_current {
                self.radios[number].granted = talker == Some(number);
            }
        }
    }

    async fn restart_gateway(&mut self) {
        self.cluster.kill_gateway();
        let down = self.random.u64(20..400);
        self.pass(down).await;
        self.cluster.start_gateway();
    }

    fn restart_node(&mut self) {
        let node = self.random.usize(..NODES);
        self.cluster.processes[node] = None;
        self.cluster.network.lock().reset(node);
        self.cluster.start_node(node);
    }

    /// One thing that radios, NATs or servers do.
    async fn act(&mut self) {
        let radio = self.random.usize(..self.radios.len());
        let socket = self.random.usize(..2);
        match self.random.u8(..100) {
            0 => self.restart_gateway().await,
            1 => self.restart_node(),
            2..35 => self.remap(radio, socket),
            // The last of each call only listens, so that a grant to it is a mistake.
            35..50 if radio % CALL_SIZE < CALL_SIZE - 1 => self.press(radio),
            50..60 => self.release(radio),
            _ => self.keep_alive(radio),
        }
        let pause = self.random.u64(..200);
        self.pass(pause).await;
    }

    /// How many packets `listener` hears of the next `millis`.
    async fn hears(&mut self, listener: usize, millis: u64) -> usize {
        let before = self.radios[listener].heard;
        self.pass(millis).await;
        self.radios[listener].heard - before
    }

    /// A talker and a listener behind one NAT, both found.
    async fn conversation(&mut self, keep_alive: KeepAlive, signals_ssrc: bool) -> [usize; 2] {
        let mut pair = [0; 2];
        for radio in &mut pair {
            *radio = self.add(1, keep_alive, signals_ssrc).await;
            self.keep_alive(*radio);
        }
        self.press(pair[0]);
        self.pass(100).await;
        assert_eq!(self.hears(pair[1], 100).await, 5);
        pair
    }
}

#[test]
fn no_packet_reaches_or_counts_as_from_another_participant() {
    use KeepAlive::*;
    let seeds = std::env::var("MCPTT_SEEDS").map_or(8, |it| it.parse().unwrap());
    for seed in 0..seeds {
        println!("seed {seed}");
        Town::run(seed, async |town| {
            for number in 0..40 {
                // The first two of each call can always be found again.
                let is_plain = number % CALL_SIZE < 2;
                let keep_alive =
                    town.random.choice([WithSsrc, Reports, Empty, Stun, Nothing]).unwrap();
                let (nat, signals_ssrc) = (town.random.u8(1..3), is_plain || town.random.bool());
                town.add(nat, if is_plain { WithSsrc } else { keep_alive }, signals_ssrc).await;
                if town.random.bool() {
                    town.keep_alive(number);
                }
            }
            for _ in 0..400 {
                town.act().await;
            }

            (0..40).for_each(|radio| town.release(radio));
            town.pass(8000).await;
            (0..40).for_each(|radio| town.keep_alive(radio));
            for talker in (0..40).step_by(CALL_SIZE) {
                town.press(talker);
                town.pass(200).await;
                let heard = town.hears(talker + 1, 100).await;
                assert_eq!(heard, 5, "radio {talker} is mute; {}", town.cluster.drops());
            }
            assert!(town.datagrams > 1000);
        });
    }
}

#[test]
fn a_remapped_talker_is_back_within_200_ms_and_a_listener_at_its_next_keep_alive() {
    for signals_ssrc in [true, false] {
        Town::run(1, async |town| {
            let [talker, listener] = town.conversation(KeepAlive::WithSsrc, signals_ssrc).await;
            town.remap(talker, VOICE);
            town.pass(180).await;
            assert_eq!(town.hears(listener, 100).await, 5);

            town.remap(listener, VOICE);
            assert_eq!(town.hears(listener, 1000).await, 0);
            town.keep_alive(listener);
            assert_eq!(town.hears(listener, 100).await, 5);
        });
    }
}

#[test]
fn what_was_learned_outlasts_the_gateway_and_the_node() {
    Town::run(1, async |town| {
        // Only their packets have shown these SSRCs.
        let [talker, listener] = town.conversation(KeepAlive::WithSsrc, false).await;
        for _ in 0..2 * NODES {
            town.restart_node();
            town.pass(1500).await;
        }
        town.restart_gateway().await;
        town.remap(talker, VOICE);
        town.pass(1000).await;
        assert_eq!(town.hears(listener, 100).await, 5);
    });
}

#[test]
fn a_repeated_join_mends_a_radio_that_shows_no_ssrc() {
    for keep_alive in [KeepAlive::Empty, KeepAlive::Stun] {
        Town::run(1, async |town| {
            let [_, listener] = town.conversation(keep_alive, false).await;
            town.remap(listener, VOICE);
            town.keep_alive(listener);
            assert_eq!(town.hears(listener, 100).await, 0);
            town.join(listener).await;
            town.keep_alive(listener);
            assert_eq!(town.hears(listener, 100).await, 5);
        });
    }
}

#[test]
fn a_thousand_radios_join_at_once_behind_one_address() {
    Town::run(1, async |town| {
        for _ in 0..1000 {
            town.add(1, KeepAlive::WithSsrc, true).await;
        }
        (0..1000).for_each(|radio| town.keep_alive(radio));
        (0..1000).step_by(CALL_SIZE).for_each(|talker| town.press(talker));
        town.pass(200).await;
        let hearing = town.radios.iter().filter(|radio| radio.heard > 0);
        assert_eq!(hearing.count(), 750, "{}", town.cluster.drops());
    });
}
