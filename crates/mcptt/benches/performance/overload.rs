//! Twice the voice that the gateway's one media thread can forward.

use std::time::{Duration, Instant};

use mcptt_radio::load::{Figures, Shape};
use mcptt_testkit::{eventually, pause};
use serde_json::json;

use crate::forwarding::{self, LISTENERS};
use crate::server::{Kind, Server};
use crate::{ms, table};

const EMERGENCIES: usize = 10;

fn lost(voice: Figures) -> String {
    format!("{:.2}%", 100.0 * voice.missed as f64 / voice.count as f64)
}

/// How many talkers a saturated server forwards. It is more than a lighter load suggests, since busy
/// threads need no waking.
fn capacity(kind: Kind, length: Duration) -> f64 {
    let bare = 1e6 / forwarding::bare_send(length) / (50 * LISTENERS) as f64;
    let (server, talkers) = (Server::start(kind), 3.0 * bare);
    let field = server.populate("load", Shape::new(talkers as usize, LISTENERS + 1, 1.0));
    let voice = field.run(length, |_| true).mouth_to_ear;
    assert!(voice.missed > 0, "{talkers:.0} talkers did not saturate it");
    talkers * (1.0 - voice.missed as f64 / voice.count as f64)
}

pub(crate) fn measure(kinds: &[Kind], length: Duration) {
    let columns = [
        "",
        "Talkers",
        "New calls refused: ordinary, emergency",
        "Grant, p99",
        "Voice lost: ordinary, emergency",
        "Emergency delay, p99",
        "Memory: before, halfway, end",
        "Takes calls again after",
        "Lost then",
    ];
    table("Overload", &columns);
    for kind in kinds {
        let talkers = (2.0 * capacity(*kind, length / 4)) as usize;
        // The default history would still be filling at the end, which looks like a leak.
        let server = Server::with(*kind, "--history-mib 1");
        let usual = server.populate("usual", forwarding::shape());
        let shape = Shape { emergencies: EMERGENCIES, ..Shape::new(talkers, LISTENERS + 1, 1.0) };
        let field = server.populate("load", shape);

        let create =
            |name: String, urgency| server.api.status("PUT", &name, json!({ "urgency": urgency }));
        let (before, attempts) = (server.memory(), length.as_secs().saturating_sub(4).max(2));
        let (report, (refused, halfway)) = std::thread::scope(|threads| {
            let caller = threads.spawn(|| {
                let (mut refused, mut halfway) = ([0, 0], 0.0);
                pause(2000);
                for attempt in 0..attempts {
                    pause(900);
                    for (count, urgency) in refused.iter_mut().zip(["normal", "emergency"]) {
                        *count += u64::from(create(format!("{urgency}-{attempt}"), urgency) == 503);
                    }
                    halfway = if attempt == attempts / 2 { server.memory() } else { halfway };
                }
                (refused, halfway)
            });
            (field.run(length, |_| true), caller.join().unwrap())
        });
        let (ended, after) = (Instant::now(), server.memory());
        eventually("a new call", || create("afterwards".into(), "normal") == 201);
        let recovery = ended.elapsed().as_secs_f64();
        let emergency = report.emergency_mouth_to_ear.unwrap();
        let (count, missed) = (
            report.mouth_to_ear.count - emergency.count,
            report.mouth_to_ear.missed - emergency.missed,
        );
        println!(
            "| {kind} | {talkers} | {} and {} of {attempts} | {} | {}, {} | {} | {:.0}, {:.0}, {:.0} MiB | {recovery:.1} s | {} |",
            refused[0],
            refused[1],
            ms(report.request_to_grant.ms.p99),
            lost(Figures { count, missed, ..emergency }),
            lost(emergency),
            ms(emergency.ms.p99),
            before / 1024.0,
            halfway / 1024.0,
            after / 1024.0,
            usual.run(length / 4, |_| true).mouth_to_ear.missed,
        );
    }
}
