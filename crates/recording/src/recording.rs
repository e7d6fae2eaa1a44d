//! What is known of one recording. All of it is part of the stored format.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mcptt_directory::{Scope, domains_in};
use mcptt_floor::Urgency;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Turn;

/// A longer turn goes on in another recording, so that each can be held in memory and played at once.
pub(crate) const LONGEST: Duration = Duration::from_secs(600);
/// Each hour's index is in this many files, so that a search for one call reads only one.
pub(crate) const SHARDS: u8 = 32;

/// When it began, in milliseconds since 1970, and a hash of whose it is. So IDs sort by time, no user's
/// text gets into a file's name, and a standby that takes over in mid-turn arrives at the same ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct RecordingId {
    pub(crate) millis: u64,
    hash: [u8; 8],
}

impl RecordingId {
    pub(crate) fn of(turn: &Turn, began: SystemTime) -> Self {
        let whose = [&turn.call, &turn.participant, &turn.mcptt_id].map(String::as_str).join("\n");
        let mut hash =
            *digest(&SHA256, whose.as_bytes()).as_ref().first_chunk().expect("it is longer");
        hash[0] = shard_of(&turn.call);
        Self { millis: millis(began), hash }
    }

    /// It is above all that began earlier, and no higher than any that began at `millis`.
    pub(crate) fn first_at(millis: u64) -> Self {
        Self { millis, hash: [0; 8] }
    }

    pub(crate) fn shard(self) -> u8 {
        self.hash[0]
    }

    /// When it began.
    pub fn began(self) -> SystemTime {
        UNIX_EPOCH + Duration::from_millis(self.millis)
    }
}

pub(crate) fn shard_of(call: &str) -> u8 {
    digest(&SHA256, call.as_bytes()).as_ref()[0] % SHARDS
}

pub(crate) fn millis(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64
}

impl fmt::Display for RecordingId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:013}-{}", self.millis, hex::encode(self.hash))
    }
}

impl FromStr for RecordingId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let (millis, digits) = text.split_once('-').filter(|(millis, _)| millis.len() == 13)?;
            let mut hash = [0; 8];
            hex::decode_to_slice(digits, &mut hash).ok()?;
            Some(Self { millis: millis.parse().ok()?, hash })
        };
        read().ok_or("is not a recording's ID")
    }
}

impl From<RecordingId> for String {
    fn from(id: RecordingId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for RecordingId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// What has become of a turn's voice. Where two gateways say different things of one turn, the later
/// of these holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Voice {
    /// The talker has sent none.
    Silent,
    /// It has been deleted to make room.
    Deleted,
    /// It is encrypted end to end, and is not recorded.
    Encrypted,
    /// The talker joined without naming its codec, so it could not be played, and is not recorded.
    UnknownCodec,
    /// It is recorded.
    Recorded,
    /// The disk was full or too slow, so some or all of it is missing.
    Dropped,
}

/// A turn, and what has become of its voice.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recording {
    /// Its ID.
    pub id: RecordingId,
    /// Who, when, and in which call.
    #[serde(flatten)]
    pub turn: Turn,
    /// What the talker was then called.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The agencies that then saw the call. Without them, they are those that its IDs name.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) domains: BTreeSet<String>,
    /// The highest that its call had meanwhile, as the API names it.
    pub urgency: String,
    /// Its voice.
    pub voice: Voice,
    /// There is some to play. This is looked up, and not stored.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_playable: bool,
    /// A write to its file has failed.
    #[serde(skip)]
    pub(crate) has_failed: bool,
}

/// With their stored names, the least urgent first.
pub(crate) const URGENCIES: [(Urgency, &str); 3] = [
    (Urgency::Normal, "normal"),
    (Urgency::ImminentPeril, "imminent_peril"),
    (Urgency::Emergency, "emergency"),
];

pub(crate) fn name_of(urgency: Urgency) -> String {
    URGENCIES.into_iter().filter(|(it, _)| *it == urgency).map(|(_, name)| name).collect()
}

impl Recording {
    pub(crate) fn urgency(&self) -> Urgency {
        let known = URGENCIES.into_iter().find(|(_, name)| *name == self.urgency);
        known.map_or(Urgency::Normal, |(urgency, _)| urgency)
    }

    /// Whether `scope` has the call's agency, one that was in its group, or the talker's.
    pub(crate) fn is_seen_by(&self, scope: &Scope) -> bool {
        let named = domains_in(&self.turn.call).chain(domains_in(&self.turn.mcptt_id));
        scope.has_any(self.domains.iter().map(String::as_str).chain(named))
    }

    /// Adds what a later line of the index, or another gateway, says of the same recording.
    pub(crate) fn merge(&mut self, mut later: Self) {
        // A gateway that has just started may not have known them.
        self.name = self.name.take().or(later.name.take());
        self.domains.append(&mut later.domains);
        let voice = self.voice.max(later.voice);
        let urgency = self.urgency().max(later.urgency());
        let is_playable = self.is_playable || later.is_playable;
        if later.turn.until.is_some() || self.turn.until.is_none() {
            *self = Self {
                name: self.name.take(),
                domains: std::mem::take(&mut self.domains),
                ..later
            };
        }
        self.voice = voice;
        if self.urgency() < urgency {
            self.urgency = name_of(urgency);
        }
        self.is_playable = is_playable;
    }
}
