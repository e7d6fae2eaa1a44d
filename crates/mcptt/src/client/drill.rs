//! `mcptt drill`: one radio talks, one waits in the queue and one listens, while you break things.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, value_parser};
use mcptt_proto::CallId;
use mcptt_radio::{ClientConfig, Notification, Observation, Radio};
use mcptt_wire::Ssrc;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, sleep_until};

use super::api::{Api, Server, call_path, if_found, participant_path};
use super::diagnosis::Drops;
use super::joining::{is_running_here, join};
use crate::output::{note, say};

/// The talker, the one that waits, and the listener.
const CREW: [&str; 3] = ["engine7", "medic2", "ladder3"];
/// The participant type of a drill's radios.
const MARK: &str = "drill";
const FRAME_MS: u64 = 20;
/// Time for what has been sent to arrive.
const SETTLE: Duration = Duration::from_millis(300);

#[derive(Args)]
pub(crate) struct Drill {
    #[command(flatten)]
    server: Server,
    /// The call to create, and to end afterwards
    #[arg(long, default_value = "drill")]
    call: CallId,
    /// How long to talk
    #[arg(long, default_value = "10", value_parser = value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// How many milliseconds of voice may be lost
    #[arg(long, default_value = "0")]
    allow_ms: u64,
}

/// What the radios have seen.
#[derive(Default)]
struct Tally {
    spoken: AtomicU64,
    heard: AtomicU64,
    next_granted: AtomicU64,
}

pub(crate) async fn drill(settings: Drill) -> Result<()> {
    let (api, path) = (settings.server.connect()?, call_path(settings.call.as_str()));
    end_abandoned(&api, &path, &settings.call).await?;
    // T2 must outlast the talker. If the drill is killed, T1 and then T4 end its call.
    let call = json!({ "timers_ms": { "t2": (settings.seconds + 60) * 1000 }, "on_inactivity": "release" });
    let created = api.json("PUT", path.clone(), Some(call)).await?;
    ensure!(created["participants"] == 0, "the call {} is in use", settings.call);
    let result = talk(&api, &path, &settings).await;
    let ended = api.json("DELETE", path, None).await;
    result.and(ended.map(drop))
}

/// Ends the call of an earlier drill that was killed. Any other call of that name is left alone.
async fn end_abandoned(api: &Api, path: &str, call: &CallId) -> Result<()> {
    let found = api.json("GET", format!("{path}/participants"), None).await;
    let found = if_found(found)?.unwrap_or_default();
    let participants = found["participants"].as_array().map_or(&[][..], Vec::as_slice);
    let abandoned = |it: &Value| it["participant_type"] == MARK && !is_running_here(it);
    ensure!(participants.iter().all(abandoned), "the call {call} is in use");
    if !participants.is_empty() {
        api.json("DELETE", path.into(), None).await?;
    }
    Ok(())
}

async fn talk(api: &Api, path: &str, settings: &Drill) -> Result<()> {
    let tally = Arc::new(Tally::default());
    let mut radios = Vec::new();
    let mut server_floor = None;
    let mut drops = Drops::read(api).await;
    let talker = Ssrc(fastrand::u32(1..u32::MAX - 3));
    for (name, ssrc) in CREW.into_iter().zip((talker.0..).map(Ssrc)) {
        let fields = json!({
            "mcptt_id": format!("sip:{name}@fire.example"),
            "ssrc": ssrc.0,
            "participant_type": MARK,
            "queueing": true,
        });
        let (sockets, server) =
            join(api, &participant_path(settings.call.as_str(), name), fields).await?;
        server_floor = Some(server.0);
        let tally = Arc::clone(&tally);
        radios.push(Radio::start(sockets, server, ClientConfig::new(ssrc), move |observation| {
            let counter = match (name, observation) {
                ("engine7", Observation::Spoke { .. }) => &tally.spoken,
                ("ladder3", Observation::Heard { ssrc, .. }) if ssrc == talker => &tally.heard,
                ("medic2", Observation::Notified(Notification::Granted(_))) => &tally.next_granted,
                _ => return,
            };
            counter.fetch_add(1, Relaxed);
        }));
    }
    for radio in &radios[..2] {
        sleep(SETTLE).await;
        radio.press(None);
    }

    let started = Instant::now();
    for second in 1..=settings.seconds {
        sleep_until(started + Duration::from_secs(second)).await;
        let asked =
            tokio::time::timeout(Duration::from_millis(900), api.json("GET", path.into(), None));
        let floor = match asked.await {
            Ok(Ok(call)) => {
                let (owner, epoch) = (&call["owner"], &call["epoch"]);
                let (talker, next) = (&call["talkers"][0], &call["queue"][0]["participant"]);
                format!("owner {owner} (epoch {epoch}), talking {talker}, next {next}")
            }
            _ => "the API does not answer".into(),
        };
        say(format_args!("{second:3} s  heard {:5} packets; {floor}", tally.heard.load(Relaxed)));
    }

    let early = tally.next_granted.load(Relaxed);
    radios[0].release();
    sleep(SETTLE).await;
    let (spoken, heard) = (tally.spoken.load(Relaxed), tally.heard.load(Relaxed));
    let lost = spoken.saturating_sub(heard);
    say(format_args!(
        "engine7 sent {spoken} voice packets, and ladder3 heard {heard}: {lost} lost"
    ));
    if spoken == 0 || lost > 0 {
        drops.explain(server_floor.filter(|_| heard == 0)).await.iter().for_each(note);
    }
    ensure!(spoken > 0, "engine7 was never granted the floor");
    ensure!(early == 0, "engine7 lost the floor before it let go");
    ensure!(tally.next_granted.load(Relaxed) == 1, "medic2 was not granted the floor in its turn");
    say(format_args!("medic2 kept its place in the queue, and was granted the floor"));
    ensure!(lost * FRAME_MS <= settings.allow_ms, "{} ms of voice were lost", lost * FRAME_MS);
    Ok(())
}
