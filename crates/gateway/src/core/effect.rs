//! What the core asks its driver to do.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_proto::ProcessId;
use mcptt_proto::control::{Event, Merge, Outcome};
use mcptt_proto::frames::{Relayed, RowCopy, Ticket, ToNode};

use super::history::Stamped;
use super::indexes::Reservation;
use super::update::Update;
use crate::media::Channel;
use crate::tap::Tapped;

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
    /// Give another gateway's row to the tables.
    TakeRow(RowCopy),
    /// Whether a call can be created has changed.
    Ready(bool),
    /// Ask the store for SRTCP indexes.
    Reserve(Reservation),
    /// Play a call's buffered voice.
    PlayOut(Arc<Channel>),
    /// One end of this merge is gone, so remove the other.
    Unmerge(Merge),
}

/// Who waits for a command's outcome.
#[derive(Clone)]
pub(crate) enum Asker {
    /// One of this gateway's fronts.
    Local(Ticket),
    /// Another gateway, by way of the node on this link.
    Remote { link: LinkId, gateway: ProcessId, ticket: Ticket },
}

impl Asker {
    pub(super) fn answer(self, outcome: Outcome) -> Effect {
        match self {
            Self::Local(ticket) => Effect::Answer(ticket, Answer::Outcome(outcome)),
            Self::Remote { link, gateway, ticket } => {
                Effect::ToNode(link, ToNode::Relay(gateway, Relayed::Reply(ticket, outcome)))
            }
        }
    }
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
