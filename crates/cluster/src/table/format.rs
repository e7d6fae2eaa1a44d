//! A record as it is stored.

use std::sync::Arc;

use bytes::Bytes;
use mcptt_proto::codec::{self, CodecError};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Record;
use crate::store::Vault;

/// Comes before a sealed entry, in place of its version.
const SEALED: u8 = 0x81;
/// Comes before the time that an entry has left (8 bytes, big-endian), which comes before the rest.
const TIMED: u8 = 0x82;
/// Why something sealed does not open.
pub const LOCKED: &str = "it is damaged, or was encrypted with another MCPTT_DATA_SECRET, which MCPTT_FORMER_DATA_SECRET can give";
/// The same, for want of any secret.
pub const NO_SECRET: &str = "it is encrypted, and MCPTT_DATA_SECRET is not set";

/// A record with its dates. Part of the stored format.
#[derive(Serialize, Deserialize)]
pub struct Entry<T> {
    /// The higher outranks the lower. It is about the microseconds since 1970 when it was put.
    pub version: u64,
    /// When it is forgotten, in milliseconds since 1970. With `u64::MAX` it never is.
    pub end: u64,
    /// Without one, it stands for a removal, so that no gateway puts the record back.
    pub record: Option<Arc<T>>,
    /// The milliseconds from when it was written to its end. That holds whatever the clocks say.
    #[serde(skip)]
    pub left: Option<u64>,
}

impl<T> Entry<T> {
    /// One that has no end.
    pub fn lasting(version: u64, record: Option<Arc<T>>) -> Self {
        Self { version, end: u64::MAX, record, left: None }
    }
}

/// How a table's entries are stored.
pub trait Envelope<T> {
    /// The most removals that are remembered.
    const MAX_REMOVALS: usize;

    /// What is stored for `entry`.
    fn close(key: &str, entry: &Entry<T>, vault: Option<&Vault>) -> Bytes;

    /// The entry, or why it cannot be read.
    fn open(key: &str, stored: &[u8], vault: Option<&Vault>) -> Result<Entry<T>, String>;

    /// Whether it must be stored again, to be sealed with the present secret.
    fn needs_sealing(_key: &str, _stored: &[u8], _: &Vault) -> bool {
        false
    }
}

/// The envelope of records that expire.
pub struct Dated;

impl<T: Record + Serialize + DeserializeOwned> Envelope<T> for Dated {
    const MAX_REMOVALS: usize = T::LIMIT;

    fn close(key: &str, entry: &Entry<T>, vault: Option<&Vault>) -> Bytes {
        let mut plain = codec::encode_as(T::FORMAT, entry).expect("what a record holds is bounded");
        if let Some(left) = entry.left {
            plain = [&[TIMED][..], &left.to_be_bytes(), &plain].concat().into();
        }
        match vault {
            Some(vault) => [&[SEALED][..], &vault.seal(&place::<T>(key), &plain)].concat().into(),
            None => plain,
        }
    }

    fn open(key: &str, stored: &[u8], vault: Option<&Vault>) -> Result<Entry<T>, String> {
        let plain = match stored {
            [SEALED, sealed @ ..] => {
                vault.ok_or(NO_SECRET)?.open(&place::<T>(key), sealed).ok_or(LOCKED)?
            }
            plain => plain.into(),
        };
        let (left, rest) = match plain.strip_prefix(&[TIMED]).and_then(<[u8]>::split_first_chunk) {
            Some((left, rest)) => (Some(u64::from_be_bytes(*left)), rest),
            None => (None, &plain[..]),
        };
        let entry = Entry { left, ..decode::<T>(rest.into()).map_err(|error| error.to_string())? };
        let is_its_own = entry.record.as_ref().is_none_or(|record| record.key() == key);
        is_its_own.then_some(entry).ok_or_else(|| "it is another key's".into())
    }
}

/// A record of an earlier format is read as if the fields that have been added since were `None`.
fn decode<T: Record + DeserializeOwned>(mut plain: Vec<u8>) -> Result<Entry<T>, CodecError> {
    let format = plain.first().map_or(T::FORMAT, |first| T::FORMAT.min(*first).max(1));
    codec::decode_as(format, &plain).or_else(|_| {
        plain.resize(plain.len() + usize::from(T::FORMAT - format), 0);
        codec::decode_as(format, &plain)
    })
}

fn place<T: Record>(key: &str) -> String {
    format!("{} {key}", T::TABLE.name())
}
