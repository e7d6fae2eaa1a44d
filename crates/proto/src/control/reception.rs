//! How a participant's packets arrive at its gateway.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What one gateway has seen of a participant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reception {
    /// How long ago anything came from it to its voice port, even a keep-alive.
    pub media_silence: Option<Duration>,
    /// The same for its floor port.
    pub floor_silence: Option<Duration>,
    /// The voice packets that have come in its turns.
    pub received: u32,
    /// Those that their sequence numbers show to be missing.
    pub lost: u32,
    /// Their interarrival jitter (RFC 3550 clause 6.4.1), as of the latest.
    pub jitter: Duration,
}
