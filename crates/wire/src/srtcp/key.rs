//! The master key, as it is configured and stored.

use std::fmt;

use hex::FromHex;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

/// TS 33.180 uses 4 octets for a floor key, and 8 at most for any.
const MAX_MKI: usize = 8;

/// A master key with its salt and identifier. Part of the stored snapshot format.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct MasterKey {
    pub(super) key: [u8; 16],
    pub(super) salt: [u8; 12],
    pub(super) mki: Vec<u8>,
}

/// Why a text cannot be part of a key. It never holds the text, which may be nearly right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("must be {digits} hexadecimal digits")]
pub struct KeyError {
    field: &'static str,
    digits: &'static str,
}

impl KeyError {
    /// Which part is wrong: `key`, `salt` or `mki`.
    pub fn field(&self) -> &'static str {
        self.field
    }
}

impl MasterKey {
    /// A key, unless `mki` is over 8 octets. With an empty one, packets carry no MKI.
    pub fn new(key: [u8; 16], salt: [u8; 12], mki: &[u8]) -> Option<Self> {
        (mki.len() <= MAX_MKI).then(|| Self { key, salt, mki: mki.to_vec() })
    }

    /// A key from hexadecimal digits of either case.
    pub fn from_hex(key: &str, salt: &str, mki: &str) -> Result<Self, KeyError> {
        let key = FromHex::from_hex(key).map_err(|_| KeyError { field: "key", digits: "32" })?;
        let salt = FromHex::from_hex(salt).map_err(|_| KeyError { field: "salt", digits: "24" })?;
        let whole = hex::decode(mki).ok().and_then(|mki| Self::new(key, salt, &mki));
        whole.ok_or(KeyError { field: "mki", digits: "0 to 8 pairs of" })
    }

    /// Names the key without giving it away. The MKI is left out, since it changes no session key.
    pub fn fingerprint(&self) -> [u8; 32] {
        let named = [&b"mcptt srtcp"[..], &self.key, &self.salt].concat();
        digest(&SHA256, &named).as_ref().try_into().expect("SHA-256 has 32 octets")
    }
}

impl fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MasterKey").finish_non_exhaustive()
    }
}
