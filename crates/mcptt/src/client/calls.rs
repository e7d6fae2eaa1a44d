//! `mcptt calls`: looking at calls, and acting on them.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Subcommand;
use mcptt_proto::CallId;
use mcptt_wire::RevokeCause;
use serde_json::{Value, json};

use super::api::{Api, call_path, if_found, segment};
use super::watch::watch;
use crate::output::{self, plain};

#[derive(Subcommand)]
pub(crate) enum Action {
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
    /// Take a participant out of a call
    Remove {
        /// The call's ID
        call: CallId,
        /// The participant's ID, or its user's MCPTT ID
        participant: String,
    },
    /// Tell a talker to stop
    Revoke {
        /// The call's ID
        call: CallId,
        /// The participant's ID, or its user's MCPTT ID
        participant: String,
    },
    /// Make a call an emergency
    Emergency {
        /// The call's ID
        call: CallId,
        /// Make it an ordinary call again
        #[arg(long)]
        cancel: bool,
    },
    /// Patch a call into another, so that the two share one floor
    Patch {
        /// The call's ID
        call: CallId,
        /// The ID of the call that is to control the floor
        into: CallId,
    },
    /// Split a patched call off again, or all that are patched into it
    Split {
        /// The call's ID
        call: CallId,
    },
    /// Show when each participant was last heard from, and its loss and jitter as a talker
    Reception {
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

pub(crate) fn run(api: &Api, action: Action, json: bool) -> Result<()> {
    match action {
        Action::List => {
            let fields = ["id", "state", "participants", "owner", "epoch", "gateway"];
            output::list(json, "calls", &api.pages("/v1/calls", "calls")?, &fields)
        }
        Action::Show { call } => show(api, &call_path(call.as_str()), json),
        Action::Watch { call } => watch(api, call.as_ref().map(CallId::as_str), json),
        Action::End { call } => {
            api.text("DELETE", &call_path(call.as_str()), None)?;
            let result = json!({ "id": call.as_str(), "ended": true });
            output::done(json, result, format_args!("Ended {call}"))
        }
        Action::Remove { call, participant } => {
            let everyone = participants(api, &call)?;
            let ids = delete_each(api, &call, "participants", &participant, (&everyone, "id"))?;
            let said = format!("Removed {} from {call}", ids.join(", "));
            output::done(json, json!({ "id": call.as_str(), "removed": ids }), said)
        }
        Action::Revoke { call, participant } => {
            // A talker behind a patch is no participant of this call.
            let grants = api.get(&call_path(call.as_str()))?["grants"].take();
            let talkers = (grants.as_array().map_or(&[][..], Vec::as_slice), "participant");
            let ids = delete_each(api, &call, "talkers", &participant, talkers)?;
            let said = format!("Told {} to stop", ids.join(", "));
            output::done(json, json!({ "id": call.as_str(), "revoked": ids }), said)
        }
        Action::Emergency { call, cancel } => {
            let (urgency, said) = if cancel { ("normal", "no") } else { ("emergency", "an") };
            let changed = put(api, &call, "urgency", &json!({ "urgency": urgency }))?;
            output::done(json, changed, format_args!("{call} is {said} emergency"))
        }
        Action::Patch { call, into } => {
            let changed = put(api, &call, "merge", &json!({ "into": into.as_str() }))?;
            output::done(json, changed, format_args!("Patched {call} into {into}"))
        }
        Action::Split { call } => split(api, &call, json),
        Action::Reception { call } => {
            let mut all = api.pages(&(call_path(call.as_str()) + "/reception"), "participants")?;
            api.add_names(&mut all, "mcptt_id")?;
            let fields =
                ["id", "last_media_ms", "last_floor_ms", "received", "lost", "jitter_ms", "name"];
            output::list(json, "participants", &all, &fields)
        }
        Action::Record { call } => {
            let record = api.text("GET", &(call_path(call.as_str()) + "/record"), None)?;
            record.lines().try_for_each(output::line)
        }
        Action::Pcap { call, output } => {
            // Fetched whole first, so that a failure leaves an earlier file as it was.
            let capture = api.bytes("GET", &(call_path(call.as_str()) + "/pcap"), None)?;
            output::save(json, call.as_str(), &capture, &output)
        }
    }
}

/// The call as it is after a change to one of its parts.
fn put(api: &Api, call: &CallId, part: &str, body: &Value) -> Result<Value> {
    let path = format!("{}/{part}", call_path(call.as_str()));
    Ok(serde_json::from_slice(&api.bytes("PUT", &path, Some(body))?)?)
}

fn participants(api: &Api, call: &CallId) -> Result<Vec<Value>> {
    api.pages(&(call_path(call.as_str()) + "/participants"), "participants")
}

fn split(api: &Api, call: &CallId, json: bool) -> Result<()> {
    let is_patched = !api.get(&call_path(call.as_str()))?["merged_into"].is_null();
    let patched = if is_patched { vec![call.clone()] } else { patched_into(api, call)? };
    ensure!(!patched.is_empty(), "{call} is not patched with another call");
    for each in &patched {
        api.bytes("DELETE", &(call_path(each.as_str()) + "/merge"), None)?;
    }
    let names: Vec<_> = patched.iter().map(CallId::as_str).collect();
    let said = format!("Split off {}", names.join(", "));
    output::done(json, api.get(&call_path(call.as_str()))?, said)
}

/// Each takes part in `call` under its own ID, as a group of another system also may.
fn patched_into(api: &Api, call: &CallId) -> Result<Vec<CallId>> {
    let mut patched = Vec::new();
    for constituent in participants(api, call)?.iter().filter(|it| it["role"] == "constituent") {
        let id = plain(&constituent["id"]);
        if if_found(api.get(&call_path(&id)))?.is_some_and(|it| it["merged_into"] == call.as_str())
        {
            patched.push(id.parse()?);
        }
    }
    Ok(patched)
}

/// Deletes from a call's `part` each of `listed` that has `name` as its user's ID, or as its own,
/// which is in the field `id`.
fn delete_each(
    api: &Api,
    call: &CallId,
    part: &str,
    name: &str,
    (listed, id): (&[Value], &str),
) -> Result<Vec<String>> {
    let path = call_path(call.as_str());
    let named = listed.iter().filter(|it| it[id] == name || it["mcptt_id"] == name);
    let ids: Vec<_> = named.map(|it| plain(&it[id])).collect();
    ensure!(!ids.is_empty(), "{name} is not among the {part} of {call}");
    for id in &ids {
        api.text("DELETE", &format!("{path}/{part}/{}", segment(id)), None)?;
    }
    Ok(ids)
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
    output::columns(&members, &["id", "mcptt_id", "role", "max_priority", "remote_media_addr"])
}

fn request(request: &Value) -> String {
    let [name, user, priority] =
        ["participant", "mcptt_id", "priority"].map(|it| plain(&request[it]));
    let cause = request["revoked"].as_u64().and_then(|code| u16::try_from(code).ok());
    let revoked = cause.map(|code| format!(", revoked {}", RevokeCause(code))).unwrap_or_default();
    format!("{name} ({user}), priority {priority}{revoked}")
}
