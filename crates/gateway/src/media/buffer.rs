//! The first talker's voice, kept until someone answers (6.3.2.2).

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use mcptt_floor::Source;
use tokio::time::Instant;

/// About 10 s of speech. The talker is told to stop here.
const FULL_PACKETS: usize = 512;
/// The rest is for what it says before it does.
const MAX_PACKETS: usize = 768;
/// For all calls together.
const MAX_TOTAL_BYTES: usize = 64 << 20;
/// Pauses are cut to this, which works off the delay. AMR sends a frame every 160 ms even in silence.
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

pub(crate) struct Buffer {
    pub(crate) packets: VecDeque<Kept>,
    total_bytes: Arc<AtomicUsize>,
}

pub(crate) struct Kept {
    pub(crate) source: Source,
    pub(crate) packet: Box<[u8]>,
    pub(crate) arrived: Instant,
}

impl Buffer {
    pub(super) fn new(total_bytes: Arc<AtomicUsize>) -> Self {
        Self { packets: VecDeque::new(), total_bytes }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.packets.len() >= FULL_PACKETS
    }

    /// Says whether there was room.
    pub(crate) fn push(&mut self, now: Instant, source: Source, packet: &[u8]) -> bool {
        let fits = self.packets.len() < MAX_PACKETS
            && self.total_bytes.load(Ordering::Relaxed) < MAX_TOTAL_BYTES;
        if fits {
            self.total_bytes.fetch_add(packet.len(), Ordering::Relaxed);
            self.packets.push_back(Kept { source, packet: packet.into(), arrived: now });
        }
        fits
    }

    /// The oldest packet, and how long after it the next is due.
    pub(super) fn pop(&mut self) -> Option<(Kept, Option<Duration>)> {
        let kept = self.packets.pop_front()?;
        self.total_bytes.fetch_sub(kept.packet.len(), Ordering::Relaxed);
        let pause =
            self.packets.front().map(|next| (next.arrived - kept.arrived).min(LONGEST_PAUSE));
        if pause.is_none() {
            self.packets = VecDeque::new();
        }
        Some((kept, pause))
    }

    pub(super) fn clear(&mut self) {
        while self.pop().is_some() {}
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.clear();
    }
}
