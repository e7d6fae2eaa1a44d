//! `mcptt cluster`: its processes, and taking one out of service.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use clap::{Args, Subcommand, value_parser};
use mcptt_proto::ProcessId;
use serde_json::{Value, json};

use super::api::{Api, segment};
use crate::output::{self, plain};

const POLL_EVERY: Duration = Duration::from_millis(200);

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the nodes and gateways, with their calls
    Status,
    /// Move a node's or a gateway's calls to the others, and give it no new ones
    Drain(Drain),
}

#[derive(Args)]
pub(crate) struct Drain {
    /// The node's or gateway's ID
    id: ProcessId,
    /// It is a gateway, though a node has the same ID
    #[arg(long)]
    gateway: bool,
    /// Let it take calls again
    #[arg(long)]
    undo: bool,
    /// How long to wait until it has no calls; 0 does not wait
    #[arg(long, value_name = "SECONDS", default_value = "60", conflicts_with = "undo", value_parser = value_parser!(u64).range(..=86_400))]
    wait: u64,
}

pub(crate) fn run(api: &Api, action: Action, json: bool) -> Result<()> {
    match action {
        Action::Status if json => output::json(&api.get("/v1/cluster")?),
        Action::Status => status(&api.get("/v1/cluster")?),
        Action::Drain(settings) => drain(api, &settings, json),
    }
}

fn status(cluster: &Value) -> Result<()> {
    let mut rows = vec![["ROLE", "ID", "CALLS", "STATE", "STANDBYS"].map(String::from).to_vec()];
    for (role, field) in [("node", "nodes"), ("gateway", "gateways")] {
        for it in cluster[field].as_array().into_iter().flatten() {
            let state = if it["draining"] == true { "draining" } else { "up" };
            let standbys = it["standbys"].as_u64().map(|it| it.to_string()).unwrap_or_default();
            let [id, calls] = ["id", "calls"].map(|field| plain(&it[field]));
            rows.push(vec![role.into(), id, calls, state.into(), standbys]);
        }
    }
    output::table(&rows)
}

fn drain(api: &Api, Drain { id, gateway, undo, wait }: &Drain, json: bool) -> Result<()> {
    let cluster = api.get("/v1/cluster")?;
    let has = |role| named(&cluster, role, id).next().is_some();
    let role = if *gateway || has("gateways") && !has("nodes") { "gateways" } else { "nodes" };
    let path = format!("/v1/cluster/{role}/{}/drain", segment(id.as_str()));
    api.text(if *undo { "DELETE" } else { "PUT" }, &path, None)?;
    let waits = !undo && *wait > 0;
    let deadline = Instant::now() + Duration::from_secs(if waits { *wait } else { 0 });
    let calls = loop {
        // The drain goes on without us, so a failed look is worth another.
        match calls_of(api, role, id) {
            Ok(0) => break 0,
            last if Instant::now() >= deadline => break last?,
            _ => std::thread::sleep(POLL_EVERY),
        }
    };
    if waits && calls > 0 {
        bail!("{id} still has {calls} calls after {wait} s, and goes on draining");
    }
    let said = match (undo, calls) {
        (true, _) => format!("{id} takes calls again"),
        (_, 0) => format!("{id} has no calls, and takes none"),
        _ => format!("{id} is draining; calls left: {calls}"),
    };
    output::done(json, json!({ "id": id.as_str(), "draining": !undo, "calls": calls }), said)
}

/// A process that has gone has none.
fn calls_of(api: &Api, role: &str, id: &ProcessId) -> Result<u64> {
    let cluster = api.get("/v1/cluster")?;
    Ok(named(&cluster, role, id).filter_map(|it| it["calls"].as_u64()).sum())
}

fn named<'a>(cluster: &'a Value, role: &str, id: &'a ProcessId) -> impl Iterator<Item = &'a Value> {
    cluster[role].as_array().into_iter().flatten().filter(|it| it["id"] == id.as_str())
}
