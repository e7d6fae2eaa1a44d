//! A record as it is stored.

use std::sync::Arc;

use mcptt_proto::codec;
use serde::{Deserialize, Serialize};

use crate::store::Vault;
use super::Record;

/// Comes before a sealed entry, in place of its version.
const SEALED: u8 = 0x81;

/// A record with its dates. Part of the stored format.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry<T> {
    /// The higher outranks the lower. It is about the microseconds since 1970 when it was put.
    pub(super) version: u64,
    /// When it is forgotten.
    pub(super) end: u64,
    /// Without one, it stands for a removal, so that no gateway puts the record back.
    pub(super) record: Option<Arc<T>>,
}

impl<T: Record> Entry<T> {
    pub(super) fn encode(&self, key: &str, vault: Option<&Vault>) -> Vec<u8> {
        let plain = codec::encode(self).expect("what a record holds is bounded");
        match vault {
            Some(vault) => [&[SEALED][..], &vault.seal(&place::<T>(key), &plain)].concat(),
            None => plain.into(),
        }
    }

    /// Nothing, if it is of a later release or of another secret.
    pub(super) fn decode(key: &str, stored: &[u8], vault: Option<&Vault>) -> Option<Self> {
        let entry: Self = match stored {
            [SEALED, sealed @ ..] => codec::decode(&vault?.open(&place::<T>(key), sealed)?).ok()?,
            plain => codec::decode(plain).ok()?,
        };
        entry.record.as_ref().is_none_or(|record| record.key() == key).then_some(entry)
    }
}

fn place<T: Record>(key: &str) -> String {
    format!("{} {key}", T::TABLE.name())
}
