//! One talker's packets, in the encodings of its listeners.
//!
//! Each packet is converted as it comes, so nothing waits in a jitter buffer here. It keeps the
//! talker's SSRC, and its sequence number and timestamp follow from the talker's. So listeners see
//! the talker's losses and pauses, and a gateway that takes over goes on with the same stream.

use rtp_types::RtpPacket;

use crate::sender::Header;
use crate::{Decoder, Encoder, Encoding, Format, Modes, Undecodable, amr};

/// A packet at most this far behind the latest has been overtaken. One further behind starts afresh.
const MAX_MISORDER: u16 = 100;

/// Converts one RTP stream.
pub struct Converter {
    from: Encoding,
    /// Made when first needed: another packing of the same codec needs none.
    decoder: Option<Decoder>,
    /// One for each codec, which both of its packings share.
    outputs: Vec<Output>,
    latest_sequence: Option<u16>,
    /// The timestamp that follows the last samples, counted on past each wrap of its 32 bits.
    next_tick: Option<i64>,
}

struct Output {
    codec: Encoding,
    encoder: Encoder,
    /// How many of the talker's packets have led to none here, and so must take no sequence number.
    skipped: u16,
    /// The next packet is the first after a pause.
    is_resuming: bool,
}

impl Converter {
    /// For a talker who sends `from`.
    pub fn new(from: Encoding) -> Self {
        Self { from, decoder: None, outputs: Vec::new(), latest_sequence: None, next_tick: None }
    }

    /// What `packet` becomes in each of the `wanted` encodings. It may become nothing in some: if it
    /// comes out of order, only describes a pause, or does not complete an AMR frame.
    pub fn convert(
        &mut self,
        packet: &[u8],
        wanted: &[(Encoding, Modes)],
    ) -> Result<Vec<(Encoding, Vec<u8>)>, Undecodable> {
        let packet = RtpPacket::parse(packet).map_err(|_| Undecodable)?;
        let header = Header {
            ssrc: packet.ssrc(),
            sequence: packet.sequence_number(),
            timestamp: packet.timestamp(),
            marker: packet.marker_bit(),
        };
        let mut codecs: Vec<_> =
            wanted.iter().map(|(it, _)| Format::new(0, it.codec()).encoding()).collect();
        codecs.retain(|it| it.codec() != self.from.codec());
        codecs.sort();
        codecs.dedup();

        let mut payloads = vec![(self.from, header, packet.payload().to_vec())];
        if !codecs.is_empty() && self.take_in_order(header.sequence) {
            payloads.extend(self.transcode(header, packet.payload(), &codecs, wanted)?);
        }
        let mut converted = Vec::new();
        for &(to, _) in wanted {
            let same_codec = payloads.iter().find(|(made, ..)| made.codec() == to.codec());
            let Some((made, header, payload)) = same_codec else { continue };
            let repacked = (*made != to).then(|| amr::repack(payload, *made, to)).transpose()?;
            converted.push((to, header.packet(to, repacked.as_ref().unwrap_or(payload))));
        }
        Ok(converted)
    }

    /// Says whether a packet is newer than all before it. A codec's state cannot go back.
    fn take_in_order(&mut self, sequence: u16) -> bool {
        let is_old = |latest: u16| latest.wrapping_sub(sequence) < MAX_MISORDER;
        let is_new = !self.latest_sequence.is_some_and(is_old);
        if is_new {
            self.latest_sequence = Some(sequence);
        }
        is_new
    }

    fn transcode(
        &mut self,
        header: Header,
        payload: &[u8],
        codecs: &[Encoding],
        wanted: &[(Encoding, Modes)],
    ) -> Result<Vec<(Encoding, Header, Vec<u8>)>, Undecodable> {
        let (from, rate) = (self.from, self.from.rate());
        let samples =
            self.decoder.get_or_insert_with(|| Decoder::new(from, rate)).decode(payload)?;
        let expected = self.next_tick.unwrap_or(header.timestamp.into());
        let tick =
            expected + i64::from(header.timestamp.wrapping_sub(expected as u32).cast_signed());
        self.next_tick = Some(tick + samples.len() as i64);

        let mut payloads = Vec::new();
        for &codec in codecs {
            let output = self.output(codec);
            if tick != expected {
                output.encoder.drop_held();
            }
            output.is_resuming |= header.marker || samples.is_empty();
            let own_tick = tick * i64::from(codec.rate()) / i64::from(rate);
            let timestamp = (own_tick as u32).wrapping_sub(output.encoder.held());
            let of_codec = wanted.iter().filter(|(encoding, _)| encoding.codec() == codec.codec());
            let modes = of_codec.fold(Modes::MAX, |common, (_, modes)| common & modes);
            match output.encoder.encode(&samples, modes) {
                Some(payload) => {
                    let sequence = header.sequence.wrapping_sub(output.skipped);
                    let marker = std::mem::take(&mut output.is_resuming);
                    let header = Header { sequence, timestamp, marker, ..header };
                    payloads.push((codec, header, payload));
                }
                None => output.skipped = output.skipped.wrapping_add(1),
            }
        }
        Ok(payloads)
    }

    fn output(&mut self, codec: Encoding) -> &mut Output {
        let at =
            self.outputs.iter().position(|output| output.codec == codec).unwrap_or_else(|| {
                let encoder = Encoder::new(self.from.rate(), codec);
                self.outputs.push(Output { codec, encoder, skipped: 0, is_resuming: false });
                self.outputs.len() - 1
            });
        &mut self.outputs[at]
    }
}
