//! A radio's end of SRTCP.

use std::hash::{BuildHasher, RandomState};

use mcptt_wire::Ssrc;
use mcptt_wire::srtcp::{Cipher, INDEXES, MasterKey, ReplayWindows};

pub(crate) struct Protection {
    cipher: Cipher,
    windows: ReplayWindows,
    next_index: u32,
}

impl Protection {
    pub(crate) fn new(key: &MasterKey) -> Self {
        // It keeps nothing from one run to the next, so only chance can keep their indexes apart.
        let next_index = RandomState::new().hash_one(()) as u32 % (INDEXES / 2);
        Self { cipher: Cipher::new(key), windows: ReplayWindows::default(), next_index }
    }

    /// `None` once the key has no index left.
    pub(crate) fn seal(&mut self, plain: &[u8]) -> Option<Vec<u8>> {
        self.cipher.seal(plain, self.next_index).inspect(|_| self.next_index += 1)
    }

    /// What a datagram holds, if it is authentic, new, and not one of its `own` sent back.
    pub(crate) fn open(&mut self, datagram: &[u8], own: Ssrc) -> Option<Vec<u8>> {
        let opened = self.cipher.open(datagram).filter(|opened| opened.ssrc != own)?;
        self.windows.accept(opened.ssrc, opened.index).then_some(opened.plain)
    }
}
