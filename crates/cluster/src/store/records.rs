//! What a cluster shares beside its calls: small tables, and the counters of SRTCP indexes.

use std::collections::BTreeMap;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use ring::digest::{SHA256, digest};
use ring::rand::{SecureRandom, SystemRandom};

use super::StoreError;

/// The stamp of a table with nothing in its index.
pub(super) const EMPTY_STAMP: &str = "empty";
/// A counter is forgotten when nothing has been reserved from it for this long.
pub(super) const COUNTER_TIME: Duration = Duration::from_secs(30 * 24 * 3600);
/// A lost counter starts again this far past the caller's own mark, to clear what other gateways
/// were given meanwhile.
const LOST_COUNTER_JUMP: u64 = 1 << 20;

/// A set of records, each with a key of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Table {
    /// Group documents that came through the API.
    Groups,
    /// Group documents that came from a gateway's files.
    GroupFiles,
    /// Users' floor keys.
    Keys,
    /// Where registered users can be reached.
    Contacts,
}

/// How a record is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Put {
    /// Only if the key has none.
    IfAbsent,
    /// Over whatever is there.
    Always,
    /// The same, but it expires after this long, and is left out of the [`Index`].
    For(Duration),
}

/// What a table holds, so that a reader need fetch only what has changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Index {
    /// Changes with every write to the index. It is never empty, and only an empty table's recurs.
    pub stamp: String,
    /// The SHA-256 of each key's value, in hexadecimal.
    pub digests: BTreeMap<String, String>,
}

/// The operations on records. Each is atomic, and ends within a deadline. Any text can be a key;
/// callers bound how many records they write, and how large.
#[async_trait]
pub trait Records: Send + Sync {
    /// A record's value.
    async fn get(&self, table: Table, key: &str) -> Result<Option<Bytes>, StoreError>;

    /// Writes a record, and returns what was there.
    async fn put(
        &self,
        table: Table,
        key: &str,
        value: &[u8],
        how: Put,
    ) -> Result<Option<Bytes>, StoreError>;

    /// Removes a record, and says whether there was one.
    async fn remove(&self, table: Table, key: &str) -> Result<bool, StoreError>;

    /// A table's index, unless its stamp is still `known_stamp`, which costs one lookup.
    async fn index(&self, table: Table, known_stamp: &str) -> Result<Option<Index>, StoreError>;

    /// Takes the next `count` SRTCP indexes of the key with this fingerprint, and returns the
    /// first, which is never below `at_least`. The caller checks that they are within 31 bits.
    ///
    /// A counter that the store lacks starts well past `at_least`; or, if that is 0, at random in
    /// the lower half, since the key may have been used with a store that is gone.
    async fn reserve(
        &self,
        fingerprint: &[u8; 32],
        at_least: u64,
        count: u32,
    ) -> Result<u64, StoreError>;
}

/// What an [`Index`] holds for `value`.
pub fn digest_of(value: &[u8]) -> String {
    hex::encode(digest(&SHA256, value))
}

/// Random, since a count would start again when the store is emptied.
pub(super) fn new_stamp() -> String {
    hex::encode(random::<16>())
}

/// Where a counter starts if the store lacks it.
pub(super) fn first_index(at_least: u64) -> u64 {
    match at_least {
        0 => (u32::from_be_bytes(random()) >> 2).into(),
        mark => mark.saturating_add(LOST_COUNTER_JUMP),
    }
}

fn random<const N: usize>() -> [u8; N] {
    let mut octets = [0; N];
    SystemRandom::new().fill(&mut octets).expect("the system has random numbers");
    octets
}
