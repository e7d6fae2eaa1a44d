//! RTP packets that begin here.

use rtp_types::RtpPacketBuilder;

use crate::{Encoder, Encoding, Modes, WIDEBAND, frame_samples};

/// For AMR, which has no fixed one. A gateway writes each listener's own in its place.
const DYNAMIC_PAYLOAD_TYPE: u8 = 96;

/// What an RTP header says.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub(crate) ssrc: u32,
    pub(crate) sequence: u16,
    pub(crate) timestamp: u32,
    /// The packet is the first after a pause.
    pub(crate) marker: bool,
}

impl Header {
    pub(crate) fn packet(self, encoding: Encoding, payload: &[u8]) -> Vec<u8> {
        RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(encoding.fixed_payload_type().unwrap_or(DYNAMIC_PAYLOAD_TYPE))
            .ssrc(self.ssrc)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .marker_bit(self.marker)
            .payload(payload)
            .write_vec()
            .expect("it has no options that could be wrong")
    }
}

/// A new RTP stream, such as a mix or a tone.
pub struct Sender {
    encoding: Encoding,
    encoder: Encoder,
    next: Header,
}

impl Sender {
    /// It has an SSRC of its own.
    pub fn new(encoding: Encoding) -> Self {
        let next = Header {
            ssrc: fastrand::u32(1..),
            sequence: fastrand::u16(..),
            timestamp: fastrand::u32(..),
            marker: true,
        };
        Self { encoding, encoder: Encoder::new(WIDEBAND, encoding), next }
    }

    /// The packet for one frame at 16 kHz.
    pub fn packet(&mut self, frame: &Frame, modes: Modes) -> Vec<u8> {
        let payload = self.encoder.encode(frame, modes).expect("the frame is whole");
        let packet = self.next.packet(self.encoding, &payload);
        let ticks = frame_samples(self.encoding.rate()) as u32;
        self.next.sequence = self.next.sequence.wrapping_add(1);
        self.next.timestamp = self.next.timestamp.wrapping_add(ticks);
        self.next.marker = false;
        packet
    }
}

/// 20 ms at 16 kHz.
pub type Frame = [i16; frame_samples(WIDEBAND)];
