//! What a user has had before, by which an import knows a row that would undo a later change.

use std::collections::BTreeMap;

use mcptt_cluster::store::Digest;
use mcptt_documents::{Identity, folded};
use serde::{Deserialize, Serialize};

use super::password::prepared;

const MAX_PASSWORDS: usize = 16;

/// Texts are kept only as their [`mark`]s. Part of the stored format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Past {
    /// Its latest passwords, however they were set. The present one is the last.
    pub(crate) passwords: Vec<u32>,
    /// It has had a password since before those were kept.
    pub(crate) has_unknown_passwords: bool,
    /// What the last roster with such a cell said.
    pub(crate) name: Option<u32>,
    pub(crate) login: Option<u32>,
    /// The groups that rosters have put it in, each with the priority that the last one gave.
    pub(crate) groups: BTreeMap<u32, Option<u8>>,
}

/// Enough to know a text of the user `id`'s again.
pub(crate) fn mark(id: &Identity, text: &str) -> u32 {
    Digest::of(format!("{} {}", folded(id.as_str()), prepared(text)).as_bytes()).0 as u32
}

impl Past {
    pub(crate) fn note_password(&mut self, id: &Identity, text: &str) {
        let new = mark(id, text);
        self.passwords.retain(|it| *it != new);
        self.passwords.push(new);
        self.passwords.drain(..self.passwords.len().saturating_sub(MAX_PASSWORDS));
    }
}
