//! What a simulated radio is set up with.

use std::time::Duration;

use mcptt_wire::srtcp::MasterKey;
use mcptt_wire::{Location, Ssrc};

/// A client's timers and identity.
#[derive(Clone, Debug)]
pub struct ClientConfig {
    /// Its SSRC, until a grant gives it another.
    pub ssrc: Ssrc,
    /// T100, T101 and T104: how long it waits for an answer before it asks again.
    pub retry_after: Duration,
    /// C100, C101 and C104: how many times it asks, the first included.
    pub attempts: u8,
    /// What it reports in Floor Request, and in the Floor Ack of a grant.
    pub location: Option<Location>,
    /// What signalling has settled about the floor.
    pub opening: Opening,
    /// With this, a [`Radio`](crate::Radio) sends and takes floor messages only as SRTCP.
    pub floor_key: Option<MasterKey>,
    /// The RTP payload type of a [`Radio`](crate::Radio)'s voice, of which the low 7 bits count.
    pub payload_type: u8,
}

/// How a client stands when it joins (6.2.4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opening {
    /// It has not asked for the floor.
    Listening,
    /// Signalling asked on its behalf, so it will take a Floor Granted.
    Requested,
    /// The grant came in signalling, so it talks at once.
    Granted,
}

impl ClientConfig {
    /// The values that are usual in the field.
    pub fn new(ssrc: Ssrc) -> Self {
        Self {
            ssrc,
            retry_after: Duration::from_millis(500),
            attempts: 3,

            location: None,
            opening: Opening::Listening,
            floor_key: None,
            payload_type: 96,
        }
    }
}
