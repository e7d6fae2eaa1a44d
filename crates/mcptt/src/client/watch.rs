//! `mcptt calls watch`: events as they happen.

use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::Result;
use mcptt_wire::{DenyCause, RevokeCause};
use serde_json::Value;

use super::api::Api;
use super::events::{Events, News};
use crate::output::{self, plain};

pub(super) fn watch(api: &Api, call: Option<&str>, json: bool) -> Result<()> {
    let mut events = Events::open(api, call)?;
    output::note(format_args!("Watching {}; Ctrl-C stops", call.unwrap_or("all calls")));
    loop {
        match events.next()? {
            News::Event(event) if json => output::line(event)?,
            News::Event(event) => output::line(format_args!("{}  {}", clock(), describe(&event)))?,
            News::Lost => output::note("The connection is lost; trying again"),
            News::Resumed => output::note("Connected again; events in between are missed"),
        }
    }
}

/// Fields are not listed by type, so that those of later releases are shown too.
fn describe(event: &Value) -> String {
    let subject = event.get("call").or(event.get("group")).unwrap_or(&Value::Null);
    let mut words = vec![plain(subject), format!("{:9}", plain(&event["type"]))];
    words.extend(event["participant"].as_str().map(str::to_owned));
    for (name, value) in event.as_object().into_iter().flatten() {
        let code = value.as_u64().and_then(|code| u16::try_from(code).ok());
        let value = match (name.as_str(), event["type"].as_str(), code) {
            ("call" | "group" | "type" | "participant", ..) => continue,
            ("cause", Some("denied"), Some(code)) => DenyCause(code).to_string(),
            ("cause", Some("revoked"), Some(code)) => RevokeCause(code).to_string(),
            _ => plain(value),
        };
        words.push(format!("{name}={value}"));
    }
    words.join("  ").trim_end().to_owned()
}

/// The time of day in UTC, as in the server's log.
pub(super) fn clock() -> String {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    let (s, ms) = (now.as_secs(), now.subsec_millis());
    format!("{:02}:{:02}:{:02}.{ms:03}Z", s / 3600 % 24, s / 60 % 60, s % 60)
}
