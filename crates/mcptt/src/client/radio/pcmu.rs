//! G.711 µ-law, as RTP carries it (RFC 3551).

pub(super) const PAYLOAD_TYPE: u8 = 0;
pub(super) const RATE: u32 = 8000;
/// The samples in 20 ms.
pub(super) const FRAME: usize = 160;

/// Added so that every segment starts at a power of two.
const BIAS: u16 = 132;
const CLIP: u16 = i16::MAX as u16 - BIAS;

pub(super) fn encode(sample: i16) -> u8 {
    let biased = sample.unsigned_abs().min(CLIP) + BIAS;
    let segment = biased.ilog2() as u8 - 7;
    let step = (biased >> (segment + 3)) as u8 & 0x0f;
    !(u8::from(sample < 0) << 7 | segment << 4 | step)
}

pub(super) fn decode(code: u8) -> i16 {
    let (segment, step) = (!code >> 4 & 7, u16::from(!code & 0x0f));
    let size = ((((step << 3) + BIAS) << segment) - BIAS) as i16;
    if code & 0x80 == 0 { -size } else { size }
}
