//! Recordings as dispatchers meet them: what was said, found again and played, on real processes.

mod access;
mod disk;
mod faults;
mod merged;
mod searching;
mod stored_format;
mod turns;

pub(crate) use mcptt_testkit::*;
pub(crate) use serde_json::{Value, json};

const RECORDING: &str = "--recordings kept";
/// Lets a test say minutes of voice in a moment.
const UNPOLICED: &str = "--talker-rate 1000000";
const PAYLOAD_TYPE: u8 = 96;

fn host() -> Host {
    Host::new(env!("CARGO_BIN_EXE_mcptt"))
}

/// A cluster whose gateways each have a directory of their own.
fn cluster(gateways: usize, nodes: usize) -> Cluster {
    let mut cluster = Cluster::on_redis(host(), "").direct();
    cluster.gateway_flags = (0..gateways).map(|n| format!("--recordings kept-{n}")).collect();
    cluster.with(gateways, nodes)
}

/// Creates a call on each of a cluster's two gateways, and returns their IDs.
fn call_on_each_gateway(api: &Api) -> [String; 2] {
    [0, 1].map(|gateway| {
        let mut names = (0..).map(|n| format!("call-{gateway}-{n}"));
        let is_there = |name: &String| {
            api.must("PUT", name, still())["gateway"] == format!("gateway-{gateway}")
        };
        names.find(is_there).unwrap()
    })
}

#[track_caller]
fn join(api: &Api, call: &str, name: &str, format: Format) -> Peer {
    Peer::join(api, call, name, json!({ "codec": format.name, "payload_type": PAYLOAD_TYPE }))
}

/// Creates `call`, with `a` and `b` in it, who speak PCMU.
#[track_caller]
fn pair(api: &Api, call: &str) -> [Peer; 2] {
    api.must("PUT", call, still());
    ["a", "b"].map(|name| join(api, call, name, Format::PCMU))
}

/// Some speech, as a radio sends it.
struct Speech {
    format: Format,
    payloads: Vec<Vec<u8>>,
}

impl Speech {
    /// In PCMU, whose recording must be right to the last sample.
    fn new(seconds: f32, seed: u64) -> Self {
        Self::of(Format::PCMU, &Sound::speech(Format::PCMU.rate, seconds, seed))
    }

    fn of(format: Format, sound: &Sound) -> Self {
        Self { format, payloads: format.encode(sound) }
    }

    fn packets(&self) -> Vec<Vec<u8>> {
        let numbered = self.payloads.iter().enumerate();
        numbered.map(|(nth, payload)| self.format.packet(PAYLOAD_TYPE, 7, nth, payload)).collect()
    }

    fn sound(&self) -> Sound {
        self.format.decode(&self.payloads)
    }

    /// `talker` takes the floor, says all of it, and lets go.
    #[track_caller]
    fn take_turn(&self, talker: &Peer, listener: &Peer) {
        talker.press(0, "granted");
        say(&self.packets(), talker, listener);
        finish(talker);
    }

    /// Checks that `turn`'s WAV file holds this and no more.
    #[track_caller]
    fn is_played_by(&self, api: &Api, turn: &Value) {
        let (played, said) = (play(api, turn), self.sound());
        assert!(played == said, "{} s played of {} s: {turn}", played.seconds(), said.seconds());
    }
}

/// Packets that take much room, each with 0.2 s of PCMU.
fn large_packets(count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|nth| Format::PCMU.packet(PAYLOAD_TYPE, 7, 10 * nth, &[0x55; 1600])).collect()
}

/// Sends each packet once `listener` has heard the one before.
#[track_caller]
fn say(packets: &[Vec<u8>], talker: &Peer, listener: &Peer) {
    for packet in packets {
        talker.send_media(packet);
        assert_eq!(listener.hear_packet()[12..], packet[12..]);
    }
}

#[track_caller]
fn finish(talker: &Peer) {
    talker.release();
    talker.expect("idle");
}

#[track_caller]
fn page(api: &Api, query: &str) -> Value {
    let (status, page) = api.send("GET", &format!("/v1/recordings?{query}"), "");
    assert_eq!(status, 200, "{page}");
    page
}

/// The turns that `query` finds, the newest first.
#[track_caller]
fn found(api: &Api, query: &str) -> Vec<Value> {
    page(api, query)["recordings"].as_array().unwrap().clone()
}

/// A call's floor record.
#[track_caller]
fn record(api: &Api, call: &str) -> Vec<Value> {
    let response = api.exchange("GET", &format!("/v1/calls/{call}/record"), "").unwrap();
    assert_eq!(response.status(), 200);
    let text = response.into_body().read_to_string().unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn play(api: &Api, turn: &Value) -> Sound {
    let path = turn["audio"].as_str().unwrap_or_else(|| panic!("no audio: {turn}"));
    let response = api.exchange("GET", path, "").unwrap();
    assert_eq!(response.status(), 200);
    assert_eq!(response.headers()["content-type"], "audio/wav");
    Sound::from_wav(&response.into_body().into_with_config().read_to_vec().unwrap())
}

/// These fields of each turn, as words.
fn summary(turns: &[Value], fields: &[&str]) -> Vec<String> {
    let word = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let line = |turn: &Value| fields.iter().map(|it| word(&turn[it])).collect::<Vec<_>>().join(" ");
    turns.iter().map(line).collect()
}

fn dropped(api: &Api) -> f64 {
    api.metric("mcptt_recordings_dropped_total")
}

/// Where in `directory` a turn's voice is stored.
fn voice_file(directory: &std::path::Path, turn: &Value) -> std::path::PathBuf {
    let hour = &turn["from"].as_str().unwrap()[.."2026-12-24T21".len()];
    directory.join(hour).join(format!("{}.voice", turn["recording"].as_str().unwrap()))
}
