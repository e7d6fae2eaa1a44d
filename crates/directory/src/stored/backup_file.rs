//! The file of a backup. Part of the stored format.
//!
//! It is lines of text. The first is `mcptt backup` and the version, and the last is `sha256` and the
//! digest of all before it. In version 3, each other line is a [`Line`], with tabs between its fields.
//! Version 4 is written under a data secret. It has a line with the numbers of groups, users, keys and
//! tokens, and a line of Base64 that is those lines, sealed. Versions 1 and 2 are the same two, with no
//! removals and no records' versions.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mcptt_cluster::store::{Vault, digest_of};

use super::ChangeError;

/// The most that a backup's records may take.
pub(super) const MAX_RECORDS_BYTES: usize = 256 << 20;
/// The largest file.
pub const MAX_BACKUP_BYTES: usize = MAX_RECORDS_BYTES / 3 * 4 + 1024;
const TITLE: &str = "mcptt backup ";
const PLAIN: u32 = 3;
const SEALED: u32 = 4;
const CHECKSUM: &str = "sha256 ";
const PLACE: &str = "backup";

/// A record, or its removal.
pub(super) struct Line<'a> {
    pub(super) table: &'a str,
    pub(super) key: &'a str,
    /// In hexadecimal. A removal has none.
    pub(super) content: &'a str,
    /// One that has none is older than anything else.
    pub(super) version: u64,
}

impl<'a> Line<'a> {
    pub(super) fn of(text: &'a str) -> Option<Self> {
        let mut fields = text.splitn(4, '\t');
        let (table, key, content) = (fields.next()?, fields.next()?, fields.next()?);
        Some(Self { table, key, content, version: fields.next().map_or(Ok(0), str::parse).ok()? })
    }
}

/// How many records of each kind a backup has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Inventory {
    pub groups: usize,
    pub users: usize,
    pub keys: usize,
    pub tokens: usize,
}

impl Inventory {
    fn of(records: &str) -> Self {
        let lines = || records.lines().filter_map(Line::of).filter(|it| !it.content.is_empty());
        let count = |table| lines().filter(|it| it.table == table).count();
        let [groups, users, keys, tokens] = ["groups", "users", "keys", "tokens"].map(count);
        Self { groups, users, keys, tokens }
    }
}

/// A backup that is whole, and of a version that this release reads.
pub struct Backup<'a> {
    /// What it holds.
    pub inventory: Inventory,
    /// Its records are encrypted.
    pub is_sealed: bool,
    body: &'a str,
}

impl<'a> Backup<'a> {
    /// The file that has these lines of `records`.
    pub fn write(records: &str, vault: Option<&Vault>) -> Vec<u8> {
        let text = match vault {
            Some(vault) => {
                let Inventory { groups, users, keys, tokens } = Inventory::of(records);
                let sealed = STANDARD.encode(vault.seal(PLACE, records.as_bytes()));
                format!("{TITLE}{SEALED}\n{groups} {users} {keys} {tokens}\n{sealed}\n")
            }
            None => format!("{TITLE}{PLAIN}\n{records}"),
        };
        let digest = digest_of(text.as_bytes());
        (text + CHECKSUM + &digest + "\n").into()
    }

    /// Checks a file.
    pub fn open(file: &'a [u8]) -> Result<Self, ChangeError> {
        let title = file.split(|byte| *byte == b'\n').next().unwrap_or_default();
        let version =
            str::from_utf8(title).ok().and_then(|it| it.strip_prefix(TITLE)?.trim().parse().ok());
        let version =
            version.ok_or_else(|| refuse("this is not a backup of mcptt's, or it is damaged"))?;
        if !(1..=SEALED).contains(&version) {
            return Err(refuse(&format!(
                "the backup is of version {version}, and this release reads up to {SEALED}: restore it with a newer one"
            )));
        }
        let read = || {
            let (text, digest) = str::from_utf8(file).ok()?.rsplit_once(CHECKSUM)?;
            let (_, body) = text.split_once('\n')?;
            if digest.strip_suffix('\n')? != digest_of(text.as_bytes()) {
                return None;
            } else if [1, PLAIN].contains(&version) {
                return Some(Self { inventory: Inventory::of(body), is_sealed: false, body });
            }
            let (counts, body) = body.split_once('\n')?;
            let counts: Option<Vec<_>> = counts.split(' ').map(|it| it.parse().ok()).collect();
            let [groups, users, keys, tokens] = counts?.try_into().ok()?;
            let inventory = Inventory { groups, users, keys, tokens };
            Some(Self { inventory, is_sealed: true, body })
        };
        read().ok_or_else(damaged)
    }

    /// Its lines of records.
    pub fn records(&self, vault: Option<&Vault>) -> Result<String, ChangeError> {
        if !self.is_sealed {
            return Ok(self.body.into());
        }
        let sealed = STANDARD.decode(self.body.trim_end()).map_err(|_| damaged())?;
        let records = vault.and_then(|vault| vault.open(PLACE, &sealed)).ok_or_else(|| {
            refuse("the backup is encrypted: give `mcptt restore` the MCPTT_DATA_SECRET that it was made with")
        })?;
        String::from_utf8(records).map_err(|_| damaged())
    }
}

fn refuse(why: &str) -> ChangeError {
    ChangeError::Backup(why.into())
}

pub(super) fn damaged() -> ChangeError {
    refuse("the backup is damaged or cut short")
}
