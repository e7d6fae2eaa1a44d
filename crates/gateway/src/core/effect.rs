//! What the core asks its driver to do.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_proto::ProcessId;
use mcptt_proto::control::{Event, Merge, Outcome};
use mcptt_proto::frames::{Ticket, ToNode};

use crate::media::Channel;
use crate::tap::Tapped;
use super::{Asker, Reservation, Stamped, Update};

/// Names one connection of a node or a standby. A later one compares greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct LinkId(pub(crate) u64);

/// They are carried out in order.
pub(crate) enum Effect {
    Send(FloorDatagram),
    ToNode(LinkId, ToNode),
    ToStandby(LinkId, Update),
    /// Answer a front's request, or a request to count calls.
    Answer(Ticket, Answer),
    /// Give these to this gateway's readers of events.
    Emit(Vec<Event>),
    /// This has gone into the history.
    Recorded(Stamped),
    /// Give this to the recorder.
    Tap(Tapped),
    /// Put a gateway's question to the recorder.
    Consult(Asker, Bytes),
    /// Whether a call can be created has changed.
    Ready(bool),
    /// Ask the store for SRTCP indexes.
    Reserve(Reservation),
    /// Play a call's buffered voice.
    PlayOut(Arc<Channel>),
    /// One end of this merge is gone, so remove the other.
    Unmerge(Merge),
}

pub(crate) enum Answer {
    Outcome(Outcome),
    /// How many calls a node owns on each gateway.
    Counts(Vec<(ProcessId, usize)>),
    /// None will come, though the request may have been carried out.
    Lost,
}

pub(crate) struct FloorDatagram {
    /// The address that its leg knows the server by.
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(super) plain: Bytes,
    pub(super) sealed: Option<Bytes>,
}

impl FloorDatagram {
    pub(crate) fn on_the_wire(&self) -> &[u8] {
        self.sealed.as_ref().unwrap_or(&self.plain)
    }
}
