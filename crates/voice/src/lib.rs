//! Working on voice itself: decoding and encoding it, converting it, mixing it, and making tones.
//!
//! Nothing here has a socket, a clock or a thread. The codecs are those of `rvoip-codec-core`.

mod amr;
mod converter;
mod decoder;
mod encoder;
mod encoding;
mod format;
mod mixer;
mod resampler;
mod sender;
mod tone;

use std::time::Duration;

pub use codec_core::codecs::g711::{ulaw_compress as pcmu_encode, ulaw_expand as pcmu_decode};

pub use self::converter::Converter;
pub use self::decoder::Decoder;
pub use self::encoder::Encoder;
pub use self::encoding::{Encoding, Modes};
pub use self::format::{Codec, Format};
pub use self::mixer::Mixer;
pub use self::sender::{Frame, Sender};
pub use self::tone::Tone;

/// The length of an AMR frame, and of each packet that is made from nothing but samples.
pub const FRAME_TIME: Duration = Duration::from_millis(20);
/// The sample rate of AMR-WB.
pub const WIDEBAND: u32 = 16_000;
/// That of the other codecs.
pub const NARROWBAND: u32 = 8000;

/// A packet is not RTP, or its payload is not of the encoding that its sender negotiated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the packet does not hold voice of its encoding")]
pub struct Undecodable;

/// How many samples at `rate` fill one frame.
pub const fn frame_samples(rate: u32) -> usize {
    rate as usize / 50
}
