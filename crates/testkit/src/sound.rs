//! Making sounds, and judging what has become of them. None of the server's own code is used.

use std::f32::consts::TAU;
use std::path::Path;

/// The pitches at which two sounds are compared: 24 of them, across the telephone band.
const PITCHES: usize = 24;
/// A spectrum is of this many seconds, and one is taken every `HOP`.
const WINDOW: f32 = 0.02;
const HOP: f32 = 0.01;
/// The spectra in a stretch that is looked for in another sound: 0.4 s.
const STRETCH: usize = 40;

/// One channel.
#[derive(Clone, Debug, PartialEq)]
pub struct Sound {
    /// Samples a second.
    pub rate: u32,
    /// The levels.
    pub samples: Vec<i16>,
}

impl Sound {
    /// The sound whose level at each time, in seconds, is given by `level`.
    pub fn of(rate: u32, seconds: f32, level: impl Fn(f32) -> f32) -> Self {
        let sample = |at| level(at as f32 / rate as f32) as i16;
        Self { rate, samples: (0..(seconds * rate as f32) as u32).map(sample).collect() }
    }

    /// A steady tone.
    pub fn tone(rate: u32, seconds: f32, hz: f32) -> Self {
        Self::of(rate, seconds, |time| 8000.0 * (TAU * (hz * time).fract()).sin())
    }

    /// Something like speech: eight vowels a second, each with its own pitch and formants.
    pub fn speech(rate: u32, seconds: f32, seed: u64) -> Self {
        Self::of(rate, seconds, |time| {
            let (vowel, part) = ((8.0 * time) as u64, (8.0 * time).fract());
            let mut random = fastrand::Rng::with_seed(seed << 32 | vowel);
            let pitch = 110.0 + 90.0 * random.f32();
            let formants = [300.0 + 700.0 * random.f32(), 1100.0 + 2000.0 * random.f32()];
            let harmonics = (1..).map(|n| n as f32 * pitch).take_while(|hz| *hz < 3400.0);
            let levels = harmonics.map(|hz| {
                let near = |formant: &f32| 1.0 / (1.0 + ((hz - formant) / 120.0).powi(2));
                formants.iter().map(near).sum::<f32>() * (TAU * hz * part / 8.0).sin()
            });
            3000.0 * (part * TAU / 2.0).sin().sqrt().max(0.0) * levels.sum::<f32>()
        })
    }

    /// Reads a WAV file of one 16-bit channel.
    pub fn from_wav(wav: &[u8]) -> Self {
        let reader = hound::WavReader::new(wav).unwrap();
        Self { rate: reader.spec().sample_rate, samples: reader.into_samples().flatten().collect() }
    }

    /// Writes one.
    pub fn save(&self, path: &Path) {
        let sample_format = hound::SampleFormat::Int;
        let spec = hound::WavSpec {
            channels: 1,
            sample_rate: self.rate,
            bits_per_sample: 16,
            sample_format,
        };
        let mut writer = hound::WavWriter::create(path, spec).unwrap();
        self.samples.iter().for_each(|sample| writer.write_sample(*sample).unwrap());
    }

    /// Its length.
    pub fn seconds(&self) -> f32 {
        self.samples.len() as f32 / self.rate as f32
    }

    /// For how many seconds it has a loud tone at `hz`.
    pub fn seconds_of(&self, hz: f32) -> f32 {
        let windows = self.samples.chunks_exact((WINDOW * self.rate as f32) as usize);
        windows.filter(|window| level_at(window, hz / self.rate as f32) > 3000.0).count() as f32
            * WINDOW
    }

    /// How many seconds of this sound are recognisably from `original`, wherever in that.
    pub fn seconds_like(&self, original: &Self) -> f32 {
        let (own, original) = (self.spectra(), original.spectra());
        let is_found = |stretch: &&[f32]| {
            let places = original.windows(stretch.len()).step_by(PITCHES);
            places.map(|place| correlation(stretch, place)).any(|likeness| likeness > 0.85)
        };
        own.chunks_exact(STRETCH * PITCHES).filter(is_found).count() as f32 * STRETCH as f32 * HOP
    }

    fn spectra(&self) -> Vec<f32> {
        let [window, hop] = [WINDOW, HOP].map(|seconds| (seconds * self.rate as f32) as usize);
        let pitches = || (0..PITCHES).map(|n| (300.0 + 125.0 * n as f32) / self.rate as f32);
        let windows = self.samples.windows(window).step_by(hop);
        windows.flat_map(|window| pitches().map(|cycles| level_at(window, cycles))).collect()
    }
}

/// The amplitude of the wave that has so many `cycles` in a sample, by Goertzel's method.
fn level_at(samples: &[i16], cycles: f32) -> f32 {
    let turn = 2.0 * (TAU * cycles).cos();
    let half = samples.len() as f32 / 2.0;
    let (mut last, mut before) = (0.0, 0.0);
    for (at, sample) in samples.iter().enumerate() {
        let weight = 1.0 - (at as f32 - half).abs() / half;
        (last, before) = (weight * f32::from(*sample) + turn * last - before, last);
    }
    2.0 * (last * last + before * before - turn * last * before).max(0.0).sqrt() / half
}

fn correlation(one: &[f32], other: &[f32]) -> f32 {
    let mean = |values: &[f32]| values.iter().sum::<f32>() / values.len() as f32;
    let means = (mean(one), mean(other));
    let (mut both, mut first, mut second) = (0.0, 0.0, 0.0);
    for (a, b) in one.iter().zip(other).map(|(a, b)| (a - means.0, b - means.1)) {
        both += a * b;
        first += a * a;
        second += b * b;
    }
    both / (first.sqrt() * second.sqrt()).max(1.0)
}
