//! Switches thousands of handsets on in the same instant, while calls talk, and prints how long each
//! took to be ready. `tests/power-on` runs it.

mod handset;
mod http;
mod sip;

use std::net::SocketAddr;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use clap::{Parser, ValueEnum};
use mcptt_radio::load::{Field, Shape};
use mcptt_testkit::{Api, Cluster, Host, Redis};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::{Value, json};
use tokio::task::JoinSet;

const TARGET: Duration = Duration::from_secs(60);
/// A handset that is not ready by then has failed.
const PATIENCE: Duration = Duration::from_secs(180);
const STATION: usize = 20;
const BATTALION: usize = 200;

#[derive(Parser)]
struct Options {
    /// How many handsets start together
    #[arg(long, default_value = "10000")]
    handsets: usize,
    /// The servers to measure
    #[arg(long, value_delimiter = ',', default_value = "serve,cluster")]
    servers: Vec<Kind>,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Kind {
    /// `mcptt serve --data`
    Serve,
    /// A gateway, two nodes, and a Redis that syncs each write, as in Compose
    Cluster,
}

fn main() -> ExitCode {
    let Options { handsets, servers, .. } = Options::parse();
    let maximum = getrlimit(Resource::Nofile).maximum;
    let needed = handsets as u64 + 3000;
    assert!(maximum.is_none_or(|it| it >= needed), "`ulimit -Hn` must be at least {needed}");
    setrlimit(Resource::Nofile, Rlimit { current: Some(needed), maximum }).unwrap();

    println!(
        "{handsets} handsets start together, while 40 talkers are heard by 20 listeners each.\n"
    );
    println!("| Server | Ready | Median | Last | Voice lost | Voice delay, p99 | Grant, p99 |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    let misses = servers.into_iter().filter(|kind| !measure(*kind, handsets)).count();
    println!(
        "\nThe target, all in {TARGET:?} with no voice lost, is {}.",
        if misses == 0 { "met" } else { "missed" }
    );
    ExitCode::from(u8::from(misses > 0))
}

/// Prints one row, and says whether it meets the target.
fn measure(kind: Kind, handsets: usize) -> bool {
    let host = Host::new(env!("CARGO_BIN_EXE_mcptt"));
    write_directory(&host, handsets);
    let (sip, flags) =
        (host.at(5160), format!("--sip {} --groups groups --users users.toml", host.at(5160)));
    let (mut alone, mut cluster) = (None, None);
    let api = match kind {
        Kind::Serve => {
            alone.insert(host.serve(&format!("{flags} --data data --log warn"))).1.clone()
        }
        Kind::Cluster => {
            let redis = Redis::start(&host, host.at(6379), "--appendonly yes --appendfsync always");
            let mut site = Cluster::on(vec![redis], host.clone(), "--log warn").direct();
            site.gateway_flags = vec![flags];
            cluster.insert(site.with(1, 2)).api()
        }
    };
    let mut field = Field::open(host.ip, Shape::new(40, 21, 1.0)).unwrap();
    field
        .join(&|method, path, body| request(&api, method, path, body), "load", &json!({}))
        .unwrap();

    let is_starting = AtomicBool::new(true);
    let (mut times, voice) = std::thread::scope(|threads| {
        let talking =
            threads.spawn(|| field.run(2 * PATIENCE, |_| is_starting.load(Ordering::Relaxed)));
        let times = start_all(handsets, api.address, sip);
        is_starting.store(false, Ordering::Relaxed);
        (times, talking.join().unwrap())
    });
    times.sort();
    let seconds = |time: Option<&Duration>| {
        time.map_or("never".into(), |it| format!("{:.1} s", it.as_secs_f64()))
    };
    let ms = |time: Option<f64>| time.map_or("never".into(), |it| format!("{it:.1} ms"));
    let (heard, last) = (voice.mouth_to_ear, times.get(handsets - 1));
    println!(
        "| {kind:?} | {} | {} | {} | {} of {} | {} | {} |",
        times.len(),
        seconds(times.get(handsets / 2)),
        seconds(last),
        heard.missed,
        heard.count,
        ms(heard.ms.p99),
        ms(voice.request_to_grant.ms.p99),
    );
    last.is_some_and(|last| *last <= TARGET) && heard.missed == 0
}

/// The time that each handset took, of those that became ready.
fn start_all(count: usize, http: SocketAddr, sip: SocketAddr) -> Vec<Duration> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let (began, mut handsets) = (Instant::now(), JoinSet::new());
        for number in 0..count {
            handsets.spawn(async move {
                let started =
                    tokio::time::timeout(PATIENCE, handset::start(number, http, sip)).await;
                // Its socket is kept, so that no other handset gets its port.
                started.unwrap_or(Err("too slow".into())).map(|socket| (began.elapsed(), socket))
            });
        }
        let outcomes = handsets.join_all().await;
        for why in outcomes.iter().filter_map(|it| it.as_ref().err()).take(3) {
            eprintln!("A handset failed: {why}");
        }
        outcomes.into_iter().flatten().map(|(time, _)| time).collect()
    })
}

fn request(api: &Api, method: &str, path: &str, body: Option<Value>) -> Result<Value, String> {
    match api.send(method, path, body.map(|it| it.to_string()).unwrap_or_default()) {
        (200..300, answer) => Ok(answer),
        (status, answer) => Err(format!("{method} {path}: {status} {answer}")),
    }
}

/// Each user is in a station's prearranged group, and in a battalion's chat group.
fn write_directory(host: &Host, users: usize) {
    let user = |n| format!("[[user]]\nid = 'sip:u{n}@bench.example'\npassword = 'p{n}'\n");
    host.write("users.toml", (0..users).map(user).collect::<String>());
    std::fs::create_dir(host.path("groups")).unwrap();
    for (name, size, more) in
        [("station", STATION, "<on-network-invite-members/>"), ("battalion", BATTALION, "")]
    {
        for group in 0..users.div_ceil(size) {
            let members = group * size..users.min((group + 1) * size);
            let list: String =
                members.map(|n| format!("<entry uri='sip:u{n}@bench.example'/>")).collect();
            host.write(
                &format!("groups/{name}{group}.xml"),
                format!("<group><list-service uri='sip:{name}{group}@bench.example'><list>{list}</list>{more}</list-service></group>"),
            );
        }
    }
}
