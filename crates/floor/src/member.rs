//! What G knows about each participant.

use mcptt_wire::{Location, Ssrc};
use serde::{Deserialize, Serialize};

/// One participant's connection to a call. A call never uses a number twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LegId(pub u32);

/// What signalling negotiated for a participant.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Profile {
    /// The user's MCPTT ID.
    pub mcptt_id: String,
    /// What is at the other end of the leg.
    pub role: Role,
    /// The audio SSRC, if it was signalled.
    pub ssrc: Option<Ssrc>,
    /// `mc_queueing`.
    pub queueing: bool,
    /// `mc_priority`.
    pub max_priority: Option<u8>,
    /// The user may never talk.
    pub receive_only: bool,
    /// The user started the call.
    pub initiator: bool,
    /// `mc_implicit_request`: joining also asks for the floor.
    pub implicit_request: bool,
    /// `mc_granted`: the answer to the join may carry the grant.
    pub granted_in_answer: bool,
    /// Other users are not told who this one is.
    pub privacy: bool,
    /// The role that the user acts in.
    pub functional_alias: Option<String>,
    /// The group document's `participant-type`.
    pub participant_type: Option<String>,
    /// The user may talk alongside others.
    pub multi_talker: bool,
    /// Whom the user hears while one talker overrides another.
    pub hears: Hears,
}

impl Profile {
    /// An ordinary client that negotiated nothing.
    pub fn new(mcptt_id: impl Into<String>) -> Self {
        Self { mcptt_id: mcptt_id.into(), ..Self::default() }
    }
}

/// What is at the other end of a leg.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// An MCPTT client.
    #[default]
    Client,
    /// A non-controlling function, which is trusted to name the users behind it.
    Constituent,
    /// A land mobile radio gateway. It has media, but takes the floor through signalling.
    Iwf,
    /// The controlling function of the call that this one was merged into.
    Controller,
}

/// Whom a participant hears during dual floor (6.3.6).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Hears {
    /// Both talkers.
    #[default]
    Both,
    /// Only the overriding talker.
    Overriding,
    /// Only the overridden talker.
    Overridden,
}

/// A roster entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    /// What was negotiated.
    pub profile: Profile,
    /// It asked, by Unicast Media Flow Control, to be sent no voice.
    pub media_stopped: bool,
    /// The location in its latest Floor Ack.
    pub location: Option<Location>,
}

impl From<Profile> for Member {
    fn from(profile: Profile) -> Self {
        Self { profile, media_stopped: false, location: None }
    }
}
