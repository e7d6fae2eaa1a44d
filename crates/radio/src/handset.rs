//! A radio's microphone and speaker.

use mcptt_wire::Ssrc;

use crate::ClientState;

/// What a [`Radio`](crate::Radio) says and hears with. It is called on the radio's task, so it
/// must not block.
pub trait Handset: Send {
    /// The codec's RTP clock rate, in Hz.
    fn clock_rate(&self) -> u32;

    /// The payload for 20 ms of voice. `frame` counts from 0 at each grant. `None` lets go of
    /// the button.
    fn speak(&mut self, frame: u32) -> Option<Vec<u8>>;

    /// Voice has arrived. Packets come as the network delivers them.
    fn hear(&mut self, _packet: VoicePacket) {}

    /// The radio has entered another state, after the observations that led to it.
    fn state_changed(&mut self, _state: ClientState) {}
}

/// An RTP packet with a payload.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VoicePacket {
    /// The talker.
    pub ssrc: Ssrc,
    /// The RTP sequence number.
    pub sequence: u16,
    /// The RTP timestamp.
    pub timestamp: u32,
    /// The RTP payload type.
    pub payload_type: u8,
    /// The encoded voice.
    pub payload: Vec<u8>,
}
