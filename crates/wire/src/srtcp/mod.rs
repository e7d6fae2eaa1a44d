//! SRTCP for floor messages: AEAD_AES_128_GCM (RFC 7714), as TS 33.180 asks.

mod key;

pub use self::key::{KeyError, MasterKey};
