//! What G hands back to its driver.

use std::time::Duration;

use mcptt_wire::{DenyCause, Location, Message, RevokeCause, Ssrc};
use serde::{Deserialize, Serialize};

use crate::{Hears, LegId, Urgency};

/// The outcome of one input to G.
#[derive(Debug, Default, PartialEq)]
#[must_use]
pub struct Decision {
    /// The state changed, and must be replicated before any notice is sent.
    pub changed: bool,
    /// Messages for participants, in order. A grant comes before its announcement.
    pub notices: Vec<Notice>,
    /// What the signalling plane should know.
    pub events: Vec<Event>,
    /// Roster entries that were added, changed or removed.
    pub members: Vec<LegId>,
    /// The call is over: release step 2 should follow.
    pub finished: bool,
}

/// One message for some participants.
#[derive(Debug, PartialEq)]
pub struct Notice {
    /// The recipients.
    pub to: Vec<LegId>,
    /// The message.
    pub message: Message,
}

/// Where a participant stands, in G's eyes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Standing {
    /// Nobody is talking.
    Idle,
    /// Someone else is talking.
    Taken,
    /// It may talk.
    Permitted,
    /// It has been sent these Floor Revoke messages, and may talk until T3 expires.
    PendingRevoke(Vec<Message>),
    /// It waits for a temporary group to form.
    Initiating,
    /// It is the controlling function, whose messages all go to G.
    Controller,
    /// The call is ending, or it or this leg has no floor control: no messages either way.
    Silent,
}

/// A user, for the record. Privacy hides users from each other, not from the signalling plane.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Party {
    /// The user's leg.
    pub leg: LegId,
    /// The user's MCPTT ID.
    pub user: String,
}

/// Something that happened to the floor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    /// To whom, if to anyone.
    pub party: Option<Party>,
    /// What.
    pub change: Change,
}

/// What happened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// The party may talk.
    Granted {
        /// Its floor priority.
        priority: u8,
        /// Its audio SSRC.
        ssrc: Ssrc,
        /// It talks over another (dual floor).
        overriding: bool,
    },
    /// The party's request was refused.
    Denied(DenyCause),
    /// The party's request is in the queue, or moved in it.
    Queued {
        /// 1 is next.
        position: u8,
        /// Its floor priority.
        priority: u8,
    },
    /// The party's request left the queue unserved.
    Dequeued(EndReason),
    /// The party was told to stop talking.
    Revoked(RevokeCause),
    /// The party's grant ended.
    Released(EndReason),
    /// Nobody is talking.
    Idle,
    /// T4 expired.
    Inactive,
    /// The call was upgraded, or an upgrade was cancelled.
    Urgency(Urgency),
    /// The party reported where it is.
    Located(Location),
    /// The party resumed (`true`) or stopped the voice sent to it.
    MediaFlow(bool),
    /// Release step 1.
    Releasing,
    /// The call became a non-controlling function.
    Merged,
    /// The call controls its own floor again.
    Split,
}

/// Why a grant or a wait ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum EndReason {
    /// The user sent Floor Release.
    Release,
    /// T1 or T11 expired.
    Silence,
    /// The grant was revoked, and its grace ran out.
    Revoked,
    /// The user left the call.
    Left,
    /// Someone cancelled the request.
    Cancelled,
    /// The call is ending.
    CallEnded,
    /// The controlling function gave the floor to another, or to nobody.
    Controller,
}

/// The media distributor's orders.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Routing {
    /// Whose voice is forwarded. All other voice is dropped.
    pub sources: Vec<Source>,
    /// Nobody has answered yet: keep the voice for when someone does (6.3.2.2).
    pub buffering: bool,
    /// Release step 1: voice that is still buffered is dropped too.
    pub released: bool,
    /// Payload types must not be rewritten.
    pub protected: bool,
    /// G must hear of continuing voice this often, or T1 would expire in mid-sentence.
    pub report_every: Duration,
}

/// A leg whose voice is forwarded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    /// The talker's leg.
    pub leg: LegId,
    /// Who hears it. A leg never hears itself.
    pub audience: Audience,
}

/// Who hears a talker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Audience {
    /// Everyone.
    All,
    /// Those who hear an overriding talker, and the overridden talker on this leg.
    Overriding(LegId),
    /// Those who hear an overridden talker.
    Overridden,
}

impl Audience {
    /// Whether a listener on `leg`, configured with `hears`, is in this audience.
    pub fn includes(self, leg: LegId, hears: Hears) -> bool {
        match self {
            Self::All => true,
            Self::Overriding(overridden) => leg == overridden || hears != Hears::Overridden,
            Self::Overridden => hears != Hears::Overriding,
        }
    }
}
