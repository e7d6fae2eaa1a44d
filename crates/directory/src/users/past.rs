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
    pub(crate) listed: Listed,
}

/// What rosters have said of a user. Part of the stored format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Listed {
    /// What the last roster with such a cell said.
    pub(crate) name: Option<u32>,
    pub(crate) login: Option<u32>,
    pub(crate) password: Option<u32>,
    /// The [`group_mark`]s of the groups that it was put in, each with the last priority given.
    pub(crate) groups: BTreeMap<u64, Option<u8>>,
    /// Which of those each name meant, if it was not the group's ID. A group can be renamed.
    pub(crate) group_names: BTreeMap<u64, u64>,
}

/// Enough to know a group's ID or name again, whoever's row has it.
pub(crate) fn group_mark(text: &str) -> u64 {
    Digest::of(text.as_bytes()).0
}

/// Enough to know a text of the user `id`'s again.
pub(crate) fn mark(id: &Identity, text: &str) -> u32 {
    Digest::of(format!("{} {}", folded(id.as_str()), prepared(text)).as_bytes()).0 as u32
}

impl Past {
    pub(crate) fn has_had_password(&self, mark: u32) -> bool {
        self.passwords.contains(&mark) || self.listed.password == Some(mark)
    }

    pub(crate) fn note_password(&mut self, id: &Identity, text: &str) {
        let new = mark(id, text);
        self.passwords.retain(|it| *it != new);
        self.passwords.push(new);
        self.passwords.drain(..self.passwords.len().saturating_sub(MAX_PASSWORDS));
    }
}
