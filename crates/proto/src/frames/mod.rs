//! What nodes and gateways say to each other.

mod marks;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use mcptt_floor::{Hears, LegId, Routing, Urgency};
use mcptt_voice::Encoding;
use mcptt_wire::Ssrc;
use mcptt_wire::srtcp::MasterKey;
use serde::{Deserialize, Serialize};

use crate::control::NewCall;

pub use self::marks::{Observations, Observed, PacketMarks};

use crate::control::{Command, ControlError, Endpoints, Event, Outcome, Transport};
use crate::placement::{Candidate, Condition};
use crate::{CallId, Delta, FencingToken, Image, Instance, ParticipantId, ProcessId, Version};

/// Numbers something that a gateway keeps until it is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Ticket(pub u64);

/// The gateways that a node is linked to, each with what it last said of itself.
pub type LinkedGateways = BTreeMap<ProcessId, Option<GatewayStatus>>;

/// A frame from a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToGateway {
    /// How the node is, and which gateways it is linked to.
    Status(Condition, LinkedGateways),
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

    /// Have your calls moved to other gateways; or, with `false`, keep calls again.
    Drain(bool),
    /// An urgent row that another gateway has written.
    Share(RowCopy),
}

/// A frame from a gateway.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ToNode {
    /// The nodes that are linked to the gateway.
    Peers(Vec<Candidate>),
    /// Create this call.
    Create(CallId, Box<NewCall>),
    /// This call, last held at this token, has no owner: adopt it.
    Orphan(CallId, FencingToken),
    /// For the holder of this token.
    Report(CallId, FencingToken, Report),
    /// Count your calls, or only this one.
    CountCalls(Ticket, Option<CallId>),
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
    /// Pass this on to all other gateways, in case the store is away.
    Share(RowCopy),
}

/// A row of a table, as it would be stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it")]
pub struct RowCopy {
    pub table: String,
    pub key: String,
    pub value: Bytes,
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
    /// Answer this.
    Request(Ticket, Request),
    /// How that ended.
    Reply(Ticket, Outcome),
}

/// What a gateway is asked, by its own fronts or by another gateway.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Request {
    /// Run this command, if the call is yours.
    ForCall(CallRequest),
    /// A question about your recordings.
    Consult(Bytes),
    /// Your first so many emergency and imminent peril calls after this ID.
    ListUrgent(Option<CallId>, usize),
}

/// A command on its way to a call's owner.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CallRequest {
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
    /// Let a leg's streams be learned afresh. Until they are, send to where they were.
    Relearn(LegId),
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
    pub legs: Vec<(LegId, Option<LegSpec>)>,
    /// Whose voice goes to whom.
    pub routing: Routing,
    /// How urgent the call is.
    pub urgency: Urgency,
    /// Who has the floor, for the recorder: after a grant, in a whole commit, and in every commit
    /// without floor control.
    pub talkers: Vec<Talking>,
    /// What the signalling plane should know.
    pub events: Vec<Event>,
}

/// What a gateway needs to know of a participant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LegSpec {
    /// Where it said that it is.
    pub transport: Transport,
    /// Whom it hears during dual floor.
    pub hears: Hears,
    /// It wants voice.
    pub listens: bool,
    /// What a gateway last said of it; `None` asks for ports.
    pub binding: Option<Binding>,
    /// The ports that it should get, while it has no binding.
    pub offered: Option<Endpoints>,
    /// What its packets are known by.
    pub marks: PacketMarks,
    /// What it is.
    pub equipment: Equipment,
    /// Unless its floor datagrams are like everyone's.
    pub floor: Option<Box<FloorTerms>>,
}

/// What is at the end of a leg.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Equipment {
    /// The one that it has negotiated.
    pub encoding: Option<Encoding>,
    /// It has no floor control, so it asks for the floor with its keys, and is answered with tones.
    /// It also plays only one stream at a time.
    pub is_phone: bool,
    /// A front has stored something with it.
    pub has_dialog: bool,
}

/// What has been settled for one leg's floor datagrams.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FloorTerms {
    /// They are SRTCP under this key.
    pub key: Option<MasterKey>,
    /// The header SSRC of those that are sent to it.
    pub ssrc: Ssrc,
    /// The highest SRTCP index that it is known to have sent, for each of its SSRCs.
    pub seen: Vec<(Ssrc, u32)>,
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
    /// A leg has new ports, or more has been seen of it.
    Bound(LegId, Binding, Option<Observations>),
    /// A leg cannot be given ports.
    Refused(LegId, ControlError),
    /// Signalling's command. The flag is [`CallRequest::repeated`].
    Command(Ticket, Command, bool),
    /// A participant has used this SRTCP index. It comes ahead of the datagram.
    Seen(LegId, Ssrc, u32),
}

/// What a gateway knows of a call when an owner attaches.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Attached {
    /// Its snapshot and the age of that, unless it has none or the node's is of a later epoch.
    pub copy: Option<(Image, Duration)>,
    /// How long ago each talker was last heard.
    pub heard: Vec<(LegId, Duration)>,
}
