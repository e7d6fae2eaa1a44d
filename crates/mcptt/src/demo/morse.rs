//! What a simulated radio says: its name, in Morse code.

use std::f32::consts::TAU;

use mcptt_radio::Handset;
use mcptt_voice::{NARROWBAND, frame_samples, pcmu_encode};

/// PCMU's.
pub(super) const PAYLOAD_TYPE: u8 = 0;
const LEVEL: f32 = 5000.0;
/// The frames in a dot, which makes 30 words a minute.
const DOT: usize = 2;
/// How far the volume moves towards on or off with each sample. At once, it would click.
const EASE: f32 = 0.03;
/// A character's place in this is its code: after the leading 1, a 0 for each dot and a 1 for each dash.
const TREE: &str = "  etianmsurwdkgohvf l pjbxcyzq  54 3   2       16       7   8 90";

pub(super) struct Morse {
    /// Whether the key is down, for each frame.
    keying: Vec<bool>,
    hz: f32,
    volume: f32,
}

impl Morse {
    pub(super) fn new(name: &str, hz: f32) -> Self {
        let mut keying = Vec::new();
        let mut hold = |is_down, dots| keying.extend(std::iter::repeat_n(is_down, dots * DOT));
        for code in name.chars().filter_map(|letter| TREE.find(letter)) {
            for bit in (0..code.ilog2()).rev() {
                hold(true, if code >> bit & 1 == 1 { 3 } else { 1 });
                hold(false, 1);
            }
            hold(false, 2);
        }
        Self { keying, hz, volume: 0.0 }
    }
}

impl Handset for Morse {
    fn clock_rate(&self) -> u32 {
        NARROWBAND
    }

    fn speak(&mut self, frame: u32) -> Option<Vec<u8>> {
        let wanted = f32::from(*self.keying.get(frame as usize)?);
        let length = frame_samples(NARROWBAND);
        let sample = |at: usize| {
            self.volume += (wanted - self.volume) * EASE;
            (LEVEL * self.volume * (TAU * self.hz * at as f32 / NARROWBAND as f32).sin()) as i16
        };
        Some((frame as usize * length..).take(length).map(sample).map(pcmu_encode).collect())
    }
}
