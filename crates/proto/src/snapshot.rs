//! A call's snapshot as the gateway and the store hold it: in parts that only nodes can read.
//!
//! So nodes can be upgraded to a new snapshot format under a running gateway.

use std::collections::BTreeMap;

use bytes::Bytes;
use mcptt_floor::{GeneralState, LegId};
use serde::{Deserialize, Serialize};

/// Orders a call's snapshots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Version {
    /// The epoch of the owner that made it.
    pub epoch: u64,
    /// Rises with each decision.
    pub revision: u64,
}

/// A whole snapshot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Image {
    /// Which one it is.
    pub version: Version,
    /// G's state, for listings.
    pub state: GeneralState,
    /// The settings, which never change.
    pub settings: Bytes,
    /// The floor and the queue: small, and changed by every decision.
    pub floor: Bytes,
    /// The roster: large, and changed an entry at a time, so that joining is not quadratic.
    pub members: BTreeMap<LegId, Bytes>,
}

/// A snapshot, or what changed in it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Delta {
    /// Replaces whatever was there.
    Whole(Image),
    /// Applies only on top of `base`.
    Change {
        /// The version that it follows.
        base: Version,
        /// The version that it makes.
        version: Version,
        /// G's state.
        state: GeneralState,
        /// The floor and the queue.
        floor: Bytes,
        /// The roster entries that changed; `None` removes one.
        members: Vec<(LegId, Option<Bytes>)>,
    },
}

impl Image {
    /// What leads from `base` to this, given the roster entries that changed since.
    pub fn since(&self, base: Version, changed: impl IntoIterator<Item = LegId>) -> Delta {
        let members = changed.into_iter().map(|leg| (leg, self.members.get(&leg).cloned()));
        let (Self { version, state, .. }, floor) = (self, self.floor.clone());
        Delta::Change { base, version: *version, state: *state, floor, members: members.collect() }
    }
}

impl Delta {
    /// The version that it makes.
    pub fn version(&self) -> Version {
        match self {
            Self::Whole(Image { version, .. }) | Self::Change { version, .. } => *version,
        }
    }

    /// Brings `copy` up to date. Returns `false`, and changes nothing, if `copy` is not the base.
    #[must_use]
    pub fn apply_to(self, copy: &mut Option<Image>) -> bool {
        match (self, copy) {
            (Self::Whole(image), copy) => *copy = Some(image),
            (Self::Change { base, version, state, floor, members }, Some(image))
                if image.version == base =>
            {
                (image.version, image.state, image.floor) = (version, state, floor);
                for (leg, member) in members {
                    match member {
                        Some(member) => image.members.insert(leg, member),
                        None => image.members.remove(&leg),
                    };
                }
            }
            _ => return false,
        }
        true
    }
}
