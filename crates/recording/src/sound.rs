//! The sound that a recording's packets make.
//!
//! Timestamps say where each packet belongs, for as long as they agree with when the packets came. A
//! device may start them again, leap, or hold them still. The sound then goes on from where it has got to.

use std::collections::HashMap;
use std::io::Cursor;

use mcptt_voice::Decoder;

use crate::recording::LONGEST;
use crate::voice_file::Stored;

/// Jitter puts a packet up to this many milliseconds further ahead of its arrival than any before it.
/// More is a leap. A repeat of a packet also comes within this time.
const JITTER: i64 = 250;
/// A packet that comes this many milliseconds later than its timestamp says follows a pause in which
/// the timestamps stood still. It is more than the longest burst that a gateway forwards.
const MAX_DELAY: i64 = 6000;
/// Silence that is judged by arrival is in whole frames of this many milliseconds.
const FRAME: i64 = 20;

/// 16-bit PCM, with the talker's pauses and losses as silence. There is none without packets.
pub(crate) fn to_wav(packets: &[Stored<'_>]) -> Option<Vec<u8>> {
    let rate = packets.iter().map(|stored| stored.encoding.rate()).max()?;
    let mut timeline = Timeline::new(&packets[0], rate.into());
    let mut placed: Vec<_> =
        packets.iter().filter_map(|it| Some((timeline.place(it)?, it))).collect();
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

/// Gives each packet, in the order in which they came, the place of its first sample.
struct Timeline<'a, 'b> {
    rate: i64,
    /// Where all that has been placed ends.
    end: i64,
    /// The most that a packet's place has been ahead of its arrival.
    lead: i64,
    run: Option<Run<'a, 'b>>,
}

/// Packets whose timestamps agree.
struct Run<'a, 'b> {
    start: i64,
    /// The one with the latest timestamp, and its place.
    newest: (&'a Stored<'b>, i64),
    by_sequence: HashMap<u16, &'a Stored<'b>>,
}

impl<'a, 'b> Timeline<'a, 'b> {
    fn new(first: &Stored<'_>, rate: i64) -> Self {
        Self { rate, end: 0, lead: -first.arrived * (rate / 1000), run: None }
    }

    fn samples(&self, millis: i64) -> i64 {
        millis * (self.rate / 1000)
    }

    /// A repeat has no place.
    fn place(&mut self, stored: &'a Stored<'b>) -> Option<i64> {
        let (sequence, arrival) = (stored.packet.sequence_number(), self.samples(stored.arrived));
        let twin = self.run.as_ref().and_then(|run| run.by_sequence.get(&sequence));
        if twin.is_some_and(|twin| is_repeat(stored, twin)) {
            return None;
        }
        let at = self.by_timestamp(stored).unwrap_or_else(|| {
            let (pause, frame) = ((arrival + self.lead - self.end).max(0), self.samples(FRAME));
            let start = self.end + pause / frame * frame;
            self.run = Some(Run { start, newest: (stored, start), by_sequence: HashMap::new() });
            start
        });
        let run = self.run.as_mut().expect("it is in one");
        run.by_sequence.insert(sequence, stored);
        if at > run.newest.1 {
            run.newest = (stored, at);
        }
        let length = stored.encoding.length_of(stored.packet.payload()).unwrap_or_default();
        self.end = self.end.max(at + length.as_micros() as i64 * self.rate / 1_000_000);
        self.lead = self.lead.max(at - arrival);
        Some(at)
    }

    fn by_timestamp(&self, stored: &Stored<'_>) -> Option<i64> {
        let Run { start, newest: (newest, newest_at), by_sequence } = self.run.as_ref()?;
        let (packet, before) = (&stored.packet, &newest.packet);
        let ticks = packet.timestamp().wrapping_sub(before.timestamp()).cast_signed();
        let step = i64::from(ticks) * self.rate / i64::from(stored.encoding.rate());
        let at = newest_at + step;
        let agrees = if step > 0 {
            let delay = self.samples(stored.arrived - newest.arrived) - step;
            let lead = at - self.samples(stored.arrived);
            delay < self.samples(MAX_DELAY) && lead <= self.lead + self.samples(JITTER)
        } else {
            // It has been overtaken, if it fills a hole in the run.
            let sequence = packet.sequence_number();
            sequence.wrapping_sub(before.sequence_number()).cast_signed() < 0
                && step < 0
                && !by_sequence.contains_key(&sequence)
                && at >= if *start == 0 { -self.samples(JITTER) } else { *start }
        };
        (agrees && packet.ssrc() == before.ssrc()).then_some(at)
    }
}

fn is_repeat(stored: &Stored<'_>, earlier: &Stored<'_>) -> bool {
    let (packet, twin) = (&stored.packet, &earlier.packet);
    (packet.timestamp(), packet.payload()) == (twin.timestamp(), twin.payload())
        && stored.arrived - earlier.arrived <= JITTER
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
    use mcptt_voice::Encoding;

    use super::*;
    use crate::voice_file::{add_packet, packets};

    /// The level in each 20 ms of what PCMU packets make. Each is its arrival, its sequence number, its
    /// timestamp in frames, and the one code that fills it.
    fn levels(sent: &[(u64, u8, u32, u8)]) -> Vec<i16> {
        let mut file = Vec::new();
        for (arrived, sequence, frames, code) in sent {
            let timestamp = frames.wrapping_mul(160).to_be_bytes();
            let packet =
                [&[0x80, 0, 0, *sequence], &timestamp[..], b"SSRC", &[*code; 160]].concat();
            add_packet(&mut file, Encoding::Pcmu, *arrived, &packet);
        }
        let wav = to_wav(&packets(&[file.into()])).unwrap();
        hound::WavReader::new(&wav[..]).unwrap().into_samples().flatten().step_by(160).collect()
    }

    #[test]
    fn packets_are_put_in_order_with_silence_for_what_is_missing() {
        let (a, b, c) = (0xfe, 0xfd, 0xfc);
        let late_lost_and_twice = [(0, 0, 0, a), (70, 3, 3, c), (71, 1, 1, b), (72, 1, 1, b)];
        assert_eq!(levels(&late_lost_and_twice), [8, 16, 0, 24]);
        let first_is_late = [(0, 1, 1, b), (1, 0, 0, a), (20, 2, 2, c)];
        assert_eq!(levels(&first_is_late), [8, 16, 24]);
        let jumping = [(0, 0, 0, a), (40, 1, 900_000, b), (41, 2, 900_001, c)];
        assert_eq!(levels(&jumping), [8, 0, 16, 24]);
        let standing_still = [(0, 0, 0, a), (1, 1, 0, b), (2, 2, 0, c)];
        assert_eq!(levels(&standing_still), [8, 16, 24]);
        assert_eq!(to_wav(&[]), None);
    }

    #[test]
    fn timestamps_that_start_again_or_leap_neither_lose_nor_stretch_voice() {
        let numberings: [fn(u8) -> (u8, u32); 7] = [
            |n| (n, u32::from(n % 50)),
            |n| (n % 50, u32::from(n % 50)),
            |n| (n % 50, n.into()),
            |n| (n, u32::from(n) + 150 * u32::from(n >= 50)),
            |n| (n, 100 + u32::from(n) - 3 * u32::from(n >= 50)),
            |n| (n + 100 * u8::from(n >= 50), u32::from(n) + 100 * u32::from(n >= 50)),
            |_| (0, 0),
        ];
        let spoken = |numbering: fn(u8) -> (u8, u32)| {
            let packet = |n: u8| {
                let (sequence, frames) = numbering(n);
                (20 * u64::from(n) + u64::from(n % 3) * 7, sequence, frames, 0x80 + n)
            };
            levels(&Vec::from_iter((0..100).map(packet)))
        };
        for (nth, numbering) in numberings.into_iter().enumerate() {
            assert_eq!(spoken(numbering), spoken(|n| (n, n.into())), "{nth}");
        }
    }

    #[test]
    fn a_pause_keeps_its_length_though_the_network_has_held_back_what_came_before_it() {
        let heard = levels(&[(0, 0, 0, 0xfe), (2000, 1, 1, 0xfe), (2001, 2, 100, 0xfe)]);
        assert_eq!((heard.len(), heard.iter().sum::<i16>()), (101, 24));
    }
}
