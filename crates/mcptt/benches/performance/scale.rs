//! Thousands of calls of 20, of which 100 talk: access time, memory, and what a call costs.

use std::time::Duration;

use mcptt_load::Shape;
use mcptt_testkit::pause;

use crate::forwarding::{self, ROUNDS};
use crate::rtpengine::Rtpengine;
use crate::server::{self, Kind, Server};
use crate::{lost, percentile, table, worst};

const SIZE: usize = 20;
const TALKERS: f64 = 100.0;
/// The radios leave few descriptors for the bare send's listeners.
const BARE_CALLS: usize = 8;
/// One T4, the only timer of an idle call.
const IDLE_SECONDS: u64 = 30;
/// A round ends with every talker letting go at once, and those calls repeat Floor Idle in step for
/// T7 times C7. The next round must not measure that.
const SETTLE_SECONDS: u64 = 10;

pub(crate) fn measure(kinds: &[Kind], counts: &[usize], length: Duration) {
    let columns = [
        "",
        "Calls",
        "Grant, worst p99",
        "Lost",
        "CPU a packet",
        "Times the bare send",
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
        let (mut costs, mut ratios, mut reports) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            // The rows are minutes apart, so only their ratios to a bare send can be compared.
            let (cost, report) = forwarding::cost(&field, length / 2, || server.cpu());
            costs.push(cost);
            ratios.push(cost / forwarding::bare_send(BARE_CALLS, length / 8));
            reports.push(report);
            pause(SETTLE_SECONDS * 1000);
        }
        let each = |now: f64, before: f64| (now - before) / (calls * SIZE) as f64;
        println!(
            "| {kind} | {calls} | {} | {} | {:.2} µs | {:.2} | {:.2} ms | {:.1}% | {:.2} KiB | {:.2} KiB |",
            worst(reports.iter().map(|it| it.request_to_grant)),
            lost(reports.iter().map(|it| it.mouth_to_ear)),
            percentile(&mut costs, 0.5),
            percentile(&mut ratios, 0.5),
            (set_up - cpu) * 1e3 / calls as f64,
            idle * 100.0,
            each(server.memory(), memory),
            each(server.redis_memory(), in_redis),
        );
    }
    let (relay, _field) = Rtpengine::start(Shape::new(100, SIZE, 0.0));
    let each = (server::memory(&relay.process) - relay.idle_memory) / (100 * SIZE) as f64;
    println!("| rtpengine | 100 | | | | | | | {each:.2} KiB | |");
}
