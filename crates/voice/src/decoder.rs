//! From payloads to samples.

use codec_core::codecs::g711::{alaw_expand, ulaw_expand};

use crate::amr::Amr;
use crate::resampler::Resampler;
use crate::{Encoding, Undecodable};

/// Decodes one stream. Its payloads must come in order.
pub struct Decoder {
    encoding: Encoding,
    amr: Option<Amr>,
    resampler: Resampler,
}

impl Decoder {
    /// For a stream in `encoding`, to samples at `rate`, which is 8 or 16 kHz.
    pub fn new(encoding: Encoding, rate: u32) -> Self {
        Self {
            encoding,
            amr: encoding.is_amr().then(|| Amr::new(encoding)),
            resampler: Resampler::new(encoding.rate(), rate),
        }
    }

    /// The samples of a payload. One that only describes a pause has none.
    pub fn decode(&mut self, payload: &[u8]) -> Result<Vec<i16>, Undecodable> {
        let decoded = match (&mut self.amr, self.encoding) {
            (Some(amr), _) => amr.decode(payload)?,
            (None, Encoding::Pcma) => payload.iter().copied().map(alaw_expand).collect(),
            (None, _) => payload.iter().copied().map(ulaw_expand).collect(),
        };
        let mut samples = Vec::new();
        self.resampler.resample(&decoded, &mut samples);
        Ok(samples)
    }
}
