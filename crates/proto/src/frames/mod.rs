//! What nodes and gateways say to each other.

mod identity;
mod revision;

use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use mcptt_floor::{Hears, LegId, Routing, Settings, Urgency};
use mcptt_wire::Ssrc;
use mcptt_wire::srtcp::MasterKey;
use serde::{Deserialize, Serialize};

pub use self::identity::{Identity, Observations, Observed};
pub use self::revision::Revision;
use crate::control::{Command, ControlError, Endpoints, Event, Outcome, Transport};
use crate::placement::{Candidate, Condition};
use crate::{CallId, Delta, Image, Instance, ParticipantId, ProcessId, FencingToken, Version};

/// Numbers something that a gateway keeps until it is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Ticket(pub u64);

/// A frame from a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToGateway {
    /// How the node is, and which gateways it is linked to.
    Status(Condition, Vec<ProcessId>),
    /// The node wants to be obeyed for a call.
    Attach(CallId, Attach),
    /// An owner's order, which is obeyed only if the token is the attached one.
    Order(CallId, FencingToken, Order),
    /// Forget a call that was offered, or that its owner has moved to another gateway.
    Discard {
        /// Which.
        call: CallId,
        /// The last that it had there.
        token: FencingToken,
        /// It has ended, not moved on, and its last owner's word of that was lost.
        ended: bool,
    },
    /// The node cannot create the call that it was asked to.
    Decline(CallId, ControlError),
    /// How many calls the node owns on each gateway.
    CallCounts(Ticket, Vec<(ProcessId, usize)>),
    /// Pass this on to the named gateway.
    Relay(ProcessId, Relayed),
    /// Events on another gateway.
    Publish(Vec<Event>),
    /// What each gateway that the node is linked to last said of itself.
    Gateways(Vec<(ProcessId, GatewayStatus)>),
    /// Have your calls moved to other gateways; or, with `false`, keep calls again.
    Drain(bool),
}

/// A frame from a gateway.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToNode {
    /// The nodes that are linked to the gateway.
    Peers(Vec<Candidate>),
    /// Create this call.
    Create(CallId, Box<Settings>),
    /// This call, last held at this token, has no owner: adopt it.
    Orphan(CallId, FencingToken),
    /// For the holder of this token.
    Report(CallId, FencingToken, Report),
    /// Count your calls.
    CallCounts(Ticket),
    /// From the named gateway.
    Relay(ProcessId, Relayed),
    /// Pass these on to all other gateways.
    Publish(Vec<Event>),
    /// Hand your calls over and take no more; or, with `false`, take calls again.
    Drain(bool),
    /// How the gateway is. It is a link's first frame, and comes again with each change.
    Status(GatewayStatus),
    /// Give the named gateway a [`ToGateway::Drain`].
    DrainGateway(ProcessId, bool),
}

/// What a gateway says of itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GatewayStatus {
    /// How many standbys are ready to take over from it.
    pub standbys: usize,
    /// Its calls are to move to other gateways.
    pub draining: bool,
    /// It has taken over with all of its predecessor's calls, and is offering each to its owner in
    /// turn. So nodes need not refill it.
    pub resuming: bool,
}

/// What one gateway says to another, through a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Relayed {
    /// Run this command, if the call is yours.
    Request(Ticket, Request),
    /// How that ended.
    Reply(Ticket, Outcome),
}

/// A command on its way to a call's owner.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Request {
    /// For which call.
    pub call: CallId,
    /// What to do.
    pub command: Command,
    /// It may have been carried out already, so finding its work done is a success.
    pub repeated: bool,
    /// Create the call on this gateway if it is not there.
    pub create_here: bool,
}

/// A node's bid to a gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Attach {
    /// It is refused unless this is the highest that the gateway has seen.
    pub token: FencingToken,
    /// The snapshot that the node has.
    pub have: Option<Version>,
    /// See [`Header::known_to`](mcptt_cluster::store::Header::known_to).
    pub known_to: Option<Instance>,
}

/// What an owner tells the gateway to do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Order {
    /// Take a decision's results, ahead of its messages.
    Commit(Box<Commit>),
    /// Send this floor datagram.
    Send(LegId, Bytes),
    /// This floor datagram has been answered, so a successor need not see it.
    Handled(Ticket),
    /// This command has ended.
    Reply(Ticket, Outcome),
    /// Find the call another owner.
    Release,
    /// The call is over.
    End,
    /// Take this for a leg that needs it: ahead of the commit that adds or amends the leg, and of
    /// the first after each attach.
    Equip(LegId, Box<Outfit>),
    /// Know a leg's packets by this. It comes when an `Equip` would, but for every leg.
    Identify(LegId, Identity),
    /// Let a leg's streams be learned afresh. Until they are, send to where they were.
    Relearn(LegId),
    /// This is at the end of a leg. It comes with each `Identify`, unless it says nothing.
    Describe(LegId, Device),
    /// These have the floor, in a call of this urgency. It follows each commit that grants the floor,
    /// and the first after each attach. Without floor control, it follows every commit.
    Talkers(Vec<Talking>, Urgency),
}

