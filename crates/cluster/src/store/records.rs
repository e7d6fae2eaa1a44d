//! What a cluster shares beside its calls: small tables, and the counters of SRTCP indexes.

use std::collections::{BTreeMap, BTreeSet};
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
/// How many of a table's latest changes are remembered one by one.
pub(super) const LOG_LENGTH: usize = 256;
/// A lost counter starts again this far past the caller's own mark, to clear what other gateways
/// were given meanwhile.
const LOST_COUNTER_JUMP: u64 = 1 << 20;

/// A set of records, each with a key of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    /// Group documents that came through the API.
    Groups,
    /// Group documents that came from a gateway's files.
    GroupFiles,
    /// Users' floor keys.
    Keys,
    /// Where registered users can be reached.
    Contacts,
    /// Users that came through the API.
    Users,
    /// The API's named tokens.
    Tokens,
    /// The clients that have been authorised for service, with their settings.
    Authorisations,
    /// The groups that each client is affiliated to.
    Affiliations,
    /// Emergency alerts.
    Alerts,
    /// Where each user last was.
    Locations,
    /// SIP subscriptions.
    Subscriptions,
    /// The built-in login's codes and refresh tokens.
    Logins,
    /// The public keys that its tokens are checked with.
    LoginKeys,
    /// The radios that are open in browsers.
    Browsers,
    /// The devices from which each user has logged in.
    KnownDevices,
    /// The directories that hold recordings.
    Archives,
}

impl Table {
    /// Its name wherever it is stored.
    pub fn name(self) -> &'static str {
        match self {
            Self::Groups => "groups",
            Self::GroupFiles => "group-files",
            Self::Keys => "keys",
            Self::Contacts => "contacts",
            Self::Users => "users",
            Self::Tokens => "tokens",
            Self::Authorisations => "authorisations",
            Self::Affiliations => "affiliations",
            Self::Alerts => "alerts",
            Self::Locations => "locations",
            Self::Subscriptions => "subscriptions",
            Self::Logins => "logins",
            Self::LoginKeys => "login-keys",
            Self::Browsers => "browsers",
            Self::KnownDevices => "known-devices",
            Self::Archives => "archives",
        }
    }
}

/// A record's key and value.
pub type Row = (String, Bytes);

/// The records of a table that have been written or removed since it had some stamp.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Changes {
    /// Its stamp now.
    pub stamp: String,
    /// Their keys.
    pub keys: BTreeSet<String>,
}

/// How a record is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

    /// What has changed since the table had `known_stamp`, if that is still known. Otherwise the
    /// reader needs the whole [`index`](Self::index).
    async fn changes(
        &self,
        _table: Table,
        _known_stamp: &str,
    ) -> Result<Option<Changes>, StoreError> {
        Ok(None)
    }

    /// The values of many records, in the order of their keys. It need not be atomic.
    async fn get_many(
        &self,
        table: Table,
        keys: &[String],
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        let mut values = Vec::new();
        for key in keys {
            values.push(self.get(table, key).await?);
        }
        Ok(values)
    }

    /// Writes many records, as with [`Put::Always`]. If it fails, some may have been written.
    async fn put_many(&self, table: Table, rows: &[Row]) -> Result<(), StoreError> {
        for (key, value) in rows {
            self.put(table, key, value, Put::Always).await?;
        }
        Ok(())
    }

    /// All of a table's records that expire. It need not be atomic.
    async fn expiring(&self, _table: Table) -> Result<Vec<Row>, StoreError> {
        Ok(Vec::new())
    }

    /// Why what is written would not outlast a restart of everything, if that is known to be so.
    fn volatility(&self) -> Option<&'static str> {
        None
    }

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

/// One entry of a table's log: the stamps before and after a change, and its key.
pub(super) type Logged<'a> = (&'a str, &'a str, &'a str);

/// Follows a `log`, the latest entry first, from `stamp` back to `known`. A gap in it is a change
/// that was not logged, as by an earlier release.
pub(super) fn trace<'a>(
    log: impl Iterator<Item = Logged<'a>>,
    stamp: &'a str,
    known: &str,
) -> Option<Changes> {
    let (mut keys, mut reached) = (BTreeSet::new(), stamp);
    for (before, after, key) in log {
        if reached == known || after != reached {
            break;
        }
        keys.insert(key.to_owned());
        reached = before;
    }
    (reached == known).then(|| Changes { stamp: stamp.to_owned(), keys })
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

pub(super) fn random<const N: usize>() -> [u8; N] {
    let mut octets = [0; N];
    SystemRandom::new().fill(&mut octets).expect("the system has random numbers");
    octets
}
