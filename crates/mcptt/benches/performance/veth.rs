//! The ways out for voice, beside rtpengine, each in a network namespace behind one veth pair.
//!
//! The kernel delivers each frame to its listener's socket within the system call that sends it, so
//! every contestant also pays for that. Behind a network card it would not. So each load runs twice:
//! with every listener real, and with a far end that only counts the frames of all but one.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use mcptt_radio::load::{Field, Report, Shape};
use mcptt_testkit::{Api, Host};
use serde_json::{Value, json};

use crate::forwarding::{ROUNDS, cost, median};
use crate::rtpengine::Rtpengine;
use crate::server::{self, Server};
use crate::{lost, table, worst};

const SERVER: Ipv4Addr = Ipv4Addr::new(10, 78, 0, 2);
/// Each radio has an address of its own, counted from here.
const RADIOS: Ipv4Addr = Ipv4Addr::new(10, 79, 0, 1);
/// And each absent listener from here. Their router's Ethernet address is nobody's.
const ABSENT: Ipv4Addr = Ipv4Addr::new(10, 80, 0, 1);
const INSIDE: &str = "ip netns exec server";

/// Each makes 40,000 packets a second.
const LOADS: [Load; 4] = [
    Load { talkers: 40, listeners: 20, real: 20 },
    Load { talkers: 4, listeners: 200, real: 200 },
    Load { talkers: 40, listeners: 20, real: 1 },
    Load { talkers: 4, listeners: 200, real: 1 },
];

#[derive(Clone, Copy)]
struct Load {
    talkers: usize,
    /// Of each talker.
    listeners: usize,
    /// How many of those have a socket. The rest are absent.
    real: usize,
}

impl Load {
    fn field(self) -> Field {
        Field::open_from(RADIOS, Shape::new(self.talkers, self.real + 1, 1.0)).unwrap()
    }

    /// Each absent listener's call, name and address.
    fn absent(self) -> impl Iterator<Item = (usize, String, SocketAddr)> {
        (0..self.talkers * (self.listeners - self.real)).map(move |number| {
            let ip = Ipv4Addr::from_bits(ABSENT.to_bits() + number as u32);
            (number % self.talkers, format!("absent{number}"), (ip, 40_000).into())
        })
    }

    /// The microseconds of `cpu` that each packet cost, and what the real listeners found.
    fn cost(self, field: &Field, length: Duration, cpu: impl Fn() -> f64) -> (f64, Report) {
        let before = frames_at_far_end();
        let (for_each_heard, report) = cost(field, length, cpu);
        let copies = self.listeners / self.real;
        let heard = report.mouth_to_ear.count - report.mouth_to_ear.missed;
        let (arrived, due) = (frames_at_far_end() - before, heard * copies as u64);
        assert!(arrived >= due, "only {arrived} of {due} frames reached the far end");
        (for_each_heard / copies as f64, report)
    }
}

pub(crate) fn measure(length: Duration) {
    let host = server::host();
    lay_network(&host);
    let columns = [
        "",
        "Listeners",
        "Real ones",
        "CPU a packet",
        "Packets a CPU second, times the sockets'",
        "Times rtpengine's",
        "Lost",
        "Delay, worst p99",
    ];
    table("Over a veth pair, 40,000 packets a second", &columns);
    for load in LOADS {
        let (mut theirs, mut sockets, mut xdp) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            theirs.push(rtpengine(load, length));
            sockets.push(serve(&host, "sockets", load, length));
            xdp.push(serve(&host, "xdp", load, length));
        }
        let (rival, plain) = (median(&theirs), median(&sockets));
        for (name, rounds) in
            [("rtpengine, in userspace", theirs), ("`sockets`", sockets), ("`xdp`", xdp)]
        {
            let (cost, voice) = (median(&rounds), rounds.iter().map(|(_, it)| it.mouth_to_ear));
            println!(
                "| {name} | {} | {} | {cost:.2} µs | {:.2} | {:.2} | {} | {} |",
                load.listeners,
                load.real,
                plain / cost,
                rival / cost,
                lost(voice.clone()),
                worst(voice)
            );
        }
    }
}

fn lay_network(host: &Host) {
    let links = host.must("ip -brief link show up");
    assert_eq!(links.lines().count(), 1, "run tests/bench, which makes a network for this");
    for line in [
        "ip netns add server",
        "ip link add radios up type veth peer eth0 netns server",
        "ip address add 10.78.0.1/24 dev radios",
        "ip route add local 10.79.0.0/16 dev lo",
        "ip -n server address add 10.78.0.2/24 dev eth0",
        "ip -n server link set lo up",
        "ip -n server link set eth0 up",
        "ip -n server route add default via 10.78.0.1",
        "ip -n server neighbour add 10.78.0.3 lladdr 02:00:00:00:00:03 dev eth0",
        "ip -n server route add 10.80.0.0/16 via 10.78.0.3",
    ] {
        host.must(line);
    }
}

fn frames_at_far_end() -> u64 {
    let link = server::host().must("ip -json -stats link show radios");
    let link: Value = serde_json::from_str(&link).unwrap();
    link[0]["stats64"]["rx"]["packets"].as_u64().unwrap()
}

fn rtpengine(load: Load, length: Duration) -> (f64, Report) {
    let (relay, field) = Rtpengine::start_at(INSIDE, SERVER.into(), load.field());
    for (call, name, address) in load.absent() {
        relay.subscribe(call, &name, address);
    }
    load.cost(&field, length, || relay.process.cpu())
}

fn serve(host: &Host, path: &str, load: Load, length: Duration) -> (f64, Report) {
    let http = SocketAddr::from((SERVER, 8380));
    let process = host.run(&format!(
        "MCPTT_API_TOKEN=veth {INSIDE} mcptt serve --http {http} --media-ip {SERVER} \
         --trusted-proxy 10.78.0.1 --media-path {path} --log warn"
    ));
    let server = Server::alone(process, Api::new(http).ready().with_token("veth"));
    let field = server.admit("load", load.field());
    for (call, name, address) in load.absent() {
        let user = format!("sip:{name}@load.example");
        let body = json!({ "mcptt_id": user, "floor_addr": address, "media_addr": address });
        let participant = format!("/v1/calls/load-{call}/participants/{name}");
        server.request("PUT", &participant, Some(body)).unwrap();
    }
    let measured = load.cost(&field, length, || server.cpu());
    if path == "xdp" {
        let [by_xdp, all] = ["xdp_packets_total", "packets_forwarded_total"]
            .map(|name| server.api.metric(&format!("mcptt_{name}")));
        assert!(by_xdp > 0.95 * all, "only {by_xdp} of {all} packets left through AF_XDP");
    }
    measured
}