impl Order {
    /// The first revision of the link that can carry it.
    pub fn revision(&self) -> Revision {
        match self {
            Self::Identify(..) | Self::Relearn(_) => Revision::IDENTITIES,
            Self::Describe(..) | Self::Talkers(..) => Revision::DEVICES,
            _ => Revision::FIRST,
        }
    }
}

/// What a gateway needs to know of some participants, beyond their [`Leg`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outfit {
    /// Its floor datagrams are SRTCP under this key.
    pub key: Option<MasterKey>,
    /// The header SSRC of those that are sent to it.
    pub ssrc: Ssrc,
    /// The ports that it should get, while it has no binding.
    pub offered: Option<Endpoints>,
    /// The highest SRTCP index that it is known to have sent, for each of its SSRCs.
    pub seen: Vec<(Ssrc, u32)>,
}

/// What a gateway needs to know to convert a participant's voice, or to work its floor for it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Device {
    /// Its [`Negotiated::codec`](crate::control::Negotiated::codec).
    pub codec: Option<String>,
    /// It has no floor control, so it asks for the floor with its keys, and is answered with tones.
    /// It also plays only one stream at a time.
    pub is_phone: bool,
}

/// Whose voice comes by a leg, for a gateway that records it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Talking {
    /// The leg.
    pub leg: LegId,
    /// Its name.
    pub participant: ParticipantId,
    /// The talker's MCPTT ID.
    pub user: String,
    /// The SSRC of its grant.
    pub ssrc: Ssrc,
}

/// The results of a decision.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Commit {
    /// The snapshot.
    pub delta: Delta,
    /// The legs that changed, `None` for one that is gone; with a whole snapshot, all the legs.
    pub legs: Vec<(LegId, Option<Leg>)>,
    /// Whose voice goes to whom.
    pub routing: Routing,
    /// What the signalling plane should know.
    pub events: Vec<Event>,
}

/// What a gateway needs to know of a participant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Leg {
    /// Where it said that it is.
    pub transport: Transport,
    /// Whom it hears during dual floor.
    pub hears: Hears,
    /// It wants voice.
    pub listens: bool,
    /// What a gateway last said of it; `None` asks for ports.
    pub binding: Option<Binding>,
}

/// A leg's place on a gateway. Part of the stored snapshot format, so that a gateway's successor
/// can use the same ports, and reach listeners behind NATs before they next send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Binding {
    /// The server's addresses for it.
    pub local: Endpoints,
    /// Where its floor messages come from.
    pub floor_source: Option<SocketAddr>,
    /// Where its voice comes from.
    pub media_source: Option<SocketAddr>,
}

/// What a gateway tells an owner.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Report {
    /// The gateway obeys this token from now on. What it held for the call follows.
    Attached(Box<Attached>),
    /// A later token has the call.
    Fenced,
    /// The call has ended.
    Ended,
    /// A participant sent this floor datagram.
    Floor(Ticket, LegId, Bytes),
    /// A talker's latest voice packet came this long ago.
    Heard(LegId, Duration),
    /// A participant is sending voice without permission.
    Stray(LegId),
    /// A talker sends more than the gateway can buffer, or keeps sending more than it may.
    BufferFull(LegId),
    /// A leg has new ports or a newly learned address, or cannot be given ports.
    Bound(LegId, Result<Binding, ControlError>),
    /// Signalling's command. The flag is [`Request::repeated`].
    Command(Ticket, Command, bool),
    /// A participant has used this SRTCP index. It comes ahead of the datagram.
    Seen(LegId, Ssrc, u32),
    /// `Bound`, with what has been seen of the leg, for an owner that has sent its [`Identity`].
    Observed(LegId, Binding, Observations),
}

/// What a gateway knows of a call when an owner attaches.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Attached {
    /// Its snapshot and the age of that, unless it has none or the node's is of a later epoch.
    pub copy: Option<(Image, Duration)>,
    /// How long ago each talker was last heard.
    pub heard: Vec<(LegId, Duration)>,
}
