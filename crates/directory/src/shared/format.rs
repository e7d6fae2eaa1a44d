//! The stored format. Each value starts with a version byte; a change needs a new one.
//!
//! | Table | Key | After the version byte |
//! |---|---|---|
//! | `GroupFiles` | Group ID, a space, gateway | The document as it was saved |
//! | `Groups`, `Keys` | Group ID or MCPTT ID | A revision (8 bytes, big-endian), then the document or key. Nothing if it was deleted |

use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::store::digest_of;
use mcptt_documents::{Error, Group, Identity};

pub(super) const VERSION: u8 = 1;

/// A value, with the digest by which the store's index knows it.
#[derive(Clone, PartialEq)]
pub(super) struct Value {
    pub(super) digest: String,
    pub(super) bytes: Bytes,
}

impl Value {
    pub(super) fn new(bytes: Bytes) -> Self {
        Self { digest: digest_of(&bytes), bytes }
    }

    pub(super) fn revised(revision: u64, content: &[u8]) -> Self {
        Self::new([&[VERSION][..], &revision.to_be_bytes(), content].concat().into())
    }
}

fn unversioned(stored: &[u8]) -> Result<&[u8], String> {
    match stored {
        [VERSION, rest @ ..] => Ok(rest),
        _ => Err(format!("its format is unknown to this release, which reads version {VERSION}")),
    }
}

/// The revision and content of what [`Value::revised`] made.
pub(super) fn revision_and_content(stored: &[u8]) -> Result<(u64, &[u8]), String> {
    let (revision, content) = unversioned(stored)?.split_first_chunk().ok_or("it is cut short")?;
    Ok((u64::from_be_bytes(*revision), content))
}

/// A group from a file, with the value that shares it.
pub(crate) struct Document {
    pub(crate) group: Arc<Group>,
    pub(super) value: Value,
}

impl Document {
    pub(crate) fn of_file(contents: &[u8]) -> Result<Self, Error> {
        let group = Group::parse(contents)?.into();
        Ok(Self { group, value: Value::new([&[VERSION], contents].concat().into()) })
    }

    pub(super) fn read(id: &Identity, stored: &[u8]) -> Result<Group, String> {
        Group::parse_as(id, unversioned(stored)?).map_err(|error| error.to_string())
    }
}

impl PartialEq for Document {
    fn eq(&self, other: &Self) -> bool {
        self.value.digest == other.value.digest
    }
}
