//! Request-to-grant time in small calls on an idle server, beside a UDP echo.

use std::net::{SocketAddr, UdpSocket};
use std::time::Instant;

use mcptt_testkit::messages::request;
use mcptt_testkit::{Api, PATIENCE, Peer, pause, still};

use crate::server::{self, Kind, Server};
use crate::{percentile, table};

const SAMPLES: usize = 2000;
/// Enough that none of their talkers reaches the rate limit.
const CALLS: usize = 40;

/// Microseconds from sending `datagram` until anything comes back.
pub(crate) fn round_trip(socket: &UdpSocket, to: SocketAddr, datagram: &[u8]) -> (f64, u8) {
    let (mut answer, started) = ([0; 256], Instant::now());
    socket.send_to(datagram, to).unwrap();
    socket.recv(&mut answer).unwrap();
    (started.elapsed().as_secs_f64() * 1e6, answer[0])
}

/// Calls of three, whose first radios take the floor in turn.
pub(crate) struct Probe(Vec<[Peer; 3]>, usize);

impl Probe {
    pub(crate) fn new(api: &Api) -> Self {
        let calls: Vec<[Peer; 3]> =
            (0..CALLS).map(|call| Peer::crew(api, &format!("probe-{call}"), still())).collect();
        for [talker, ..] in &calls {
            talker.expect("idle");
        }
        Self(calls, 0)
    }

    /// Microseconds to one grant.
    pub(crate) fn sample(&mut self) -> f64 {
        self.1 += 1;
        let [talker, ..] = &self.0[self.1 % CALLS];
        let (time, first) =
            round_trip(&talker.floor, talker.server("floor_addr"), &talker.encode(request(None)));
        assert_eq!(first & 0x0f, mcptt_wire::Kind::Granted as u8);
        // Letting go is no part of the next sample, or of this one.
        pause(1);
        talker.release();
        talker.expect("idle");
        time
    }
}

pub(crate) fn measure(kinds: &[Kind]) {
    let host = server::host();
    let [echo, client] = [(); 2].map(|()| UdpSocket::bind(host.at(0)).unwrap());
    let echo_address = echo.local_addr().unwrap();
    client.set_read_timeout(Some(PATIENCE)).unwrap();
    std::thread::spawn(move || {
        let mut buffer = [0; 256];
        for _ in 0..2 * SAMPLES {
            let (size, from) = echo.recv_from(&mut buffer).unwrap();
            echo.send_to(&buffer[..size], from).unwrap();
        }
    });
    let servers: Vec<_> = kinds.iter().map(|kind| Server::start(*kind)).collect();
    let mut probes: Vec<_> =
        servers.iter().map(|server| (Probe::new(&server.api), Vec::new())).collect();
    let mut echoes = Vec::new();
    // In turn, so that all see the same machine; and with pauses, so that each starts from sleep.
    for _ in 0..SAMPLES {
        pause(2);
        echoes.push(round_trip(&client, echo_address, &[0; 16]).0);
        for (probe, samples) in &mut probes {
            pause(2);
            samples.push(probe.sample());
        }
    }

    let mut back_to_back: Vec<_> =
        (0..SAMPLES).map(|_| round_trip(&client, echo_address, &[0; 16]).0).collect();

    table("Request to grant, in calls of three", &["", "Median", "Times the fastest echo", "p99"]);
    let echo = percentile(&mut echoes, 0.5).min(percentile(&mut back_to_back, 0.5));
    let bare = [("UDP echo, back to back", back_to_back), ("UDP echo, after a pause", echoes)];
    let names =
        kinds.iter().map(Kind::to_string).zip(probes.into_iter().map(|(_, samples)| samples));
    for (name, mut samples) in bare.map(|(name, it)| (name.to_owned(), it)).into_iter().chain(names)
    {
        let (median, p99) = (percentile(&mut samples, 0.5), percentile(&mut samples, 0.99));
        println!("| {name} | {median:.0} µs | {:.1} | {p99:.0} µs |", median / echo);
    }
}
