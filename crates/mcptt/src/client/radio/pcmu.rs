//! G.711 µ-law, as RTP carries it (RFC 3551).

pub(super) const PAYLOAD_TYPE: u8 = 0;
pub(super) const RATE: u32 = 8000;
/// The samples in 20 ms.
pub(super) const FRAME: usize = 160;

pub(super) use mcptt_voice::{pcmu_decode as decode, pcmu_encode as encode};
