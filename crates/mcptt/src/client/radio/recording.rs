//! What the radio heard, as a WAV file that is whole after every packet.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use anyhow::{Result, ensure};
use hound::{SampleFormat, WavSpec, WavWriter};
use mcptt_radio::VoicePacket;

use super::pcmu::{self, RATE};

/// A WAV file's sizes have 32 bits.
const MAX_HOURS: u32 = 72;
/// Another talker takes over once it has sent this many packets and the last one none.
const TAKE_OVER_AFTER: usize = 5;
/// A greater jump in sequence numbers is a new stream, not loss or lateness.
const MAX_JUMP: i16 = 50;

pub(super) struct Recording {
    wav: WavWriter<BufWriter<File>>,
    last: Option<VoicePacket>,
    /// Packets of another talker, who is either next or talking alongside.
    held: Vec<VoicePacket>,
}

impl Recording {
    pub(super) fn create(path: &Path) -> Result<Self> {
        let sample_format = SampleFormat::Int;
        let spec = WavSpec { channels: 1, sample_rate: RATE, bits_per_sample: 16, sample_format };
        let mut wav = WavWriter::create(path, spec)?;
        wav.flush()?;
        Ok(Self { wav, last: None, held: Vec::new() })
    }

    /// Takes a PCMU packet.
    pub(super) fn hear(&mut self, packet: VoicePacket) -> Result<()> {
        if self.last.as_ref().is_none_or(|last| last.ssrc == packet.ssrc) {
            self.held.clear();
            return self.write(packet);
        }
        if self.held.first().is_none_or(|first| first.ssrc == packet.ssrc) {
            self.held.push(packet);
        }
        if self.held.len() < TAKE_OVER_AFTER { Ok(()) } else { self.write_held() }
    }

    /// Returns its length in seconds.
    pub(super) fn finish(mut self) -> Result<f64> {
        self.write_held()?;
        let seconds = f64::from(self.wav.len()) / f64::from(RATE);
        self.wav.finalize()?;
        Ok(seconds)
    }

    fn write_held(&mut self) -> Result<()> {
        std::mem::take(&mut self.held).into_iter().try_for_each(|packet| self.write(packet))
    }

    fn write(&mut self, packet: VoicePacket) -> Result<()> {
        ensure!(self.wav.len() < MAX_HOURS * 3600 * RATE, "it is full, at {MAX_HOURS} hours");
        let last = self.last.as_ref().filter(|last| last.ssrc == packet.ssrc);
        let lost = match last.map(|last| packet.sequence.wrapping_sub(last.sequence).cast_signed())
        {
            Some(step) if (-MAX_JUMP..=0).contains(&step) => return Ok(()),
            Some(step @ 2..=MAX_JUMP) => step as usize - 1,
            _ => 0,
        };
        let silence = std::iter::repeat_n(0, lost * packet.payload.len());
        for sample in silence.chain(packet.payload.iter().copied().map(pcmu::decode)) {
            self.wav.write_sample(sample)?;
        }
        self.last = Some(packet);
        // This also writes the lengths in the header.
        Ok(self.wav.flush()?)
    }
}
