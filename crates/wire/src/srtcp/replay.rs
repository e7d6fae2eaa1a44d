//! Replay protection (RFC 3711 clause 3.3.2).

use crate::Ssrc;

/// A client may take a new SSRC with a grant, but not many. More are refused, since forgetting one
/// would let all its packets be replayed.
const MAX_SENDERS: usize = 8;

/// Which indexes one peer has used: for each of its SSRCs, the highest and the 63 below it.
#[derive(Clone, Debug, Default)]
pub struct ReplayWindows(Vec<Window>);

#[derive(Clone, Debug)]
struct Window {
    ssrc: Ssrc,
    highest: u32,
    /// Bit n stands for the index n below the highest.
    used: u64,
}

impl ReplayWindows {
    /// Notes an authentic packet, and says whether it is new.
    pub fn accept(&mut self, ssrc: Ssrc, index: u32) -> bool {
        let Some(window) = self.window(ssrc) else { return false };
        if index > window.highest {
            window.used = window.used.checked_shl(index - window.highest).unwrap_or(0);
            window.highest = index;
        }
        let bit = 1_u64.checked_shl(window.highest - index).unwrap_or(0) & !window.used;
        window.used |= bit;
        bit != 0
    }

    /// Takes word that `highest` was accepted elsewhere. If that is news, all up to it count as used.
    pub fn restore(&mut self, ssrc: Ssrc, highest: u32) {
        if let Some(window) = self.window(ssrc).filter(|it| it.used == 0 || it.highest < highest) {
            (window.highest, window.used) = (highest, u64::MAX);
        }
    }

    /// The highest index of each SSRC.
    pub fn highest(&self) -> impl Iterator<Item = (Ssrc, u32)> {
        self.0.iter().map(|window| (window.ssrc, window.highest))
    }

    fn window(&mut self, ssrc: Ssrc) -> Option<&mut Window> {
        if self.0.len() < MAX_SENDERS && self.0.iter().all(|window| window.ssrc != ssrc) {
            self.0.push(Window { ssrc, highest: 0, used: 0 });
        }
        self.0.iter_mut().find(|window| window.ssrc == ssrc)
    }
}
