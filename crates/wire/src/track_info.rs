//! The Track Info field (8.2.3.13), which names one user behind a non-controlling function.

use serde::{Deserialize, Serialize};

/// The path from the controlling function back to one user.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrackInfo {
    /// Whether the user's client can queue.
    pub can_queue: bool,
    /// The user's participant type, or `unknown`.
    pub participant_type: String,
    /// One reference from each non-controlling function on the path, the nearest last.
    pub references: Vec<u32>,
    /// Some peers leave the participant type out of the length octet. They get it back that way.
    pub short_length: bool,
}

impl TrackInfo {
    /// The field as the first non-controlling function creates it.
    pub fn new(can_queue: bool, participant_type: &str, reference: u32) -> Self {
        Self {
            can_queue,
            participant_type: participant_type.to_owned(),
            references: vec![reference],
            short_length: false,
        }
    }

    /// How many octets the value takes, given its length octet and the octets that follow it.
    pub(crate) fn extent(length: usize, rest: &[u8]) -> usize {
        match rest.get(1) {
            Some(&type_length) if length % 4 == 1 => length + 1 + padded(type_length.into()),
            _ => length,
        }
    }

    pub(crate) fn decode(length: usize, value: &[u8]) -> Option<Self> {
        let ([capability, type_length], rest) = value.split_first_chunk()?;
        let type_length = usize::from(*type_length);
        let (text, references) = rest.split_at_checked(padded(type_length))?;
        let (references @ [_, ..], []) = references.as_chunks() else { return None };
        Some(Self {
            can_queue: *capability == 1,
            participant_type: str::from_utf8(&text[..type_length]).ok()?.to_owned(),
            references: references.iter().copied().map(u32::from_be_bytes).collect(),
            short_length: length != value.len(),
        })
    }

    /// Appends the value, and returns what the length octet should say.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) -> Option<usize> {
        let text = self.participant_type.as_bytes();
        out.extend([u8::from(self.can_queue), u8::try_from(text.len()).ok()?]);
        out.extend(text);
        out.resize(out.len() + padded(text.len()) - text.len(), 0);
        out.extend(self.references.iter().flat_map(|reference| reference.to_be_bytes()));
        let head = if self.short_length { 1 } else { 2 + padded(text.len()) };
        Some(head + 4 * self.references.len())
    }
}

fn padded(length: usize) -> usize {
    length.next_multiple_of(4)
}
