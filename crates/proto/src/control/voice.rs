//! What a participant has negotiated for its voice, beyond the codec and one payload type.

use serde::{Deserialize, Serialize};

/// What a gateway must know to take a participant's voice, and to send it only what it can play.
/// Part of the stored snapshot format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct VoiceTerms {
    /// The payload type that it was told to send with, if that is not the one that it receives
    /// (RFC 3264 clause 5.1).
    pub sends_as: Option<u8>,
    /// The AMR frames that it takes, unless it takes all.
    pub frames: Option<AmrFrames>,
}

/// A limit on AMR or AMR-WB frames (RFC 4867). Part of the stored snapshot format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct AmrFrames {
    /// A bit for each frame type that is allowed, the lowest for type 0.
    pub allowed: u16,
    /// How payloads are packed.
    pub octet_aligned: bool,
}
