//! Several talkers as one stream, for a phone, which can play only one.

use std::collections::VecDeque;

use crate::sender::Frame;
use crate::{Decoder, Encoding, Modes, Sender, Undecodable, WIDEBAND, frame_samples};

const FRAME: usize = frame_samples(WIDEBAND);
/// A talker's voice waits for this many frames, so that a packet which is a little late leaves no hole.
const JITTER_FRAMES: u8 = 1;
/// The most of one talker's voice that waits. Older voice is dropped.
const MAX_WAITING: usize = 15 * FRAME;
/// A talker who has sent nothing for this many frames is forgotten.
const FORGOTTEN_AFTER: u8 = 25;

/// Mixes the talkers of one call, each of which is known by a `K`.
pub struct Mixer<K> {
    talkers: Vec<Talker<K>>,
    mixes: Vec<Mix<K>>,
}

struct Talker<K> {
    key: K,
    decoder: Decoder,
    waiting: VecDeque<i16>,
    /// For how many more frames its voice is held back.
    delay: u8,
    idle_frames: u8,
    /// Its part of the present frame.
    frame: Frame,
}

/// The stream for all who hear the same talkers, in the same encoding and modes.
struct Mix<K> {
    talkers: Vec<K>,
    form: (Encoding, Modes),
    sender: Sender,
    /// Its packet for the present frame, once someone has asked for it.
    packet: Option<Vec<u8>>,
}

impl<K> Default for Mixer<K> {
    fn default() -> Self {
        Self { talkers: Vec::new(), mixes: Vec::new() }
    }
}

impl<K: Copy + PartialEq> Mixer<K> {
    /// Takes a talker's payload.
    pub fn push(&mut self, key: K, encoding: Encoding, payload: &[u8]) -> Result<(), Undecodable> {
        let at = self.talkers.iter().position(|talker| talker.key == key).unwrap_or_else(|| {
            self.talkers.push(Talker::new(key, encoding));
            self.talkers.len() - 1
        });
        let talker = &mut self.talkers[at];
        talker.idle_frames = 0;
        talker.waiting.extend(talker.decoder.decode(payload)?);
        talker.waiting.drain(..talker.waiting.len().saturating_sub(MAX_WAITING));
        Ok(())
    }

    /// Moves on by one frame. Says whether anyone is still talking.
    pub fn advance(&mut self) -> bool {
        self.talkers.retain_mut(Talker::advance);
        self.mixes.retain_mut(|mix| mix.packet.take().is_some());
        !self.talkers.is_empty()
    }

    /// The present frame of these `talkers`, as an RTP packet. It is encoded once, however many ask.
    pub fn packet(&mut self, talkers: &[K], encoding: Encoding, modes: Modes) -> &[u8] {
        let form = (encoding, modes);
        let is_wanted = |mix: &Mix<K>| mix.talkers == talkers && mix.form == form;
        let at = self.mixes.iter().position(is_wanted).unwrap_or_else(|| {
            let sender = Sender::new(encoding);
            self.mixes.push(Mix { talkers: talkers.to_vec(), form, sender, packet: None });
            self.mixes.len() - 1
        });
        let Mix { sender, packet, .. } = &mut self.mixes[at];
        packet.get_or_insert_with(|| {
            let heard = || self.talkers.iter().filter(|talker| talkers.contains(&talker.key));
            let sum = std::array::from_fn(|at| {
                heard().fold(0i16, |sum, talker| sum.saturating_add(talker.frame[at]))
            });
            sender.packet(&sum, modes)
        })
    }
}

impl<K> Talker<K> {
    fn new(key: K, encoding: Encoding) -> Self {
        Self {
            key,
            decoder: Decoder::new(encoding, WIDEBAND),
            waiting: VecDeque::new(),
            delay: JITTER_FRAMES,
            idle_frames: 0,
            frame: [0; FRAME],
        }
    }

    /// Says whether it is to be remembered.
    fn advance(&mut self) -> bool {
        self.frame = [0; FRAME];
        if self.waiting.is_empty() {
            self.delay = JITTER_FRAMES;
        } else if self.delay > 0 {
            self.delay -= 1;
        } else {
            self.frame.fill_with(|| self.waiting.pop_front().unwrap_or(0));
        }
        self.idle_frames += 1;
        self.idle_frames < FORGOTTEN_AFTER
    }
}
