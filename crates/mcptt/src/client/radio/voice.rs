//! What the radio says: a WAV file or a tone, 20 ms at a time.

use std::f64::consts::{PI, TAU};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use hound::{SampleFormat, WavReader};

use super::pcmu::{self, FRAME, RATE};

/// The whole file is held in memory.
const MAX_SECONDS: usize = 600;
const TONE_HZ: f64 = 440.0;
/// How far the resampling filter reaches to each side, in periods of the lower rate.
const REACH: f64 = 16.0;
/// The share of the lower rate's band that is kept; the filter closes in the rest.
const PASSBAND: f64 = 0.92;

pub(super) enum Voice {
    Tone,
    /// One channel, at the file's own rate.
    File {
        samples: Vec<i16>,
        rate: u32,
    },
}

impl Voice {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let file = std::io::BufReader::new(std::fs::File::open(path)?);
        let mut wav = WavReader::new(file)
            .map_err(|why| anyhow!("expected a WAV file of integer or 32-bit float PCM ({why})"))?;
        let (spec, rate) = (wav.spec(), wav.spec().sample_rate);
        ensure!((4000..=192_000).contains(&rate), "its rate, {rate} Hz, is not 4 to 192 kHz");
        let scale = 2f32.powi(16 - i32::from(spec.bits_per_sample));
        let levels: Box<dyn Iterator<Item = hound::Result<f32>>> = match spec.sample_format {
            SampleFormat::Float => Box::new(wav.samples::<f32>().map(|it| Ok(it? * 32768.0))),
            SampleFormat::Int => Box::new(wav.samples::<i32>().map(|it| Ok(it? as f32 * scale))),
        };
        let (mut samples, mut sum, channels) = (Vec::new(), 0.0, usize::from(spec.channels));
        for (index, level) in levels.enumerate() {
            sum += match level {
                // A recorder that was stopped, or wrote to a pipe, promises more than it holds.
                Err(hound::Error::IoError(_)) => break,
                level => level?,
            };
            if (index + 1) % channels == 0 {
                samples.push((std::mem::take(&mut sum) / channels as f32) as i16);
                ensure!(samples.len() <= MAX_SECONDS * rate as usize, "it is over {MAX_SECONDS} s");
            }
        }
        ensure!(!samples.is_empty(), "it holds no sound");
        Ok(Self::File { samples, rate })
    }

    /// The frame of this number as PCMU, or `None` past the end of the file.
    pub(super) fn frame(&self, number: u32) -> Option<Vec<u8>> {
        let first = u64::from(number) * FRAME as u64;
        if let Self::File { samples, rate } = self
            && first * u64::from(*rate) >= samples.len() as u64 * u64::from(RATE)
        {
            return None;
        }
        Some((first..).take(FRAME).map(|index| pcmu::encode(self.sample(index))).collect())
    }

    fn sample(&self, index: u64) -> i16 {
        let seconds = index as f64 / f64::from(RATE);
        match self {
            Self::Tone => (8000.0 * (TAU * TONE_HZ * seconds).sin()) as i16,
            Self::File { samples, rate: RATE } => samples.get(index as usize).copied().unwrap_or(0),
            Self::File { samples, rate } => resample(samples, f64::from(*rate), seconds),
        }
    }
}

/// The level at `seconds`, through a windowed sinc: without it, all above 4 kHz would fold back.
fn resample(samples: &[i16], rate: f64, seconds: f64) -> i16 {
    let (centre, stretch) = (seconds * rate, (rate / f64::from(RATE)).max(1.0));
    let (mut sum, mut weights) = (0.0, 0.0);
    for index in (centre - REACH * stretch).ceil() as i64..=(centre + REACH * stretch) as i64 {
        let distance = (index as f64 - centre) / stretch;
        let angle = PI * PASSBAND * distance;
        let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
        let weight = sinc * (1.0 + (PI * distance / REACH).cos());
        let level = usize::try_from(index).ok().and_then(|index| samples.get(index));
        sum += weight * f64::from(level.copied().unwrap_or(0));
        weights += weight;
    }
    (sum / weights) as i16
}
