//! What a merged call tells its controlling call of a user, though Floor Request has no field for it.
//!
//! The remarks follow the participant type in Track Info, as in `dispatcher;alone;ssrc=7`. There they
//! are stored with the request, and reach no radio.

use mcptt_wire::{Ssrc, TrackInfo};

/// Leaves room in the field for the remarks and the references.
const MAX_TYPE_CHARS: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Remarks {
    /// The user may not talk alongside others.
    pub(super) talks_alone: bool,
    /// The request is the implicit one of an upgrade (6.3.4.4.12).
    pub(super) upgrades: bool,
    /// The user's own audio SSRC. The message's header has the merged call's.
    pub(super) ssrc: Option<Ssrc>,
}

impl Remarks {
    pub(super) fn of(track: &TrackInfo) -> Self {
        let words = || track.participant_type.split(';').skip(1);
        Self {
            talks_alone: words().any(|word| word == "alone"),
            upgrades: words().any(|word| word == "upgrade"),
            ssrc: words().find_map(|word| word.strip_prefix("ssrc=")?.parse().ok().map(Ssrc)),
        }
    }

    /// A participant type with these remarks, in place of any that it has.
    pub(super) fn after(self, participant_type: &str) -> String {
        let mut text: String =
            without_remarks(participant_type).chars().take(MAX_TYPE_CHARS).collect();
        text.extend(self.talks_alone.then_some(";alone"));
        text.extend(self.upgrades.then_some(";upgrade"));
        text.extend(self.ssrc.map(|ssrc| format!(";ssrc={}", ssrc.0)));
        text
    }
}

pub(super) fn without_remarks(participant_type: &str) -> &str {
    participant_type.split_once(';').map_or(participant_type, |(bare, _)| bare)
}
