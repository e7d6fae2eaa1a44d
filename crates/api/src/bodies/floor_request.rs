//! The `application/vnd.3gpp.mcptt-floor-request+xml` body, by which a constituent group names a
//! user who is talking in it.

use actix_web::http::StatusCode;
use mcptt_floor::FloorRequestBody;
use mcptt_wire::{Ssrc, TrackInfo};
use quick_xml::events::Event;
use serde::Deserialize;

use super::{MAX_TYPE_BYTES, MAX_URI_BYTES, text, within};
use crate::problem::Problem;
use crate::request::named;

/// With the longest participant type, Track Info has room for 47.
const MAX_REFERENCES: usize = 32;

/// Elements that are not named here are extensions, and are skipped.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Document {
    floor_type: String,
    ssrc: u32,
    #[serde(default)]
    floor_priority: u8,
    user_id: Option<String>,
    track_info: Track,
    #[serde(default)]
    floor_indicator: u16,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Track {
    #[serde(default)]
    queueing_capability: bool,
    participant_type: Option<String>,
    floor_participant_reference: Vec<u32>,
}

pub(crate) fn parse(body: &[u8]) -> Result<FloorRequestBody, Problem> {
    let bad = |why: &str| Problem::new(StatusCode::BAD_REQUEST, why);
    let xml = str::from_utf8(body).map_err(|_| bad("the body is not UTF-8"))?;
    if !has_expected_root(xml) {
        return Err(bad("expected an mcptt-floor-request element, without a DOCTYPE"));
    }
    let document: Document =
        serde_path_to_error::deserialize(&mut quick_xml::de::Deserializer::from_str(xml))
            .map_err(named)?;
    let dual = match document.floor_type.trim() {
        "general" => false,
        "dual" => true,
        _ => return Err(Problem::invalid("floor-type", "must be general or dual")),
    };
    let Track { queueing_capability, participant_type, floor_participant_reference } =
        document.track_info;
    let optional = |field, value: Option<String>, max| {
        let value = value.map(|it| it.trim().to_owned()).filter(|it| !it.is_empty());
        value.map(|it| text(field, it, max)).transpose()
    };
    let participant_type =
        optional("track-info.participant-type", participant_type, MAX_TYPE_BYTES)?;
    let field = "track-info.floor-participant-reference";
    within(field, floor_participant_reference.len(), 1..=MAX_REFERENCES)?;
    let mut track =
        TrackInfo::new(queueing_capability, participant_type.as_deref().unwrap_or("unknown"), 0);
    track.references = floor_participant_reference;
    Ok(FloorRequestBody {
        dual,
        ssrc: Ssrc(document.ssrc),
        priority: document.floor_priority,
        user: optional("user-id", document.user_id, MAX_URI_BYTES)?,
        track,
        indicator: document.floor_indicator,
    })
}

fn has_expected_root(xml: &str) -> bool {
    let mut reader = quick_xml::Reader::from_str(xml);
    loop {
        match reader.read_event() {
            Ok(Event::Start(root)) => return root.local_name().as_ref() == "mcptt-floor-request",
            Ok(Event::Decl(_) | Event::Comment(_) | Event::Text(_) | Event::PI(_)) => {}
            _ => return false,
        }
    }
}
