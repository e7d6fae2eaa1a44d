//! Radios that send too much, or the wrong thing.

use mcptt_proto::control::Endpoints;
use mcptt_testkit::Peer;
use mcptt_testkit::messages::{describe, request};
use mcptt_wire::{Message, Ssrc};

use crate::bench::{Bench, at, pass};

const TALKER: u16 = 100;
const LISTENER: u16 = 200;

fn send(bench: &Bench, server: Endpoints, message: impl Into<Message>) {
    let datagram = message.into().encode(Ssrc(7)).unwrap();
    bench.gateway.receive(server.floor.port(), at(TALKER + 1), &datagram);
}

/// What has been sent: voice to the listener, and floor messages to the talker.
fn sent(bench: &Bench) -> (usize, Vec<String>) {
    let all = std::mem::take(&mut bench.network.lock().datagrams);
    let to = |port| all.iter().filter(move |(to, _)| *to == at(port)).map(|(_, datagram)| datagram);
    let messages = to(TALKER + 1).flat_map(|datagram| mcptt_wire::decode(datagram).flatten());
    (to(LISTENER).count(), messages.map(|packet| describe(&packet.message)).collect())
}

/// The talker takes the floor, and sends `per_tick` packets every 20 ms for this many ticks.
async fn talk(bench: &Bench, per_tick: usize, ticks: usize) -> (usize, Vec<String>) {
    let server = bench.admit(TALKER, |_| {}).await.unwrap();
    bench.admit(LISTENER, |_| {}).await.unwrap();
    send(bench, server, request(None));
    pass(50).await;
    sent(bench);
    for _ in 0..ticks {
        for _ in 0..per_tick {
            bench.gateway.receive(server.media.port(), at(TALKER), &Peer::rtp("on"));
        }
        pass(20).await;
    }
    sent(bench)
}

#[test]
fn a_talker_at_twenty_times_the_rate_is_cut_down_and_then_revoked() {
    Bench::run(async |bench| {
        let (heard, told) = talk(bench, 20, 100).await;
        assert!(heard <= 250 + 2 * 150, "{heard} packets: more than a burst and the rate");
        assert_eq!(bench.dropped("talker_rate"), (2000 - heard) as f64);
        assert_eq!(told[0], "revoke 6");
    });
}

#[test]
fn a_talker_with_frames_of_ten_milliseconds_loses_nothing() {
    Bench::run(async |bench| assert_eq!(talk(bench, 2, 1000).await, (2000, vec![])));
}
