//! The only user of bincode.
//!
//! bincode is not self-describing: a reordered field is misread in silence, and corrupt input can
//! ask for any amount of memory. So what is stored starts with a version byte, everything has a size
//! limit both ways, and tests hold golden bytes of each version.

use bincode::config::{Config, standard};
use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The version byte of what this release stores, unless it has an extension.
pub const FORMAT_VERSION: u8 = 1;
/// The same with an extension after it. Only what needs one has it, so the rest stays readable by
/// a release that reads only format 1.
const EXTENDED_VERSION: u8 = 2;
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

impl CodecError {
    /// Whether an enum had a variant past this release's last. Serde says so only in words.
    pub fn is_unknown_variant(&self) -> bool {
        matches!(self, Self::Corrupt(why) if why.contains("expected variant index"))
    }
}

/// `value` as it is stored.
pub fn encode<T: Serialize>(value: &T) -> Result<Bytes, CodecError> {
    encode_as(FORMAT_VERSION, value)
}

/// `value` as it is stored, with its `extension` if it has one.
pub fn encode_extended<T: Serialize, E: Serialize>(
    value: &T,
    extension: Option<&E>,
) -> Result<Bytes, CodecError> {
    match extension {
        Some(extension) => encode_as(EXTENDED_VERSION, &(value, extension)),
        None => encode(value),
    }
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
            read(rest, standard().with_limit::<MAX_PART_BYTES>())
        }
        [other, ..] => Err(CodecError::UnknownVersion(*other)),
        [] => Err(CodecError::Corrupt("it is empty".into())),
    }
}

/// What [`encode_extended`] was given.
pub fn decode_extended<T: DeserializeOwned, E: DeserializeOwned>(
    stored: &[u8],
) -> Result<(T, Option<E>), CodecError> {
    let [EXTENDED_VERSION, ..] = stored else { return Ok((decode(stored)?, None)) };
    let (value, extension) = decode_as(EXTENDED_VERSION, stored)?;
    Ok((value, Some(extension)))
}

/// Appends `value`, unversioned. On an error `out` is left as it was.
pub fn append<T: Serialize>(
    value: &T,
    out: &mut Vec<u8>,
    limit: usize,
) -> Result<(), CodecError> {
    let start = out.len();
    let result = match bincode::serde::encode_into_std_write(value, out, standard()) {
        Ok(size) if size <= limit => return Ok(()),
        Ok(size) => CodecError::TooLarge(size),
        Err(error) => CodecError::Corrupt(error.to_string()),
    };
    out.truncate(start);
    Err(result)
}

/// Reads a link frame. The link's handshake has settled its version.
pub fn decode_frame<T: DeserializeOwned>(frame: &[u8]) -> Result<T, CodecError> {
    read(frame, standard().with_limit::<MAX_FRAME_BYTES>())
}

fn read<T: DeserializeOwned>(bytes: &[u8], config: impl Config) -> Result<T, CodecError> {
    match bincode::serde::decode_from_slice(bytes, config) {
        Ok((value, size)) if size == bytes.len() => Ok(value),
        Ok(_) => Err(CodecError::Corrupt("bytes are left over".into())),
        Err(error) => Err(CodecError::Corrupt(error.to_string())),
    }
}
