//! CPU for each forwarded packet: 40 talkers with 20 listeners each.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use mcptt_radio::load::{Field, Report, Shape};

use crate::rtpengine::Rtpengine;
use crate::server::{self, Kind, Server};
use crate::{lost, percentile, table, tight_loop, worst};

pub(crate) const TALKERS: usize = 40;
pub(crate) const LISTENERS: usize = 20;
/// A virtual machine's speed drifts by the minute, so the contestants take turns, and the median counts.
pub(crate) const ROUNDS: usize = 3;

pub(crate) fn shape() -> Shape {
    Shape::new(TALKERS, LISTENERS + 1, 1.0)
}

/// The microseconds of `cpu` that each packet cost, and what the listeners found.
pub(crate) fn cost(field: &Field, length: Duration, cpu: impl Fn() -> f64) -> (f64, Report) {
    let before = cpu();
    let report = field.run(length, |_| true);
    let heard = report.mouth_to_ear.count - report.mouth_to_ear.missed;
    ((cpu() - before) * 1e6 / heard as f64, report)
}

pub(crate) fn median(rounds: &[(f64, Report)]) -> f64 {
    percentile(&mut rounds.iter().map(|(cost, _)| *cost).collect::<Vec<_>>(), 0.5)
}

pub(crate) fn measure(kinds: &[Kind], length: Duration) {
    let (mut bare, mut theirs, mut ours) = (Vec::new(), Vec::new(), vec![Vec::new(); kinds.len()]);
    let mut tight = Vec::new();
    for _ in 0..ROUNDS {
        tight.push(tight_loop::cost());
        bare.push(bare_send(length / 2));
        let (relay, field) = Rtpengine::start(shape());
        theirs.push(cost(&field, length, || relay.process.cpu()));
        drop(relay);
        for (kind, rounds) in kinds.iter().zip(&mut ours) {
            let server = Server::start(*kind);
            rounds.push(cost(&server.populate("load", shape()), length, || server.cpu()));
        }
    }
    let (tight, rival) = (percentile(&mut tight, 0.5), median(&theirs));

    let columns = [
        "",
        "CPU a packet",
        "Times the tight loop",
        "Packets a CPU second, times rtpengine's",
        "Lost",
        "Delay, worst p99",
    ];
    table("Forwarding: 40 talkers, 20 listeners each, 73 bytes 50 times a second", &columns);
    for (name, cost) in
        [("Tight send loop", tight), ("Paced send loop", percentile(&mut bare, 0.5))]
    {
        println!("| {name} | {cost:.2} µs | {:.2} | {:.2} | | |", cost / tight, rival / cost);
    }
    let names = kinds.iter().map(Kind::to_string).zip(ours);
    for (name, rounds) in [("rtpengine, in userspace".to_owned(), theirs)].into_iter().chain(names)
    {
        let (cost, voice) = (median(&rounds), rounds.iter().map(|(_, it)| it.mouth_to_ear));
        let (lost, delay) = (lost(voice.clone()), worst(voice));
        println!(
            "| {name} | {cost:.2} µs | {:.2} | {:.2} | {lost} | {delay} |",
            cost / tight,
            rival / cost
        );
    }
}

/// The same packets to the same listeners, from a loop that receives and decides nothing.
/// Unlike the tight loop, it sleeps between rounds, and wakes its listeners.
pub(crate) fn bare_send(length: Duration) -> f64 {
    let host = server::host();
    let field = Field::open(host.ip, Shape::new(TALKERS, LISTENERS, 0.0)).unwrap();
    let listeners: Vec<_> =
        (0..TALKERS * LISTENERS).map(|at| field.address(at / LISTENERS, at % LISTENERS)).collect();
    let socket = UdpSocket::bind(host.at(0)).unwrap();
    let send = || {
        let (started, before, mut rounds) = (Instant::now(), server::thread_cpu(), 0);
        while started.elapsed() < length {
            for listener in &listeners {
                socket.send_to(&[0x80; 73], listener).unwrap();
            }
            rounds += 1;
            std::thread::sleep(
                (Duration::from_millis(20) * rounds).saturating_sub(started.elapsed()),
            );
        }
        (server::thread_cpu() - before) * 1e6 / (f64::from(rounds) * listeners.len() as f64)
    };
    std::thread::scope(|threads| {
        let sender = threads.spawn(send);
        field.run(length, |_| true);
        sender.join().unwrap()
    })
}
