//! Thousands of calls of 20, of which 100 talk: access time, memory, and what a call costs.

use std::time::Duration;

use mcptt_load::Shape;
use mcptt_testkit::pause;

use crate::rtpengine::Rtpengine;
use crate::server::{self, Kind, Server};
use crate::{forwarding, ms, table};

const SIZE: usize = 20;
const TALKERS: f64 = 100.0;
/// One T4, the only timer of an idle call.
const IDLE_SECONDS: u64 = 30;

pub(crate) fn measure(kinds: &[Kind], counts: &[usize], length: Duration) {
    let columns = [
        "",
        "Calls",
        "Grant, p99",
        "Lost",
        "CPU a packet",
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
        let server = Server::with(*kind, "--history-mib 0");
        let (memory, in_redis, cpu) = (server.memory(), server.redis_memory(), server.cpu());
        let field = server.populate("load", Shape::new(calls, SIZE, TALKERS / calls as f64));
        let set_up = server.cpu();
        pause(IDLE_SECONDS * 1000);
        let idle = (server.cpu() - set_up) / IDLE_SECONDS as f64;
        let (cost, report) = forwarding::cost(&field, length, || server.cpu());
        if report.mouth_to_ear.missed > 0 {
            let shed = server.api.metric("mcptt_packets_dropped_total{reason=\"overload\"}");
            eprintln!(
                "{shed} talkers' packets were dropped as late; the generator's lag: {:?}",
                report.generator_lag_ms
            );
        }
        let each = |now: f64, before: f64| (now - before) / (calls * SIZE) as f64;
        println!(
            "| {kind} | {calls} | {} | {} of {} | {cost:.2} µs | {:.2} ms | {:.1}% | {:.2} KiB | {:.2} KiB |",
            ms(report.request_to_grant.ms.p99),
            report.mouth_to_ear.missed,
            report.mouth_to_ear.count,
            (set_up - cpu) * 1e3 / calls as f64,
            idle * 100.0,
            each(server.memory(), memory),
            each(server.redis_memory(), in_redis),
        );
    }
    let (relay, _field) = Rtpengine::start(Shape::new(100, SIZE, 0.0));
    let each = (server::memory(&relay.process) - relay.idle_memory) / (100 * SIZE) as f64;
    println!("| rtpengine | 100 | | | | | | {each:.2} KiB | |");
}
