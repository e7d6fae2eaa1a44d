//! `--demo`: three simulated radios on real sockets, and a timeline of what they are told.

mod chatter;
mod morse;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use mcptt_floor::Profile;
use mcptt_gateway::CallControl;
use mcptt_proto::CallId;
use mcptt_proto::control::{Join, NewCall, Transport};
use mcptt_radio::{ClientConfig, Notification, Observation, Radio, Sockets};
use mcptt_wire::Ssrc;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use self::morse::Morse;
use crate::output::say;

/// Each radio's name and highest floor priority. 200 and above pre-empts.
const CREW: [(&str, u8); 3] = [("engine7", 5), ("medic2", 5), ("chief", 250)];
/// The pitch of each one's voice, in Hz.
const PITCHES: [f32; 3] = [600.0, 800.0, 450.0];
/// Far more than the radios observe between two reads.
const MAX_OBSERVATIONS: usize = 4096;

pub(crate) fn call() -> CallId {
    "demo".parse().expect("it is a valid ID")
}

/// Plays the script. The radios then stay in their call, and talk to whoever joins it from a browser.
pub(crate) async fn run(control: &CallControl, ip: IpAddr, url: &str) -> Result<()> {
    let call = call();
    control.create(&call, NewCall::default()).await?;
    let (observe, observed) = mpsc::channel(MAX_OBSERVATIONS);
    let mut timeline =
        Timeline { started: Instant::now(), observed, spoke: [0; 3], heard: BTreeMap::new() };
    let mut radios = Vec::new();
    for (number, (name, _)) in CREW.iter().enumerate() {
        let (sockets, server) = join(control, &call, ip, number).await?;
        timeline.print(name, format_args!("joins from {}", sockets.floor_addr()));
        let observe = observe.clone();
        let observer = move |observation| drop(observe.try_send((number, observation)));
        let mut config = ClientConfig::new(ssrc(number));
        config.payload_type = morse::PAYLOAD_TYPE;
        let radio = Radio::start(sockets, server, config, observer);
        radio.attach(Morse::new(name, PITCHES[number]));
        radios.push(radio);
    }

    let [engine7, medic2, chief] = [0, 1, 2];
    let script = [(engine7, true), (medic2, true), (chief, true), (chief, false), (medic2, false)];
    timeline.follow(Duration::from_millis(200)).await;
    for (number, presses) in script {
        let (name, priority) = CREW[number];
        say(format_args!(""));
        if presses {
            timeline.print(name, format_args!("presses the button, with priority {priority}"));
            radios[number].press(Some(priority));
        } else {
            timeline.print(name, format_args!("lets go"));
            radios[number].release();
        }
        timeline.follow(Duration::from_millis(700)).await;
    }
    timeline.sum_up();
    say(format_args!("\nStill serving, until Ctrl-C. Try:"));
    say(format_args!("  {url}/radio in two browser tabs, to talk\n  {url} for the console"));
    say(format_args!("  curl {url}/v1/calls/demo\n  curl {url}/metrics"));
    drop(timeline);
    chatter::run(control, &call, &radios).await
}

fn ssrc(number: usize) -> Ssrc {
    Ssrc(1000 + number as u32)
}

async fn join(
    control: &CallControl,
    call: &CallId,
    ip: IpAddr,
    number: usize,
) -> Result<(Sockets, (SocketAddr, SocketAddr))> {
    let (name, priority) = CREW[number];
    let sockets = Sockets::bind(ip).await?;
    let mut profile = Profile::new(format!("sip:{name}@fire.example"));
    (profile.queueing, profile.max_priority) = (true, Some(priority));
    let mut transport = Transport::default();
    (transport.floor, transport.media) = (Some(sockets.floor_addr()), Some(sockets.media_addr()));
    transport.payload_type = Some(morse::PAYLOAD_TYPE);
    let view = control.join(call, Join::new(name.parse()?, profile, transport)).await?;
    // Not the advertised address, which may be a NAT's.
    let server = view.local.context("no ports were given")?;
    Ok((sockets, ((ip, server.floor.port()).into(), (ip, server.media.port()).into())))
}

struct Timeline {
    started: Instant,
    observed: mpsc::Receiver<(usize, Observation)>,
    spoke: [usize; CREW.len()],
    /// Voice packets, by talker and listener.
    heard: BTreeMap<(u32, usize), usize>,
}

impl Timeline {
    async fn follow(&mut self, time: Duration) {
        let end = Instant::now() + time;
        while let Ok(Some((number, observation))) = timeout_at(end, self.observed.recv()).await {
            match observation {
                Observation::Notified(what) => {
                    self.print(CREW[number].0, format_args!("<- {}", describe(&what)))
                }
                Observation::Spoke { .. } => self.spoke[number] += 1,
                Observation::Heard { ssrc, .. } => {
                    *self.heard.entry((ssrc.0, number)).or_default() += 1
                }
                _ => {}
            }
        }
    }

    fn print(&self, who: &str, what: std::fmt::Arguments<'_>) {
        say(format_args!("{:6.3} s  {who:8} {what}", self.started.elapsed().as_secs_f64()));
    }

    fn sum_up(&self) {
        say(format_args!(""));
        for (talker, (name, _)) in CREW.iter().enumerate() {
            let listeners = self.heard.iter().filter(|((from, _), _)| *from == ssrc(talker).0);
            let heard = listeners.map(|((_, by), count)| format!("{} heard {count}", CREW[*by].0));
            let (spoke, heard) = (self.spoke[talker], Vec::from_iter(heard).join(", "));
            say(format_args!("{name} sent {spoke} voice packets; {heard}"));
        }
    }
}

pub(crate) fn describe(notification: &Notification) -> String {
    match notification {
        Notification::Granted(_) => "Floor Granted: it talks".into(),
        Notification::Denied(cause) => format!("Floor Deny {cause}"),
        Notification::Queued(position) => format!("queued at position {position}"),
        Notification::Cancelled => "its request was cancelled".into(),
        Notification::Revoked(cause) => format!("Floor Revoke {cause}"),
        Notification::Taken(Some(talker)) => format!("Floor Taken by {}", talker.escape_debug()),
        Notification::Taken(None) => "Floor Taken".into(),
        Notification::Idle => "Floor Idle".into(),
        _ => "no answer".into(),
    }
}
