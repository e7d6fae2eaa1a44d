//! What a merged call tells its controlling call of a user, though Floor Request has no field for it.
//!
//! The remarks follow the participant type in Track Info, as in `dispatcher;alone;ssrc=7`. There they
//! are stored with the request, and reach no radio.

use mcptt_wire::{Ssrc, TrackInfo};

/// Leaves room in the field for the remarks and the references.
const MAX_TYPE_CHARS: usize = 64;

/// Why a Floor Request is sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Purpose {
    #[default]
    Ask,
    /// It is the implicit request of an upgrade (6.3.4.4.12).
    Upgrade,
    /// The user has renegotiated, and this is what its earlier request now amounts to.
    Amend,
}

const PURPOSES: [(&str, Purpose); 2] = [("upgrade", Purpose::Upgrade), ("amend", Purpose::Amend)];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Remarks {
    /// The user may not talk alongside others.
    pub(super) talks_alone: bool,
    pub(super) purpose: Purpose,
    /// The user's own audio SSRC. The message's header has the merged call's.
    pub(super) ssrc: Option<Ssrc>,
}

impl Remarks {
    pub(super) fn of(track: &TrackInfo) -> Self {
        let words = || track.participant_type.split(';').skip(1);
        let purpose = PURPOSES.into_iter().find(|(name, _)| words().any(|word| word == *name));
        Self {
            talks_alone: words().any(|word| word == "alone"),
            purpose: purpose.map(|(_, purpose)| purpose).unwrap_or_default(),
            ssrc: words().find_map(|word| word.strip_prefix("ssrc=")?.parse().ok().map(Ssrc)),
        }
    }

    /// A participant type with these remarks, in place of any that it has.
    pub(super) fn after(self, participant_type: &str) -> String {
        let mut text: String =
            without_remarks(participant_type).chars().take(MAX_TYPE_CHARS).collect();
        text.extend(self.talks_alone.then_some(";alone"));
        let purpose = PURPOSES.into_iter().find(|(_, purpose)| *purpose == self.purpose);
        text.extend(purpose.map(|(name, _)| format!(";{name}")));
        text.extend(self.ssrc.map(|ssrc| format!(";ssrc={}", ssrc.0)));
        text
    }
}

pub(super) fn without_remarks(participant_type: &str) -> &str {
    participant_type.split_once(';').map_or(participant_type, |(bare, _)| bare)
}
