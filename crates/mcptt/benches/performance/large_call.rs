//! One call of 5,000: joining it, its grant, and what its Floor Taken costs other calls.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use mcptt_radio::load::{Field, Shape};
use mcptt_testkit::messages::request;
use mcptt_testkit::{Peer, pause, still};
use serde_json::json;

use crate::access::{Probe, round_trip};
use crate::server::{Kind, Server};
use crate::{percentile, table};

const SIZE: usize = 5000;
const GRANTS: usize = 150;

pub(crate) fn measure(kinds: &[Kind]) {
    let columns = [
        "",
        "CPU a join: first 1,000, last 1,000",
        "Grant, median",
        "Grant before Floor Taken",
        "Last Floor Taken, median",
        "Other calls meanwhile, p99",
    ];
    table("One call of 5,000, without voice", &columns);
    for kind in kinds {
        let server = Server::start(*kind);
        let [first, talker] = Peer::crew(&server.api, "large", still());
        let field = Field::open(server.api.address.ip(), Shape::new(1, SIZE, 0.0)).unwrap();
        let join_thousand = |thousand: usize| {
            let before = server.cpu();
            for radio in (thousand * 1000..(thousand + 1) * 1000).filter(|radio| *radio >= 3) {
                let own = field.address(0, radio);
                let body = json!({ "mcptt_id": format!("sip:{radio}@x"), "floor_addr": own, "media_addr": own });
                server.api.must("PUT", &format!("large/participants/{radio}"), body);
            }
            (server.cpu() - before) * 1e3
        };
        let joins: Vec<_> = (0..SIZE / 1000).map(join_thousand).collect();
        let last = Peer::join(&server.api, "large", "last", json!({}));
        [&first, &talker, &last].into_iter().for_each(|peer| drop(peer.got()));

        let (fanning, done, mut probe) =
            (AtomicBool::new(false), AtomicBool::new(false), Probe::new(&server.api));
        let (mut grants, mut fan_outs, mut in_order) = (Vec::new(), Vec::new(), 0);
        let mut others = std::thread::scope(|threads| {
            threads.spawn(|| field.run(Duration::from_secs(600), |_| !done.load(Relaxed)));
            let others = threads.spawn(|| {
                let samples = std::iter::from_fn(|| {
                    (!done.load(Relaxed)).then(|| (fanning.load(Relaxed), probe.sample()))
                });
                samples
                    .filter(|(during, _)| *during)
                    .map(|(_, time)| time / 1e3)
                    .collect::<Vec<_>>()
            });
            for round in 0..GRANTS {
                let (started, press) = (Instant::now(), talker.encode(request(None)));
                fanning.store(true, Relaxed);
                if round % 2 == 0 {
                    grants.push(
                        round_trip(&talker.floor, talker.server("floor_addr"), &press).0 / 1e3,
                    );
                } else {
                    talker.send_floor(&press);
                    first.floor.peek(&mut [0]).unwrap();
                    talker.floor.set_nonblocking(true).unwrap();
                    in_order += usize::from(talker.floor.recv(&mut [0; 256]).is_ok());
                    talker.floor.set_nonblocking(false).unwrap();
                }
                last.expect("taken");
                fanning.store(false, Relaxed);
                fan_outs.push(started.elapsed().as_secs_f64() * 1e3);
                pause(40);
                talker.release();
                [&talker, &first, &last].into_iter().for_each(|peer| drop(peer.expect("idle")));
                pause(40);
            }
            done.store(true, Relaxed);
            others.join().unwrap()
        });
        println!(
            "| {kind} | {:.0} µs, {:.0} µs | {:.2} ms | {in_order} of {} | {:.0} ms | {:.1} ms |",
            joins[0],
            joins[joins.len() - 1],
            percentile(&mut grants, 0.5),
            GRANTS / 2,
            percentile(&mut fan_outs, 0.5),
            percentile(&mut others, 0.99),
        );
    }
}
