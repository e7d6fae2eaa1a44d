//! The tones that tell a phone's user how the floor stands.

use std::f32::consts::TAU;
use std::time::Duration;

use crate::sender::Frame;
use crate::{FRAME_TIME, WIDEBAND, frame_samples};

const LEVEL: f32 = 7000.0;
/// Each note fades in and out over this many samples, or it would click.
const FADE: f32 = 64.0;
const REST: u16 = 0;

/// A short signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tone {
    /// Two rising notes: talk now.
    Granted,
    /// Two short equal notes: wait for the floor.
    Queued,
    /// One long low note: the floor was refused.
    Denied,
    /// Three falling notes: the floor has been taken away.
    Revoked,
}

impl Tone {
    /// Each note's pitch in Hz, and its length in frames. Silence comes first and last, since a phone
    /// that meets a new stream may lose its first packets, or keep its last in the jitter buffer.
    fn notes(self) -> impl Iterator<Item = (u16, usize)> {
        let notes: &[_] = match self {
            Self::Granted => &[(900, 4), (1200, 5)],
            Self::Queued => &[(700, 3), (REST, 3), (700, 3)],
            Self::Denied => &[(350, 18)],
            Self::Revoked => &[(1000, 5), (750, 5), (500, 8)],
        };
        [(REST, 2)].into_iter().chain(notes.iter().copied()).chain([(REST, 4)])
    }

    /// How long it lasts.
    pub fn length(self) -> Duration {
        self.notes().map(|(_, frames)| FRAME_TIME * frames as u32).sum()
    }

    /// Its sound.
    pub fn frames(self) -> impl Iterator<Item = Frame> {
        self.notes()
            .flat_map(|(hz, frames)| (0..frames).map(move |number| note(hz, number, frames)))
    }
}

/// The frame of this `number` in a note that is `frames` long.
fn note(hz: u16, number: usize, frames: usize) -> Frame {
    let length = frame_samples(WIDEBAND);
    std::array::from_fn(|offset| {
        let at = number * length + offset;
        let fade = (at.min(frames * length - at) as f32 / FADE).min(1.0);
        (LEVEL * fade * (TAU * f32::from(hz) * at as f32 / WIDEBAND as f32).sin()) as i16
    })
}
