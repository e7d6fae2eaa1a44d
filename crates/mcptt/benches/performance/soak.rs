//! Calls come and go on a cluster for a long time, by HTTP and by SIP. Nothing may keep growing.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use mcptt_radio::load::Shape;
use mcptt_radio::{Account, ClientConfig, Dial, Phone};
use mcptt_testkit::{Cluster, pause};
use mcptt_wire::Ssrc;

use crate::server::{self, Server};
use crate::table;

const SAMPLES: u64 = 10;
/// Calls in one batch, and how many seconds the batches of each of three threads talk.
const BATCH: usize = 50;
const LIFETIMES: [u64; 3] = [2, 5, 11];
const GROUP: &str = "sip:soak@x";

pub(crate) fn measure(minutes: u64) {
    let host = server::host();
    let mut cluster = Cluster::on_redis(host.clone(), "--log warn").direct();
    cluster.gateway_flags = vec![format!("--sip {} --sip-trust {}", host.at(5060), host.ip)];
    let server = Server::of(cluster.with(1, 2));
    let members =
        "<list><entry uri='sip:a@x'/><entry uri='sip:b@x'/></list><on-network-invite-members/>";
    let document = format!("<group><list-service uri='{GROUP}'>{members}</list-service></group>");
    assert_eq!(server.api.send("PUT", &format!("/v1/groups/{GROUP}"), document).0, 201);

    let (done, [calls, dialogs, failures, heard, lost]) =
        (AtomicBool::new(false), [const { AtomicUsize::new(0) }; 5]);
    let churn = |seconds: u64| {
        for batch in (0..).take_while(|_| !done.load(Relaxed)) {
            let prefix = format!("soak{seconds}-{batch}");
            let shape =
                Shape { seed: batch, burst: Duration::from_secs(1), ..Shape::new(BATCH, 10, 0.1) };
            let field = server.populate(&prefix, shape);
            let report = field.run(Duration::from_secs(seconds), |_| true);
            let left = field.end(&|method, path, body| server.request(method, path, body), &prefix);
            calls.fetch_add(BATCH, Relaxed);
            failures.fetch_add(left + report.request_to_grant.missed as usize, Relaxed);
            heard.fetch_add(report.mouth_to_ear.count as usize, Relaxed);
            lost.fetch_add(report.mouth_to_ear.missed as usize, Relaxed);
        }
    };
    let phones = async {
        let phone =
            async |id| Phone::start(host.ip, Account::new(id, host.at(5060))).await.unwrap();
        let (caller, callee, config) =
            (phone("sip:a@x").await, phone("sip:b@x").await, ClientConfig::new(Ssrc(1)));
        while !done.load(Relaxed) {
            let call = async {
                callee.register().await.ok()?;
                let dial = Dial::new(GROUP);
                let (made, taken) = tokio::join!(
                    caller.call(&dial, config.clone(), |_| {}),
                    callee.answer(config.clone(), |_| {})
                );
                made.ok()?.hang_up().await.ok()?;
                taken.ok()?.ended().await;
                Some(())
            };
            let worked = tokio::time::timeout(Duration::from_secs(5), call)
                .await
                .is_ok_and(|it| it.is_some());
            if worked { &dialogs } else { &failures }.fetch_add(1, Relaxed);
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    };

    let columns = [
        "Minute",
        "HTTP calls ended",
        "SIP calls ended",
        "Gateway, MiB",
        "Nodes, MiB",
        "Descriptors",
        "Redis keys",
        "Redis, MiB",
    ];
    table("Soak: a gateway, two nodes and Redis", &columns);
    std::thread::scope(|threads| {
        LIFETIMES.into_iter().for_each(|seconds| drop(threads.spawn(move || churn(seconds))));
        threads.spawn(|| {
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap()
                .block_on(phones)
        });
        for sample in 1..=SAMPLES {
            pause(minutes * 60_000 / SAMPLES);
            let gateway = server.processes().next().unwrap().memory();
            let open = |process: &mcptt_testkit::Process| {
                std::fs::read_dir(format!("/proc/{}/fd", process.id())).unwrap().count()
            };
            println!(
                "| {:.0} | {} | {} | {:.1} | {:.1} | {} | {} | {:.1} |",
                (minutes * sample) as f64 / SAMPLES as f64,
                calls.load(Relaxed),
                dialogs.load(Relaxed),
                gateway / 1024.0,
                (server.memory() - gateway) / 1024.0,
                server.processes().map(open).sum::<usize>(),
                server.cluster().unwrap().redis[0].ask::<u64>(&["DBSIZE"]),
                server.redis_memory() / 1024.0,
            );
        }
        done.store(true, Relaxed);
    });
    let keys: u64 = server.cluster().unwrap().redis[0].ask(&["DBSIZE"]);
    let [failures, heard, lost] = [failures, heard, lost].map(AtomicUsize::into_inner);
    println!(
        "\n{failures} calls or presses failed, and {lost} of {heard} packets were lost. {keys} keys are left."
    );
}
