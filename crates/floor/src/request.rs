//! A user's claim on the floor, from when it is made until its grant ends.

use mcptt_wire::{ANONYMOUS, Location, Ssrc, TrackInfo};
use serde::{Deserialize, Serialize};

use crate::{LegId, Priority, Profile, Role};

/// One user: a leg, and the way on from there if the leg serves many.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Who {
    pub(crate) leg: LegId,
    pub(crate) track: Option<TrackInfo>,
}

/// 6.3.5.4.4 step 3. The leg stands in for the SSRC, which clients do not use consistently, and
/// every reference counts, so that users two functions away are told apart as well.
impl PartialEq for Who {
    fn eq(&self, other: &Self) -> bool {
        let path = |who: &Self| who.track.as_ref().map(|track| track.references.clone());
        self.leg == other.leg && path(self) == path(other)
    }
}

impl From<LegId> for Who {
    fn from(leg: LegId) -> Self {
        Self { leg, track: None }
    }
}

/// A request for the floor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Request {
    pub(crate) who: Who,
    /// The effective priority.
    pub priority: Priority,
    /// The user's MCPTT ID.
    pub user: String,
    pub(crate) privacy: bool,
    pub(crate) can_queue: bool,
    pub(crate) ssrc: Option<Ssrc>,
    pub(crate) alias: Option<String>,
    /// Where the user said that it was.
    pub location: Option<Location>,
}

impl Request {
    /// A request of default priority that says nothing beyond what `profile` does.
    pub(crate) fn new(who: Who, profile: &Profile) -> Self {
        let direct = who.track.is_none() || profile.role != Role::Constituent;
        Self {
            priority: Priority::default(),
            user: profile.mcptt_id.clone(),
            privacy: profile.privacy,
            can_queue: profile.queueing && who.track.as_ref().is_none_or(|track| track.can_queue),
            ssrc: profile.ssrc.filter(|_| direct),
            alias: profile.functional_alias.clone().filter(|_| direct),
            location: None,
            who,
        }
    }

    /// Takes the identity that a message claims, if its leg may speak for others.
    pub(crate) fn identify(&mut self, user: Option<String>, profile: &Profile) {
        if profile.role == Role::Constituent && self.who.track.is_some() {
            self.privacy |= user.is_none();
            self.user = user.unwrap_or_else(|| ANONYMOUS.to_owned());
        }
    }

    /// The leg that it came by.
    pub fn leg(&self) -> LegId {
        self.who.leg
    }

    /// `value`, unless the user asked for privacy.
    pub(crate) fn public<T: Clone>(&self, value: Option<&T>) -> Option<T> {
        value.filter(|_| !self.privacy).cloned()
    }

    /// The identity to show where one cannot be left out.
    pub(crate) fn shown_user(&self) -> String {
        self.public(Some(&self.user)).unwrap_or_else(|| ANONYMOUS.to_owned())
    }
}

/// An `mcptt-floor-request+xml` body: a user who is already talking in a constituent group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FloorRequestBody {
    /// `floor-type` is `dual`: the user is overriding another.
    pub dual: bool,
    /// `ssrc`.
    pub ssrc: Ssrc,
    /// `floor-priority`.
    pub priority: u8,
    /// `user-id`.
    pub user: Option<String>,
    /// `track-info`.
    pub track: TrackInfo,
    /// The bits of `floor-indicator`.
    pub indicator: u16,
}
