//! What a gateway remembers of a call's past.

use std::net::SocketAddr;
use std::time::SystemTime;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// Which part of the past is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Past {
    /// The floor's events, takeovers, and the call's start and end.
    Events,
    /// The floor datagrams.
    Messages,
}

/// A floor datagram as it was before SRTCP sealed it, or after SRTCP opened it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Captured {
    /// When it passed, by the gateway's clock.
    pub time: SystemTime,
    /// Its sender.
    pub from: SocketAddr,
    /// Its recipient.
    pub to: SocketAddr,
    /// What it held.
    pub datagram: Bytes,
}
