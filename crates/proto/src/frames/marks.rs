//! What a gateway knows a leg's packets by, when they come from an address that it has not seen.

use mcptt_wire::Ssrc;
use serde::{Deserialize, Serialize};

use crate::control::VoiceTerms;

/// What a call's owner knows of the packets that one leg sends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PacketMarks {
    /// The audio SSRC that it signalled.
    pub audio_ssrc: Option<Ssrc>,
    /// The SSRC that it was asked to put on its floor messages.
    pub floor_ssrc: Option<Ssrc>,
    /// It passes on the packets of others, so their SSRCs say nothing about it.
    pub relays: bool,
    /// What its voice may be.
    pub voice: VoiceTerms,
    /// What a gateway last reported.
    pub observed: Option<Observations>,
}

/// What a gateway has seen of a leg's two streams. Part of the stored snapshot format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Observations {
    /// Of its floor messages.
    pub floor: Observed,
    /// Of its voice.
    pub media: Observed,
}

/// What a gateway has seen of one stream. Part of the stored snapshot format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Observed {
    /// A packet has come since the leg last joined or renegotiated.
    pub heard: bool,
    /// The last two SSRCs that its packets carried, the newer first.
    pub ssrcs: [Option<Ssrc>; 2],
    /// Another stream behind the same IP address has had its SSRC too.
    pub ssrc_is_shared: bool,
}
