//! Between 8 and 16 kHz.

use std::f32::consts::{PI, TAU};
use std::sync::LazyLock;

use crate::WIDEBAND;

/// At 16 kHz. The filter delays voice by half of them, which is 2 ms.
const TAPS: usize = 63;
/// Halfway between the top of the telephone band and 4 kHz.
const CUTOFF_HZ: f32 = 3700.0;

/// A sinc under a Blackman window.
static LOW_PASS: LazyLock<[f32; TAPS]> = LazyLock::new(|| {
    let band = 2.0 * CUTOFF_HZ / WIDEBAND as f32;
    std::array::from_fn(|tap| {
        let angle = PI * band * (tap as f32 - (TAPS / 2) as f32);
        let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
        let phase = TAU * tap as f32 / (TAPS - 1) as f32;
        band * sinc * (0.42 - 0.5 * phase.cos() + 0.08 * (2.0 * phase).cos())
    })
});

/// One stream's way from one of the two rates to one of them.
pub(crate) struct Resampler {
    from: u32,
    to: u32,
    /// At 16 kHz: the input that later output still depends on.
    recent: Vec<f32>,
}

impl Resampler {
    pub(crate) fn new(from: u32, to: u32) -> Self {
        Self { from, to, recent: vec![0.0; TAPS - 1] }
    }

    /// Adds what `input` becomes to `output`.
    pub(crate) fn resample(&mut self, input: &[i16], output: &mut impl Extend<i16>) {
        if self.from == self.to {
            return output.extend(input.iter().copied());
        }
        let levels = input.iter().copied().map(f32::from);
        let step = if self.from == WIDEBAND {
            self.recent.extend(levels);
            2
        } else {
            self.recent.extend(levels.flat_map(|level| [2.0 * level, 0.0]));
            1
        };
        let (windows, filter) = (self.recent.windows(TAPS).step_by(step), &*LOW_PASS);
        let used = windows.len() * step;
        output.extend(windows.map(|window| {
            window.iter().zip(filter).map(|(level, weight)| level * weight).sum::<f32>() as i16
        }));
        self.recent.drain(..used);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::NARROWBAND;

    /// The level of `hz` in a second of sound, in dB against a level of 10,000.
    fn decibels(samples: &[i16], hz: f64) -> f64 {
        let angle = |at: usize| std::f64::consts::TAU * hz * at as f64 / samples.len() as f64;
        let part = |wave: fn(f64) -> f64| -> f64 {
            samples.iter().enumerate().map(|(at, it)| f64::from(*it) * wave(angle(at))).sum()
        };
        20.0 * (part(f64::sin).hypot(part(f64::cos)) * 2.0 / samples.len() as f64 / 1e4).log10()
    }

    fn through(from: u32, to: u32, hz: f32) -> Vec<i16> {
        let sample = |at| (1e4 * (TAU * (hz * at as f32 / from as f32).fract()).sin()) as i16;
        let tone: Vec<_> = (0..from).map(sample).collect();
        let (mut resampler, mut output) = (Resampler::new(from, to), Vec::new());
        tone.chunks(77).for_each(|chunk| resampler.resample(chunk, &mut output));
        assert_eq!(output.len(), to as usize);
        output
    }

    #[test]
    fn the_telephone_band_passes_and_nothing_folds_into_it_or_out_of_it() {
        for hz in [300.0, 1000.0, 3200.0] {
            let up = through(NARROWBAND, WIDEBAND, hz as f32);
            assert!(decibels(&up, hz).abs() < 0.5, "{hz}");
            assert!(decibels(&up, 8000.0 - hz) < -55.0, "{hz}");
            assert!(decibels(&through(WIDEBAND, NARROWBAND, hz as f32), hz).abs() < 0.5, "{hz}");
            assert!(decibels(&through(WIDEBAND, NARROWBAND, 8000.0 - hz as f32), hz) < -55.0);
        }
    }
}
