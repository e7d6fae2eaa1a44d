//! SRTCP for floor messages: AEAD_AES_128_GCM (RFC 7714), as TS 33.180 asks.
//!
//! A packet is 8 octets of header in clear, the ciphertext, the tag, a word with the E flag and the
//! index, and the MKI.

mod cipher;
mod key;
mod replay;

pub use self::cipher::{Cipher, INDEXES, Opened};
pub use self::key::{KeyError, MasterKey};
pub use self::replay::ReplayWindows;
