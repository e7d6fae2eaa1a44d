//! What conversion adds to a talker's delay, and its CPU, with a talker in as many calls as may be converted.

use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use mcptt_gateway::{CONVERSION_THREAD, CONVERTED_CALLS_A_THREAD as CALLS};
use mcptt_testkit::{Api, Format, Host, Peer, Sound, still};
use serde_json::json;

use crate::quantile;

const SECONDS: f32 = 8.0;
const FRAME_TIME: Duration = Duration::from_millis(20);

pub(crate) fn run(host: &Host) {
    println!(
        "\n| Talker | Listeners | Delay | p99 | Lost | CPU for each talker |\n|---|---|--:|--:|--:|--:|"
    );
    let rows: [(Format, &[Format]); 6] = [
        (Format::AMR_WB, &[Format::AMR_WB]),
        (Format::AMR_WB, &[Format::AMR_WB_ALIGNED]),
        (Format::AMR_WB, &[Format::PCMU]),
        (Format::PCMU, &[Format::AMR]),
        (Format::PCMU, &[Format::AMR_WB]),
        (Format::PCMU, &[Format::AMR_WB, Format::AMR_WB_ALIGNED, Format::AMR, Format::PCMA]),
    ];
    for (talker, listeners) in rows {
        let (server, api) = host.serve("--media-threads 1");
        let calls: Vec<_> =
            (0..CALLS).map(|number| call(&api, number, talker, listeners)).collect();
        let mut delays = talk(&calls, talker);
        let lost = CALLS * (50.0 * SECONDS) as usize - delays.len();
        let [median, p99] = [0.5, 0.99].map(|share| quantile(&mut delays, share));
        let share = 100.0 * server.cpu_of(CONVERSION_THREAD) / f64::from(SECONDS) / CALLS as f64;
        let names: Vec<_> = listeners.iter().map(|format| format.name).collect();
        println!(
            "| {} | {} | {median:.1} ms | {p99:.1} ms | {lost} | {share:.1}% of a core |",
            talker.name,
            names.join(", ")
        );
    }
}

/// A call's talker, who has the floor, and then its listeners.
fn call(api: &Api, number: usize, talker: Format, listeners: &[Format]) -> Vec<Peer> {
    let call = format!("call-{number}");
    api.must("PUT", &call, still());
    let join = |(at, format): (usize, &Format)| {
        Peer::join(
            api,
            &call,
            &format!("p{at}"),
            json!({ "codec": format.name, "payload_type": 96 }),
        )
    };
    let peers: Vec<_> = [&talker].into_iter().chain(listeners).enumerate().map(join).collect();
    peers[0].press(0, "granted");
    peers
}

/// The delay of each packet that reaches each call's first listener, in milliseconds. All talkers
/// send at the same instant, which is the worst case.
fn talk(calls: &[Vec<Peer>], format: Format) -> Vec<f64> {
    let payloads = format.encode(&Sound::speech(format.rate, SECONDS, 1));
    let start = Instant::now() + Duration::from_millis(200);
    let due = |nth: u32| start + FRAME_TIME * nth;
    scope(|scope| {
        let listen = |call: &Vec<Peer>| {
            let socket = call[1].media.try_clone().unwrap();
            socket.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
            scope.spawn(move || {
                let (mut packet, mut delays) = ([0; 2048], Vec::new());
                while socket.recv(&mut packet).is_ok() {
                    let nth = u16::from_be_bytes([packet[2], packet[3]]);
                    delays.push(1000.0 * due(nth.into()).elapsed().as_secs_f64());
                }
                delays
            })
        };
        let listeners: Vec<_> = calls.iter().map(listen).collect();
        for (nth, payload) in payloads.iter().enumerate() {
            sleep(due(nth as u32).saturating_duration_since(Instant::now()));
            calls.iter().for_each(|call| call[0].send_media(&format.packet(96, 7, nth, payload)));
        }
        listeners.into_iter().flat_map(|listener| listener.join().unwrap()).collect()
    })
}
