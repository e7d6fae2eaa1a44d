//! The stored format. Each value starts with a version byte; a change needs a new one.
//!
//! | Table | Key | After the version byte |
//! |---|---|---|
//! | `GroupFiles` | Group ID, a space, gateway | The document as it was saved |
//! | `Groups`, `Keys`, `Users`, `Tokens` | Its ID or name | A revision (8 bytes, big-endian), then the content. Nothing if it was deleted |
//!
//! In version 2 the content is sealed, together with its table, key and revision.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::store::{Table, Vault, digest_of};
use mcptt_documents::{Error, Group, Identity};

pub(super) const VERSION: u8 = 1;
const SEALED_VERSION: u8 = 2;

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

    pub(super) fn sealed(
        revision: u64,
        content: &[u8],
        (table, key): (Table, &str),
        vault: &Vault,
    ) -> Self {
        let sealed = vault.seal(&place(table, key, revision), content);
        Self::new([&[SEALED_VERSION][..], &revision.to_be_bytes(), &sealed].concat().into())
    }
}

fn unversioned(stored: &[u8]) -> Result<&[u8], String> {
    match stored {
        [VERSION, rest @ ..] => Ok(rest),
        _ => Err(format!(
            "its format is unknown to this release, which reads up to version {SEALED_VERSION}"
        )),
    }
}

fn place(table: Table, key: &str, revision: u64) -> String {
    format!("{} {revision} {key}", table.name())
}

/// The revision of what [`Value::revised`] or [`Value::sealed`] made.
pub(super) fn revision(stored: &[u8]) -> Option<u64> {
    let [VERSION | SEALED_VERSION, rest @ ..] = stored else { return None };
    Some(u64::from_be_bytes(*rest.first_chunk()?))
}

/// Whether it was stored before there was a secret, or under the former one.
pub(super) fn needs_sealing(stored: &[u8], (table, key): (Table, &str), vault: &Vault) -> bool {
    let parts = stored.strip_prefix(&[SEALED_VERSION]).and_then(<[u8]>::split_first_chunk);
    parts.is_none_or(|(revision, sealed)| {
        vault.is_of_former(&place(table, key, u64::from_be_bytes(*revision)), sealed)
    })
}

/// Its content.
pub(super) fn content<'a>(
    stored: &'a [u8],
    (table, key): (Table, &str),
    vault: Option<&Vault>,
) -> Result<Cow<'a, [u8]>, String> {
    let Some(rest) = stored.strip_prefix(&[SEALED_VERSION]) else {
        return Ok(unversioned(stored)?.get(8..).ok_or("it is cut short")?.into());
    };
    let (revision, sealed) = rest.split_first_chunk().ok_or("it is cut short")?;
    let vault = vault.ok_or("it is encrypted, and MCPTT_DATA_SECRET is not set")?;
    let opened = vault.open(&place(table, key, u64::from_be_bytes(*revision)), sealed);
    Ok(opened.ok_or("it is damaged, or was encrypted with another MCPTT_DATA_SECRET, which MCPTT_FORMER_DATA_SECRET can give")?.into())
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

    /// The same with its misspelt settings put right, if it can then be read.
    pub(crate) fn respelt(self) -> Self {
        self.group.respelt().and_then(|text| Self::of_file(text.as_bytes()).ok()).unwrap_or(self)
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
