//! `mcptt load`: many radios talk through a server, and their experience is reported.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Args, value_parser};
use mcptt_radio::load::{Field, MEAN_BURST, Report, Shape};
use serde_json::{Value, json};
use tokio::runtime::Handle;

use super::api::{Api, Server, call_path, participant_path};
use super::diagnosis::Drops;
use super::joining::join;
use crate::output::{note, say};
use crate::server::Stop;

const MAX_RADIOS: usize = 1_000_000;
/// If the generator is killed, T4 ends its calls this long after the run would have ended.
const ABANDONED_AFTER: u64 = 600;

#[derive(Args)]
pub(crate) struct Load {
    #[command(flatten)]
    server: Server,
    /// How many calls to create
    #[arg(long, value_name = "N", default_value = "100", value_parser = value_parser!(u32).range(1..))]
    calls: u32,
    /// How many radios each has
    #[arg(long, value_name = "N", default_value = "20", value_parser = value_parser!(u16).range(2..=20_000))]
    size: u16,
    /// The share of the calls that have a talker, from 0 to 1
    #[arg(long, value_name = "SHARE", default_value = "0.1", value_parser = share)]
    talking: f64,
    /// How many of the calls are emergency calls, which are reported apart
    #[arg(long, value_name = "N", default_value = "0")]
    emergencies: u32,
    /// The mean length of a talk burst
    #[arg(long, value_name = "MS", default_value_t = MEAN_BURST.as_millis() as u64, value_parser = value_parser!(u64).range(200..=20_000))]
    burst_ms: u64,
    /// How long to talk
    #[arg(long, value_name = "N", default_value = "30", value_parser = value_parser!(u64).range(1..=43_200))]
    seconds: u64,
    /// Decides who talks when
    #[arg(long, value_name = "N", default_value = "1")]
    seed: u64,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|it| (0.0..=1.0).contains(it)).ok_or("expected a number from 0 to 1")
}

pub(crate) async fn load(settings: Load) -> Result<()> {
    let (mut stop, stopped) = (Stop::listen()?, Arc::new(AtomicBool::new(false)));
    let mut run = tokio::task::spawn_blocking({
        let stopped = Arc::clone(&stopped);
        move || run(&settings, &stopped)
    });
    tokio::select! {
        outcome = &mut run => return outcome?,
        () = stop.asked() => stopped.store(true, Ordering::Relaxed),
    }
    eprintln!("Stopping: ending the calls");
    tokio::select! {
        outcome = run => outcome?,
        () = stop.asked() => std::process::exit(1),
    }
}

fn run(settings: &Load, stopped: &AtomicBool) -> Result<()> {
    let (calls, size) = (settings.calls as usize, usize::from(settings.size));
    ensure!(calls * size <= MAX_RADIOS, "one process runs at most {MAX_RADIOS} radios");
    ensure!(settings.emergencies <= settings.calls, "--emergencies is more than --calls");
    let Load { talking, emergencies, burst_ms, seed, .. } = *settings;
    let burst = Duration::from_millis(burst_ms);
    let shape = Shape { calls, size, talking, emergencies: emergencies as usize, burst, seed };
    let api = settings.server.connect()?;
    api.text("GET", "/v1/calls?limit=1", None)?;
    // Random, so that generators can run side by side, and no call of anyone else's is touched.
    let prefix = format!("load-{:08x}", fastrand::u32(..));
    let runtime = Handle::current();
    let (own_ip, server_floor) = runtime.block_on(find_path(&api, &format!("{prefix}-probe")))?;
    let mut field = Field::open(own_ip, shape).context("the radios' sockets")?;
    let mut drops = runtime.block_on(Drops::read(&api));

    let started = Instant::now();
    eprintln!("Joining {} radios to the calls {prefix}-*", calls * size);
    let call = json!({ "timers_ms": { "t4": (settings.seconds + ABANDONED_AFTER) * 1000 }, "on_inactivity": "release" });
    let unless_stopped = |method: &str, path: &str, body| match stopped.load(Ordering::Relaxed) {
        true => Err("stopped before all radios had joined".to_owned()),
        false => request(&api, method, path, body),
    };
    let report = field.join(&unless_stopped, &prefix, &call).map(|()| {
        eprintln!("Joined in {:.1} s", started.elapsed().as_secs_f64());
        field.run(Duration::from_secs(settings.seconds), |report| {
            show_progress(report);
            !stopped.load(Ordering::Relaxed)
        })
    });
    match &report {
        Ok(report) if settings.json => say(format_args!("{:#}", json!(report))),
        Ok(report) => say(format_args!("\n{report}")),
        Err(_) => {}
    }
    if let Ok(Report { request_to_grant: grants, mouth_to_ear: voice, .. }) = &report
        && grants.missed + voice.missed > 0
    {
        let unanswered = (grants.missed == grants.count).then_some(server_floor);
        runtime.block_on(drops.explain(unanswered)).iter().for_each(note);
    }

    // A server that has stopped answering is not asked about every call in turn.
    let gone = AtomicBool::new(false);
    let unless_gone = |method: &str, path: &str, _| match gone.load(Ordering::Relaxed) {
        true => Err(String::new()),
        false => api.text(method, path, None).map(Value::String).map_err(|error| {
            gone.fetch_or(super::api::status(&error) != Some(404), Ordering::Relaxed);
            error.to_string()
        }),
    };
    let left = field.end(&unless_gone, &prefix);
    let report = report.map_err(|why| anyhow!(why))?;
    ensure!(left == 0, "{left} of the calls could not be ended; their T4 will end them");
    ensure!(
        report.meets_ts_22_179 || talking == 0.0,
        "the run does not show that TS 22.179 is met"
    );
    Ok(())
}

/// The address from which radios reach the server's ports, and one of those. Only a join shows them.
async fn find_path(api: &Api, call: &str) -> Result<(IpAddr, SocketAddr)> {
    api.json("PUT", call_path(call), Some(json!({ "on_inactivity": "release" }))).await?;
    let fields = json!({ "mcptt_id": "sip:probe@load.example" });
    let joined = join(api, &participant_path(call, "probe"), fields).await;
    api.json("DELETE", call_path(call), None).await?;
    joined.map(|(sockets, (floor, _))| (sockets.media_addr().ip(), floor))
}

fn request(api: &Api, method: &str, path: &str, body: Option<Value>) -> Result<Value, String> {
    let text = api.text(method, path, body.as_ref()).map_err(|error| format!("{error:#}"))?;
    Ok(serde_json::from_str(&text).unwrap_or_default())
}

fn show_progress(Report { seconds, request_to_grant: grants, mouth_to_ear: voice, .. }: &Report) {
    let p95 = |ms: Option<f64>| ms.map_or("-".into(), |ms| format!("{ms:.2}"));
    eprintln!(
        "{seconds:5.0} s  {} presses, {} not granted, p95 {} ms;  {} packets heard, p95 {} ms",
        grants.count,
        grants.missed,
        p95(grants.ms.p95),
        voice.count,
        p95(voice.ms.p95)
    );
}
