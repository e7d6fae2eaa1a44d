//! What recording costs, with a hundred talkers at once: the same load without it and with it.

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use mcptt_testkit::{Api, Format, Host, Peer, Sound, still};
use serde_json::{Value, json};

use crate::quantile;

const TALKERS: usize = 100;
const SECONDS: f32 = 20.0;
/// A virtual machine's speed drifts by the minute, so the two take turns, and the median counts.
const ROUNDS: usize = 3;
const FRAME_TIME: Duration = Duration::from_millis(20);

/// What one server made of the load.
struct Round {
    /// Of one core, in percent.
    cpu: f64,
    /// In milliseconds.
    p99: f64,
    lost: usize,
    /// The turns whose WAV file is as long as what was said.
    complete: usize,
    dropped: f64,
    bytes: u64,
}

pub(crate) fn run(host: &Host) {
    println!(
        "\n| {TALKERS} talkers | Recording | Server CPU | Delay, p99 | Lost | Complete | Dropped | Disk a minute |\n\
         |---|---|--:|--:|--:|--:|--:|--:|"
    );
    for format in [Format::AMR_WB, Format::PCMU] {
        let payloads = format.encode(&Sound::speech(format.rate, SECONDS, 1));
        let (mut without, mut with) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            without.push(measure(&host.neighbour(), "", format, &payloads));
            with.push(measure(&host.neighbour(), "--recordings kept", format, &payloads));
        }
        println!("| {} | Off | {} | | | |", format.name, live_figures(&without));
        println!("| {} | On | {} | {} |", format.name, live_figures(&with), stored_figures(&with));
    }
}

fn median(rounds: &[Round], figure: fn(&Round) -> f64) -> f64 {
    quantile(&mut rounds.iter().map(figure).collect::<Vec<_>>(), 0.5)
}

fn live_figures(rounds: &[Round]) -> String {
    let (cpu, p99) = (median(rounds, |it| it.cpu), median(rounds, |it| it.p99));
    let lost: usize = rounds.iter().map(|it| it.lost).sum();
    format!("{cpu:.1}% of a core | {p99:.2} ms | {lost}")
}

fn stored_figures(rounds: &[Round]) -> String {
    let complete: usize = rounds.iter().map(|it| it.complete).sum();
    let dropped: f64 = rounds.iter().map(|it| it.dropped).sum();
    let megabytes = median(rounds, |it| it.bytes as f64) / 1e6 * 60.0 / f64::from(SECONDS);
    format!("{complete} of {} | {dropped} | {megabytes:.1} MB", TALKERS * rounds.len())
}

fn measure(host: &Host, flags: &str, format: Format, payloads: &[Vec<u8>]) -> Round {
    let (server, api) = host.serve(&format!("--log warn {flags}"));
    let calls: Vec<_> = (0..TALKERS).map(|number| call(&api, number, format)).collect();
    let before = server.cpu();
    let mut delays = talk(&calls, format, payloads);
    let cpu = 100.0 * (server.cpu() - before) / f64::from(SECONDS);
    for [talker, _] in &calls {
        talker.release();
        talker.expect("idle");
    }

    let found = api.send("GET", &format!("/v1/recordings?limit={TALKERS}"), "").1;
    let samples = payloads.len() * format.rate as usize / 50;
    let turns = found["recordings"].as_array().unwrap().iter();
    Round {
        cpu,
        lost: TALKERS * payloads.len() - delays.len(),
        p99: quantile(&mut delays, 0.99),
        complete: turns.filter(|turn| recorded_samples(&api, turn) == Some(samples)).count(),
        dropped: api.metric("mcptt_recordings_dropped_total"),
        bytes: disk_bytes(&host.path("kept")),
    }
}

/// A call's talker, who has the floor, and its listener.
fn call(api: &Api, number: usize, format: Format) -> [Peer; 2] {
    let call = format!("call-{number}");
    api.must("PUT", &call, still());
    let fields = json!({ "codec": format.name, "payload_type": 96 });
    let peers = ["talker", "listener"].map(|name| Peer::join(api, &call, name, fields.clone()));
    peers[0].press(0, "granted");
    peers
}

/// The delay of each packet that reaches a listener, in milliseconds. The talkers are spread evenly
/// over each 20 ms, as real ones would be.
fn talk(calls: &[[Peer; 2]], format: Format, payloads: &[Vec<u8>]) -> Vec<f64> {
    let start = Instant::now() + Duration::from_millis(200);
    scope(|scope| {
        let listen = |[_, listener]: &[Peer; 2]| {
            let socket = listener.media.try_clone().unwrap();
            socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
            scope.spawn(move || {
                let (mut packet, mut arrivals) = ([0; 2048], Vec::new());
                while arrivals.len() < payloads.len() && socket.recv(&mut packet).is_ok() {
                    let nth = u16::from_be_bytes([packet[2], packet[3]]);
                    arrivals.push((usize::from(nth), Instant::now()));
                }
                arrivals
            })
        };
        let listeners: Vec<_> = calls.iter().map(listen).collect();
        let mut sent = vec![Vec::new(); calls.len()];
        for (nth, payload) in payloads.iter().enumerate() {
            let packet = format.packet(96, 7, nth, payload);
            for (at, [talker, _]) in calls.iter().enumerate() {
                let due = start + FRAME_TIME * (nth * TALKERS + at) as u32 / TALKERS as u32;
                sleep(due.saturating_duration_since(Instant::now()));
                sent[at].push(Instant::now());
                talker.send_media(&packet);
            }
        }
        let delays = listeners.into_iter().zip(sent).flat_map(|(listener, sent)| {
            let arrivals = listener.join().unwrap().into_iter();
            arrivals.map(move |(nth, arrived)| 1000.0 * (arrived - sent[nth]).as_secs_f64())
        });
        delays.collect()
    })
}

fn recorded_samples(api: &Api, turn: &Value) -> Option<usize> {
    let path = turn["audio"].as_str().filter(|_| turn["voice"] == "recorded")?;
    let wav = api.exchange("GET", path, "")?.into_body().read_to_vec().ok()?;
    Some(Sound::from_wav(&wav).samples.len())
}

/// The blocks that the files of each hour take.
fn disk_bytes(recordings: &Path) -> u64 {
    let entries = |directory: &Path| std::fs::read_dir(directory).into_iter().flatten().flatten();
    let files = entries(recordings).flat_map(|hour| entries(&hour.path()));
    files.map(|file| file.metadata().unwrap().blocks() * 512).sum()
}
