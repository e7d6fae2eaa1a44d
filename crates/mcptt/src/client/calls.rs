//! `mcptt calls`: looking at calls, and ending them.

use std::io::{IsTerminal, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use mcptt_cluster::CallId;
use mcptt_wire::RevokeCause;
use serde_json::{Value, json};

use super::api::{Api, Server, call_path};
use super::watch::watch;
use crate::output::{self, plain};

#[derive(Args)]
pub(crate) struct Calls {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    server: Server,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Action {
    /// List every call
    List,
    /// Show a call's talkers, queue and participants
    Show {
        /// The call's ID
        call: CallId,
    },
    /// Print events as they happen, until stopped
    Watch {
        /// The call's ID [default: all calls]
        call: Option<CallId>,
    },
    /// End a call
    End {
        /// The call's ID
        call: CallId,
    },
    /// Print who held the floor when, and why it ended, as JSON lines
    Record {
        /// The call's ID
        call: CallId,
    },
    /// Save a call's floor messages for Wireshark
    Pcap {
        /// The call's ID
        call: CallId,
        /// The file to write, or - for standard output
        #[arg(long, short, value_name = "FILE")]
        output: PathBuf,
    },
}

pub(crate) fn calls(Calls { action, server, json }: Calls) -> Result<()> {
    let api = server.connect()?;
    match action {
        Action::List => list(&api, json),
        Action::Show { call } => show(&api, &call_path(call.as_str()), json),
        Action::Watch { call } => watch(&api, call.as_ref().map(CallId::as_str), json),
        Action::End { call } => {
            api.text("DELETE", &call_path(call.as_str()), None)?;
            match json {
                true => output::json(&json!({ "id": call.as_str(), "ended": true })),
                false => output::line(format_args!("Ended {call}")),
            }
        }
        Action::Record { call } => {
            let record = api.text("GET", &(call_path(call.as_str()) + "/record"), None)?;
            record.lines().try_for_each(output::line)
        }
        Action::Pcap { call, output } => pcap(&api, &call, &output, json),
    }
}

fn list(api: &Api, json: bool) -> Result<()> {
    let calls = api.pages("/v1/calls", "calls")?;
    if json {
        return output::json(&json!({ "calls": calls }));
    }
    columns(&calls, &["id", "state", "participants", "owner", "epoch", "gateway"])
}

fn show(api: &Api, path: &str, json: bool) -> Result<()> {
    let mut call = api.get(path)?;
    let members = api.pages(&format!("{path}/participants"), "participants")?;
    if json {
        call["members"] = members.into();
        return output::json(&call);
    }
    let of = |field: &str| plain(&call[field]);
    let mode = plain(&call["floor"]["mode"]);
    let mut facts = vec![
        ("Call", of("id")),
        ("Kind", format!("{}, {} urgency, {mode} floor", of("kind"), of("urgency"))),
        ("Owner", format!("{} (epoch {})", of("owner"), of("epoch"))),
        ("Gateway", of("gateway")),
        ("State", of("state")),
    ];
    facts.extend(call["merged_into"].as_str().map(|other| ("Merged into", other.to_owned())));
    for (label, field) in [("Talking", "grants"), ("Queued", "queue")] {
        facts.extend(call[field].as_array().into_iter().flatten().map(|it| (label, request(it))));
    }
    facts.push(("Participants", of("participants")));
    let rows: Vec<_> = facts.into_iter().map(|(label, fact)| vec![label.into(), fact]).collect();
    output::table(&rows)?;
    if members.is_empty() {
        return Ok(());
    }
    output::line("")?;
    columns(&members, &["id", "mcptt_id", "role", "max_priority", "remote_media_addr"])
}

fn request(request: &Value) -> String {
    let [name, user, priority] =
        ["participant", "mcptt_id", "priority"].map(|it| plain(&request[it]));
    let cause = request["revoked"].as_u64().and_then(|code| u16::try_from(code).ok());
    let revoked = cause.map(|code| format!(", revoked {}", RevokeCause(code))).unwrap_or_default();
    format!("{name} ({user}), priority {priority}{revoked}")
}

fn columns(items: &[Value], fields: &[&str]) -> Result<()> {
    let mut rows = vec![fields.iter().map(|field| field.to_uppercase()).collect()];
    rows.extend(items.iter().map(|item| fields.iter().map(|it| plain(&item[it])).collect()));
    output::table(&rows)
}

fn pcap(api: &Api, call: &CallId, file: &Path, json: bool) -> Result<()> {
    // Fetched whole first, so that a failure leaves an earlier file as it was.
    let capture = api.bytes("GET", &(call_path(call.as_str()) + "/pcap"), None)?;
    if file == Path::new("-") {
        ensure!(!stdout().is_terminal(), "a capture is binary: give --output a file, or a pipe");
        return output::raw(&capture);
    }
    let (name, bytes) = (file.display().to_string(), capture.len());
    std::fs::write(file, capture).with_context(|| format!("--output {name}"))?;
    match json {
        true => output::json(&json!({ "id": call.as_str(), "output": name, "bytes": bytes })),
        false => output::line(format_args!("Wrote {bytes} bytes to {name}")),
    }
}
