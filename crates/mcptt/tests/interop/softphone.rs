//! baresip, which knows nothing of MCPTT, listens to a group and talks in it.

use std::f64::consts::TAU;
use std::fs;
use std::net::UdpSocket;

use crate::*;

const RATE: f64 = 8000.0;
/// The samples in a packet.
const FRAME: usize = 160;
/// A whole number of its cycles fit in a packet, so lost packets do not blur it.
const TONE: f64 = 700.0;
/// What its microphone sends.
const OWN_TONE: f32 = 500.0;
const KEYPAD_PORT: u16 = 5555;

/// A baresip without a sound card or a terminal, which answers by itself and records what it decodes.
struct Softphone {
    process: Process,
    host: Host,
    /// Its only name server.
    resolver: UdpSocket,
}

impl Softphone {
    #[track_caller]
    fn register(user: &str, server: &Server, flags: &str) -> Self {
        let host = host();
        let resolver = UdpSocket::bind(host.at(0)).unwrap();
        let (ip, dns, sip) = (host.ip, resolver.local_addr().unwrap(), server.sip);
        // With no STUN, ICE or TURN module, and an address for an interface, it stays on loopback.
        let config = format!(
            "net_interface {ip}\nsip_listen {ip}:{SIP_PORT}\ndns_server {dns}\nrtp_ports 20000-20999\n\
             audio_player aubridge,speaker\naudio_source ausine,{OWN_TONE}\nausrc_srate 48000\nausrc_channels 2\naudio_alert none\n\
             snd_path .\nmodule_path /usr/lib/baresip/modules\nmodule g711.so\nmodule aubridge.so\n\
             module sndfile.so\nmodule cons.so\ncons_listen {ip}:{KEYPAD_PORT}\nmodule ausine.so\nmodule_tmp account.so\nmodule_app menu.so\n"
        );
        host.write("config", config);
        let account = "regint=600;answermode=auto;audio_codecs=PCMU";
        host.write("accounts", format!("<sip:{user}@{sip}>;auth_pass=example-{user};{account}\n"));
        let process = host.run(&format!("stdbuf -oL baresip -4 -s -f . {flags}"));
        process.says("[1 binding]");
        Self { process, host, resolver }
    }

    /// `talker` sends the tone, until half a second of it is in the recording.
    #[track_caller]
    fn hears(&self, talker: &Peer) {
        talker.press(5, "granted");
        let mut sent = 0;
        eventually("the tone in baresip's recording", || {
            talker.send_media(&tone_packet(sent));
            sent += 1;
            // With the pause between checks, this paces the packets.
            pause(10);
            self.recording().chunks_exact(FRAME).filter(|frame| is_tone(frame)).count() >= 25
        });
        self.resolver.set_nonblocking(true).unwrap();
        assert!(self.resolver.recv(&mut [0; 512]).is_err(), "baresip looked up a name");
    }

    fn press(&self, key: &str) {
        let keypad = UdpSocket::bind(self.host.at(0)).unwrap();
        keypad.send_to(key.as_bytes(), self.host.at(KEYPAD_PORT)).unwrap();
    }

    /// Waits until it has played a note of this pitch.
    #[track_caller]
    fn plays(&self, hz: f32) {
        eventually("a tone in baresip's recording", || {
            let samples = self.recording().into_iter().map(|it| it as i16).collect();
            Sound { rate: RATE as u32, samples }.seconds_of(hz) > 0.05
        });
    }

    /// The samples of the WAV file that it is writing, whose header has no length yet.
    fn recording(&self) -> Vec<f64> {
        let mut files = fs::read_dir(self.host.path("")).unwrap().map(|it| it.unwrap().path());
        let file = files.find(|path| path.to_string_lossy().ends_with("-dec.wav"));
        let wav = file.map(|path| fs::read(path).unwrap()).unwrap_or_default();
        let start = wav.windows(4).position(|it| it == b"data").map_or(wav.len(), |at| at + 8);
        let samples = wav.get(start..).unwrap_or_default().chunks_exact(2);
        samples.map(|it| i16::from_le_bytes([it[0], it[1]]).into()).collect()
    }
}

fn phase(sample: usize) -> f64 {
    TAU * TONE * sample as f64 / RATE
}

/// The `nth` RTP packet of the tone, in PCMU.
fn tone_packet(nth: u16) -> Vec<u8> {
    let time = u32::from(nth) * FRAME as u32;
    let header = [&[0x80, 0], &nth.to_be_bytes()[..], &time.to_be_bytes(), &[0, 0, 0, 7]].concat();
    header.into_iter().chain((0..FRAME).map(|at| mu_law(8000.0 * phase(at).sin()))).collect()
}

/// G.711: a sign, a three-bit exponent and a four-bit mantissa, all inverted.
fn mu_law(sample: f64) -> u8 {
    let biased = sample.abs() as u32 + 132;
    let exponent = biased.ilog2() - 7;
    let mantissa = (biased >> (exponent + 3)) & 15;
    !(u32::from(sample < 0.0) << 7 | exponent << 4 | mantissa) as u8
}

/// Whether a frame is loud, and has nearly all its energy at the tone's frequency.
fn is_tone(frame: &[f64]) -> bool {
    let along = |wave: fn(f64) -> f64| -> f64 {
        frame.iter().enumerate().map(|(at, sample)| sample * wave(phase(at))).sum()
    };
    let amplitude = 2.0 * along(f64::sin).hypot(along(f64::cos)) / FRAME as f64;
    let power = frame.iter().map(|sample| sample * sample).sum::<f64>() / FRAME as f64;
    amplitude > 7000.0 && amplitude * amplitude / 2.0 > 0.99 * power
}

#[test]
fn a_softphone_dials_a_chat_group_and_hears_the_talker() {
    let server = Server::start();
    let phone = Softphone::register("scanner", &server, "-e dops");
    phone.process.says("Call established");
    phone.hears(&Peer::join(&server.api, OPS, "console", json!({})));

    phone.process.terminate();
    eventually("its BYE", || members(&server.api, OPS) == ["console"]);
}

#[test]
fn a_softphone_is_invited_to_a_prearranged_call_and_hears_the_caller() {
    let server = Server::start();
    let phone = Softphone::register("scanner", &server, "");
    let mut caller = Radio::new("engine7", server.sip)
        .with("type", "0")
        .with("codec", "PCMU/8000")
        .call("prearranged", "fireground");
    phone.hears(caller.waits().peer());

    caller.cue("LEAVE").ends();
    phone.process.says("session closed");
    server.has_no_calls();
}

#[test]
fn a_softphone_takes_the_floor_with_its_keys_and_is_heard_in_another_codec() {
    // Its voice comes from 127.0.0.1, whichever loopback address it has signalled.
    let server = Server::on(host(), &format!("{USERS} --nat-learning any"));
    let phone = Softphone::register("engine7", &server, "-e dops");
    phone.process.says("Call established");
    phone.press("*");
    phone.plays(350.0);

    let handset =
        Peer::join(&server.api, OPS, "handset", json!({ "codec": "amr_wb", "payload_type": 96 }));
    phone.press("*");
    handset.expect("taken sip:engine7@fire.example");
    phone.plays(1200.0);
    let payloads: Vec<_> = (0..50).map(|_| handset.hear_packet()[12..].to_vec()).collect();
    assert!(Format::AMR_WB.decode(&payloads).seconds_of(OWN_TONE) > 0.7);
    phone.press("#");
    handset.expect("idle");

    phone.press("*");
    handset.expect("taken");
    handset.press(250, "granted");
    phone.plays(500.0);
}
