//! Thousands of calls of 20, of which 100 talk: access time, memory, and what a call costs.

use std::time::Duration;

use mcptt_radio::load::{Field, Shape};
use mcptt_testkit::pause;

use crate::forwarding::{self, ROUNDS};
use crate::rtpengine::Rtpengine;
use crate::server::{Kind, Server};
use crate::{lost, percentile, table, tight_loop, worst};

const SIZE: usize = 20;
const TALKERS: f64 = 100.0;
/// The radios share some 20,000 sockets, and one socket can be in one call for each pair of ports.
const CALLS_ON_USUAL_PORTS: usize = 15_000;
/// One T4, the only timer of an idle call.
const IDLE_SECONDS: u64 = 30;

pub(crate) fn measure(kinds: &[Kind], counts: &[usize], length: Duration) {
    let columns = [
        "",
        "Calls",
        "Keep-alives",
        "Grant, worst p99",
        "Lost",
        "CPU a packet",
        "Times the tight loop",
        "CPU to set a call up",
        "CPU while idle",
        "Memory a participant",
        "And in Redis",
    ];
    table("Calls of 20, with 100 talking", &columns);
    for (kind, &calls) in
        kinds.iter().flat_map(|kind| counts.iter().map(move |calls| (kind, calls)))
    {
        // The history has a fixed size, and is no part of what a participant costs.
        let ports = if calls > CALLS_ON_USUAL_PORTS { "--media-ports 28000-28127" } else { "" };
        let server = Server::with(*kind, &format!("--history-mib 0 {ports}"));
        let (memory, in_redis, cpu) = (server.memory(), server.redis_memory(), server.cpu());
        let mut field = server.populate("load", Shape::new(calls, SIZE, TALKERS / calls as f64));
        let set_up = server.cpu();
        pause(IDLE_SECONDS * 1000);
        let idle = (server.cpu() - set_up) / IDLE_SECONDS as f64;
        for (sends_keep_alives, answer) in [(false, "No"), (true, "Yes")] {
            field.sends_keep_alives = sends_keep_alives;
            let talk = talk(&server, &field, length / 2);
            let each = |now: f64, before: f64| (now - before) / (calls * SIZE) as f64;
            println!(
                "| {kind} | {calls} | {answer} | {talk} | {:.2} ms | {:.1}% | {:.2} KiB | {:.2} KiB |",
                (set_up - cpu) * 1e3 / calls as f64,
                idle * 100.0,
                each(server.memory(), memory),
                each(server.redis_memory(), in_redis),
            );
        }
    }
    let (relay, _field) = Rtpengine::start(Shape::new(100, SIZE, 0.0));
    let each = (relay.process.memory() - relay.idle_memory) / (100 * SIZE) as f64;
    println!("| rtpengine | 100 | | | | | | | | {each:.2} KiB | |");
}

/// The cells for the grants and the voice of some rounds of this `length`.
fn talk(server: &Server, field: &Field, length: Duration) -> String {
    let (mut costs, mut ratios, mut reports) = (Vec::new(), Vec::new(), Vec::new());
    // A round ends with every talker letting go at once, so the next meets their repeats of Floor Idle.
    for _ in 0..ROUNDS {
        // The rows are minutes apart, so only their ratios to the tight loop can be compared.
        let (cost, report) = forwarding::cost(field, length, || server.cpu());
        costs.push(cost);
        ratios.push(cost / tight_loop::cost());
        reports.push(report);
    }
    format!(
        "{} | {} | {:.2} µs | {:.2}",
        worst(reports.iter().map(|it| it.request_to_grant)),
        lost(reports.iter().map(|it| it.mouth_to_ear)),
        percentile(&mut costs, 0.5),
        percentile(&mut ratios, 0.5),
    )
}
