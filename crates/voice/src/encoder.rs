//! From samples to payloads.

use codec_core::codecs::g711::{alaw_compress, ulaw_compress};

use crate::amr::Amr;
use crate::resampler::Resampler;
use crate::{Encoding, Modes, frame_samples};

/// Encodes one stream.
pub struct Encoder {
    encoding: Encoding,
    amr: Option<Amr>,
    resampler: Resampler,
    /// At the encoding's rate: the start of an AMR frame that is not yet whole.
    held: Vec<i16>,
}

impl Encoder {
    /// For samples at `rate`, which is 8 or 16 kHz.
    pub fn new(rate: u32, encoding: Encoding) -> Self {
        Self {
            encoding,
            amr: encoding.is_amr().then(|| Amr::new(encoding)),
            resampler: Resampler::new(rate, encoding.rate()),
            held: Vec::new(),
        }
    }

    /// The payload for `samples`, in one of `modes` if it is AMR. What does not fill an AMR frame is
    /// held for the next payload, so there may be none yet.
    pub fn encode(&mut self, samples: &[i16], modes: Modes) -> Option<Vec<u8>> {
        self.resampler.resample(samples, &mut self.held);
        let unit = if self.amr.is_some() { frame_samples(self.encoding.rate()) } else { 1 };
        let whole = self.held.drain(..self.held.len() / unit * unit);
        if whole.as_slice().is_empty() {
            return None;
        }
        Some(match (&mut self.amr, self.encoding) {
            (Some(amr), _) => amr.encode(whole.as_slice(), modes),
            (None, Encoding::Pcma) => whole.map(alaw_compress).collect(),
            (None, _) => whole.map(ulaw_compress).collect(),
        })
    }

    /// How many ticks of the encoding's clock are held.
    pub(crate) fn held(&self) -> u32 {
        self.held.len() as u32
    }

    /// What is held does not run on into the next samples.
    pub(crate) fn drop_held(&mut self) {
        self.held.clear();
    }
}
