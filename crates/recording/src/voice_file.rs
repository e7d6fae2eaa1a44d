//! A recording's packets on the disk, and the sound that they make. Part of the stored format.
//!
//! After [`START`], each packet has its encoding's number, when it arrived in milliseconds since 1970,
//! and its length, in 1, 8 and 2 octets with the most significant first. The RTP packet follows.

use std::io::Cursor;

use mcptt_voice::{Decoder, Encoding};
use rtp_types::RtpPacket;

use crate::recording::LONGEST;

/// It ends with the format's version.
pub(crate) const START: &[u8] = b"mcptt voice\x01";
/// A timestamp that is further than this from its packet's arrival, in milliseconds, has jumped. It
/// is more than the longest burst that a gateway forwards.
const MAX_DRIFT: i64 = 6000;

pub(crate) fn add_packet(to: &mut Vec<u8>, encoding: Encoding, arrived: u64, packet: &[u8]) {
    to.push(encoding as u8);
    to.extend(arrived.to_be_bytes());
    to.extend((packet.len() as u16).to_be_bytes());
    to.extend(packet);
}

struct Stored<'a> {
    encoding: Encoding,
    arrived: i64,
    packet: RtpPacket<'a>,
}

/// All packets up to any that a full disk has cut short.
fn packets(mut rest: &[u8]) -> Vec<Stored<'_>> {
    let mut packets = Vec::new();
    while let Some(([encoding, arrived @ .., high, low], after)) = rest.split_first_chunk::<11>()
        && let Some((packet, after)) =
            after.split_at_checked(u16::from_be_bytes([*high, *low]).into())
        && let Some(&encoding) = Encoding::ALL.get(usize::from(*encoding))
    {
        // It is cut to 48 bits, so that a damaged one cannot overflow a sum.
        let arrived = (u64::from_be_bytes(*arrived) << 16 >> 16) as i64;
        packets.extend(RtpPacket::parse(packet).ok().map(|packet| Stored {
            encoding,
            arrived,
            packet,
        }));
        // A gateway and its successor may both have found the file empty.
        rest = after.strip_prefix(START).unwrap_or(after);
    }
    packets
}

/// A file's voice as 16-bit PCM, with the talker's pauses and losses as silence. There is none if the
/// file has no packets, or is of a later format.
pub fn to_wav(file: &[u8]) -> Option<Vec<u8>> {
    let mut packets = packets(file.strip_prefix(START)?);
    packets.sort_by_key(|stored| stored.arrived);
    let rate = packets.iter().map(|stored| stored.encoding.rate()).max()?;
    let mut placed = place(&packets, rate.into());
    placed.sort_by_key(|(at, _)| *at);
    placed.dedup_by_key(|(at, _)| *at);

    let (start, longest) = (placed[0].0, 2 * LONGEST.as_secs() as usize * rate as usize);
    let mut decoder = (placed[0].1.encoding, Decoder::new(placed[0].1.encoding, rate));
    let mut samples = Vec::new();
    for (at, Stored { encoding, packet, .. }) in placed {
        if decoder.0 != *encoding {
            decoder = (*encoding, Decoder::new(*encoding, rate));
        }
        let at = (at - start) as usize;
        let decoded = decoder.1.decode(packet.payload()).unwrap_or_default();
        if !decoded.is_empty() && at < longest {
            samples.resize(at, 0);
            samples.extend(decoded);
        }
    }
    Some(wav(rate, &samples))
}

/// Each packet with its first sample's place. Timestamps decide that, and arrival times only where a
/// stream begins or its timestamps jump or stand still.
fn place<'a, 'b>(packets: &'a [Stored<'b>], rate: i64) -> Vec<(i64, &'a Stored<'b>)> {
    let mut placed: Vec<(i64, &Stored)> = Vec::new();
    for stored in packets {
        let by_timestamp = placed.last().and_then(|(at, before)| {
            let (packet, earlier) = (&stored.packet, &before.packet);
            let ticks =
                i64::from(packet.timestamp().wrapping_sub(earlier.timestamp()).cast_signed());
            let drift = 1000 * ticks / i64::from(stored.encoding.rate())
                - (stored.arrived - before.arrived);
            let stands_still = ticks == 0 && packet.sequence_number() != earlier.sequence_number();
            let follows =
                packet.ssrc() == earlier.ssrc() && drift.abs() < MAX_DRIFT && !stands_still;
            follows.then(|| at + ticks * rate / i64::from(stored.encoding.rate()))
        });
        let by_arrival = || {
            let Some((at, before)) = placed.last() else { return 0 };
            let length = before.encoding.length_of(before.packet.payload()).unwrap_or_default();
            at + (stored.arrived - before.arrived).max(length.as_millis() as i64) * rate / 1000
        };
        placed.push((by_timestamp.unwrap_or_else(by_arrival), stored));
    }
    placed
}

fn wav(sample_rate: u32, samples: &[i16]) -> Vec<u8> {
    let sample_format = hound::SampleFormat::Int;
    let spec = hound::WavSpec { channels: 1, sample_rate, bits_per_sample: 16, sample_format };
    let mut bytes = Cursor::new(Vec::new());
    let mut write = || {
        let mut writer = hound::WavWriter::new(&mut bytes, spec)?;
        samples.iter().try_for_each(|sample| writer.write_sample(*sample))?;
        writer.finalize()
    };
    write().expect("it is written to memory");
    bytes.into_inner()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The level in each 20 ms of what PCMU packets make. Each is its arrival, its sequence number, its
    /// timestamp in frames, and the one code that fills it.
    fn levels(packets: &[(u64, u8, u32, u8)]) -> Vec<i16> {
        let mut file = START.to_vec();
        for (arrived, sequence, frames, code) in packets {
            let timestamp = frames.wrapping_mul(160).to_be_bytes();
            let packet =
                [&[0x80, 0, 0, *sequence], &timestamp[..], b"SSRC", &[*code; 160]].concat();
            add_packet(&mut file, Encoding::Pcmu, *arrived, &packet);
        }
        file.extend(b"\x04cut short");
        let wav = to_wav(&file).unwrap();
        hound::WavReader::new(&wav[..]).unwrap().into_samples().flatten().step_by(160).collect()
    }

    #[test]
    fn packets_are_put_in_order_with_silence_for_what_is_missing() {
        let (a, b, c) = (0xfe, 0xfd, 0xfc);
        let late_lost_and_twice = [(0, 0, 0, a), (70, 3, 3, c), (71, 1, 1, b), (72, 1, 1, b)];
        assert_eq!(levels(&late_lost_and_twice), [8, 16, 0, 24]);
        let jumping = [(0, 0, 0, a), (40, 1, 900_000, b), (41, 2, 900_001, c)];
        assert_eq!(levels(&jumping), [8, 0, 16, 24]);
        let standing_still = [(0, 0, 0, a), (1, 1, 0, b), (2, 2, 0, c)];
        assert_eq!(levels(&standing_still), [8, 16, 24]);
        assert_eq!(to_wav(START), None);
    }

    #[test]
    fn a_file_that_two_gateways_began_has_the_packets_of_both() {
        let mut half = START.to_vec();
        add_packet(&mut half, Encoding::Pcmu, 0, b"\x80\0\0\0\0\0\0\0SSRC\xfe");
        assert_eq!(packets(&half.repeat(2)[START.len()..]).len(), 2);
    }
}
