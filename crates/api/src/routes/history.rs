//! A call's recent past.

use std::time::SystemTime;

use actix_web::HttpResponse;
use mcptt_cluster::control::{self, ControlError, Past, Reply};
use serde::Serialize;

use super::{Answer, Control};
use crate::bodies::event::Event;
use crate::bodies::turn::{Turn, Turns};
use crate::request::InCall;

async fn events_of(
    control: &Control,
    at: &InCall,
) -> Result<Vec<(SystemTime, control::Event)>, ControlError> {
    match control.recall(&at.call, Past::Events).await? {
        Reply::Events(events) => Ok(events),
        _ => Err(ControlError::Crashed),
    }
}

fn json_lines(items: impl Iterator<Item = impl Serialize>) -> Answer {
    let lines = items.map(|item| serde_json::to_string(&item).expect("its keys are text") + "\n");
    Ok(HttpResponse::Ok().content_type("application/x-ndjson").body(lines.collect::<String>()))
}

/// A call's recent events
///
/// JSON lines, the oldest first, each with its `time`. The call may have ended.
#[utoipa::path(get, path = "/v1/calls/{call}/events", params(InCall),
    responses((status = 200, body = Event, content_type = "application/x-ndjson")))]
pub(super) async fn past_events(control: Control, at: InCall) -> Answer {
    let events = events_of(&control, &at).await?.into_iter();
    json_lines(events.filter_map(|(time, event)| Some(Event::new(event)?.at(time))))
}

/// Who held a call's floor when, and why that ended
///
/// JSON lines, in the order of their ends; those who still talk come last.
#[utoipa::path(get, path = "/v1/calls/{call}/record", params(InCall),
    responses((status = 200, body = Turn, content_type = "application/x-ndjson")))]
pub(super) async fn record(control: Control, at: InCall) -> Answer {
    let (events, mut turns) = (events_of(&control, &at).await?, Turns::default());
    let ended: Vec<_> =
        events.into_iter().flat_map(|(time, event)| turns.handle(time, event)).collect();
    json_lines(ended.into_iter().chain(turns.open()))
}

/// A call's recent floor messages, for Wireshark
#[utoipa::path(get, path = "/v1/calls/{call}/pcap", params(InCall),
    responses((status = 200, body = Vec<u8>, content_type = "application/vnd.tcpdump.pcap")))]
pub(super) async fn pcap(control: Control, at: InCall) -> Answer {
    let Reply::Messages(messages) = control.recall(&at.call, Past::Messages).await? else {
        return Err(ControlError::Crashed.into());
    };
    Ok(HttpResponse::Ok()
        .content_type("application/vnd.tcpdump.pcap")
        .body(crate::bodies::pcap::write(&messages)))
}
