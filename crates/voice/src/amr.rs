//! AMR and AMR-WB: their payloads (RFC 4867), and their frames to and from samples.

use codec_core::codecs::amr::{
    AmrCodec, AmrFrameType, AmrMode, AmrPacket, AmrPayloadCodec, AmrPayloadConfig, AmrPayloadFrame,
    AmrVariant,
};
use codec_core::types::{CodecConfig, CodedFrame, VariableRateCodec};

use crate::{Codec, Encoding, Modes, Undecodable};

/// 240 ms, which is the most that TS 26.114 lets a packet hold. It bounds the work for one packet.
const MAX_FRAMES: usize = 12;
/// 12.65 kbit/s. Most voice that is encoded here is narrowband, and gains nothing from more.
const BEST_WIDEBAND_MODE: u8 = 2;
/// 12.2 kbit/s.
const BEST_NARROWBAND_MODE: u8 = 7;

fn variant(encoding: Encoding) -> AmrVariant {
    if encoding.codec() == Codec::AmrWb { AmrVariant::WideBand } else { AmrVariant::NarrowBand }
}

fn packing(encoding: Encoding) -> AmrPayloadCodec {
    let config = match encoding {
        Encoding::AmrWb | Encoding::Amr => AmrPayloadConfig::bandwidth_efficient(variant(encoding)),
        _ => AmrPayloadConfig::octet_aligned(variant(encoding)),
    };
    AmrPayloadCodec::new(config).expect("it has no options that could conflict")
}

pub(crate) fn unpack(encoding: Encoding, payload: &[u8]) -> Result<AmrPacket, Undecodable> {
    let packet = packing(encoding).unpack(payload).map_err(|_| Undecodable)?;
    if packet.frames.len() <= MAX_FRAMES { Ok(packet) } else { Err(Undecodable) }
}

/// The same frames in another packing.
pub(crate) fn repack(payload: &[u8], from: Encoding, to: Encoding) -> Result<Vec<u8>, Undecodable> {
    packing(to).pack(&unpack(from, payload)?).map_err(|_| Undecodable)
}

/// One direction of one stream.
pub(crate) struct Amr {
    encoding: Encoding,
    codec: AmrCodec,
}

impl Amr {
    pub(crate) fn new(encoding: Encoding) -> Self {
        let config = match variant(encoding) {
            AmrVariant::WideBand => CodecConfig::amr_wb(),
            AmrVariant::NarrowBand => CodecConfig::amr_nb(),
        };
        let codec = AmrCodec::new(&config.with_amr_dtx(false)).expect("those are its defaults");
        Self { encoding, codec }
    }

    /// Nothing, if the payload only describes a pause.
    pub(crate) fn decode(&mut self, payload: &[u8]) -> Result<Vec<i16>, Undecodable> {
        let (mut samples, mut has_speech) = (Vec::new(), false);
        for frame in unpack(self.encoding, payload)?.frames {
            let mut coded = match frame.frame_type {
                AmrFrameType::Speech(mode) => {
                    has_speech = true;
                    CodedFrame::speech(mode.index(), frame.data)
                }
                AmrFrameType::Sid(_) => CodedFrame::comfort_noise(frame.data),
                AmrFrameType::NoData => CodedFrame::no_data(),
                AmrFrameType::SpeechLost => CodedFrame::lost(),
            };
            coded.quality_ok &= frame.quality_ok;
            samples.extend(self.codec.decode_frame(&coded).map_err(|_| Undecodable)?);
        }
        Ok(if has_speech { samples } else { Vec::new() })
    }

    /// The payload for a whole number of frames, in the best of `modes`.
    pub(crate) fn encode(&mut self, samples: &[i16], modes: Modes) -> Vec<u8> {
        let variant = variant(self.encoding);
        let mode = AmrMode::new(variant, best_mode(variant, modes)).expect("it has this mode");
        self.codec.set_mode(mode.index()).expect("it allows every mode");
        let frames = samples.chunks_exact(variant.frame_samples()).map(|frame| {
            let data = self.codec.encode_frame(frame).expect("the frame is whole").data;
            AmrPayloadFrame { frame_type: AmrFrameType::Speech(mode), quality_ok: true, data }
        });
        let packet = AmrPacket { cmr: None, interleaving: None, frames: frames.collect() };
        packing(self.encoding).pack(&packet).expect("the frames are the encoder's own")
    }
}

/// The best that is allowed, or failing that the nearest above it.
fn best_mode(variant: AmrVariant, modes: Modes) -> u8 {
    let best = match variant {
        AmrVariant::WideBand => BEST_WIDEBAND_MODE,
        AmrVariant::NarrowBand => BEST_NARROWBAND_MODE,
    };
    let mut preferred = (0..=best).rev().chain(best..variant.speech_mode_count());
    preferred.find(|mode| modes & 1 << mode != 0).unwrap_or(best)
}
