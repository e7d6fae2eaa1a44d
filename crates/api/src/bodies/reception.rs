//! How participants' packets arrive.

use std::time::Duration;

use mcptt_proto::control::{self, ParticipantView};
use serde::Serialize;
use utoipa::ToSchema;

/// What the call's present gateway has seen of a participant.
#[derive(Serialize, ToSchema)]
pub(crate) struct Reception {
    pub(crate) id: String,
    mcptt_id: String,
    /// How long ago anything came from its voice socket, even a keep-alive; `null` if nothing has.
    last_media_ms: Option<u64>,
    /// The same for its floor socket.
    last_floor_ms: Option<u64>,
    /// The voice packets that have come in its turns.
    received: u32,
    /// Those that are missing among them.
    lost: u32,
    /// How unevenly they came (RFC 3550).
    jitter_ms: f64,
}

impl Reception {
    pub(crate) fn new(view: ParticipantView, seen: control::Reception) -> Self {
        let millis = |time: Duration| time.as_millis() as u64;
        Self {
            id: view.id.to_string(),
            mcptt_id: view.member.profile.mcptt_id,
            last_media_ms: seen.media_silence.map(millis),
            last_floor_ms: seen.floor_silence.map(millis),
            received: seen.received,
            lost: seen.lost,
            jitter_ms: (seen.jitter.as_secs_f64() * 1e4).round() / 10.0,
        }
    }
}
