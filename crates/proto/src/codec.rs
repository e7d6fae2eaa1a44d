//! The only user of bincode.
//!
//! bincode is not self-describing: a reordered field is misread in silence, and corrupt input can
//! ask for any amount of memory. So what is stored starts with a version byte, everything has a size
//! limit both ways, and tests hold golden bytes of each version.

use bincode::config::{Config, standard};
use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The version byte of what has only ever had one form.
pub const FORMAT_VERSION: u8 = 1;
/// The highest version that this release reads.
const LATEST_VERSION: u8 = 4;
/// The largest stored part: settings, floor or one roster entry. A full queue of long IDs fits.
pub const MAX_PART_BYTES: usize = 1 << 20;
/// Room for most parts.
const USUAL_BYTES: usize = 256;
/// The largest link frame. A whole roster of 10,000 with the longest IDs fits.
pub const MAX_FRAME_BYTES: usize = 32 << 20;

/// Why a value cannot be written or read.
#[derive(Debug, thiserror::Error)]
pub enum CodecError {
    /// Written by a later release, or not by us.
    #[error("format version {0} is unknown to this release, which reads up to {LATEST_VERSION}")]
    UnknownVersion(u8),
    /// Over the limit.
    #[error("{0} bytes is over the size limit")]
    TooLarge(usize),
    /// Not what it should be.
    #[error("corrupt data: {0}")]
    Corrupt(String),
}

/// `value` as it is stored.
pub fn encode<T: Serialize>(value: &T) -> Result<Bytes, CodecError> {
    encode_as(FORMAT_VERSION, value)
}

/// `value` as it is stored in the format of this `version`.
pub fn encode_as<T: Serialize>(version: u8, value: &T) -> Result<Bytes, CodecError> {
    let mut out = Vec::with_capacity(USUAL_BYTES);
    out.push(version);
    append(value, &mut out, MAX_PART_BYTES)?;
    // These live as long as their call. Shrinking in place would leave a gap in the heap.
    Ok(Bytes::copy_from_slice(&out))
}

/// The value that [`encode`] was given.
pub fn decode<T: DeserializeOwned>(stored: &[u8]) -> Result<T, CodecError> {
    decode_as(FORMAT_VERSION, stored)
}

/// The value that [`encode_as`] was given with this `version`.
pub fn decode_as<T: DeserializeOwned>(version: u8, stored: &[u8]) -> Result<T, CodecError> {
    match stored {
        [first, rest @ ..] if *first == version => {
            let (value, size) = read(rest, standard().with_limit::<MAX_PART_BYTES>())?;
            let left_over = || CodecError::Corrupt("bytes are left over".into());
            (size == rest.len()).then_some(value).ok_or_else(left_over)
        }
        [other, ..] => Err(CodecError::UnknownVersion(*other)),
        [] => Err(CodecError::Corrupt("it is empty".into())),
    }
}

/// Appends `value`, unversioned. On an error `out` is left as it was.
pub fn append<T: Serialize>(value: &T, out: &mut Vec<u8>, limit: usize) -> Result<(), CodecError> {
    let start = out.len();
    let result = match bincode::serde::encode_into_std_write(value, out, standard()) {
        Ok(size) if size <= limit => return Ok(()),
        Ok(size) => CodecError::TooLarge(size),
        Err(error) => CodecError::Corrupt(error.to_string()),
    };
    out.truncate(start);
    Err(result)
}

/// Reads a link frame. Fields that a later release has added at its end are skipped.
pub fn decode_frame<T: DeserializeOwned>(frame: &[u8]) -> Result<T, CodecError> {
    Ok(read(frame, standard().with_limit::<MAX_FRAME_BYTES>())?.0)
}

fn read<T: DeserializeOwned>(bytes: &[u8], config: impl Config) -> Result<(T, usize), CodecError> {
    bincode::serde::decode_from_slice(bytes, config)
        .map_err(|it| CodecError::Corrupt(it.to_string()))
}
