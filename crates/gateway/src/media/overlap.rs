//! Noticing that two people talk at once. The forwarding table does not show it, since one leg may
//! carry all the talkers of a merged call.

use std::time::Duration;

use mcptt_floor::Source;
use mcptt_wire::Ssrc;
use tokio::time::Instant;

/// A stream that is silent for this long has ended. AMR sends a frame every 160 ms even in a pause.
const SILENCE: Duration = Duration::from_millis(300);
/// The most streams that are followed. A further one is not mixed.
const MAX_STREAMS: usize = 8;

/// One talker's packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Stream {
    pub(super) source: Source,
    pub(super) ssrc: Ssrc,
}

#[derive(Default)]
pub(super) struct Overlap {
    /// Each with its latest packet, in the order in which they began.
    streams: Vec<(Stream, Instant)>,
    latest: Option<Stream>,
    until: Option<Instant>,
}

impl Overlap {
    /// Notes a packet. Streams overlap when one is heard again after another: one that only follows
    /// another is the next turn.
    pub(super) fn note(&mut self, now: Instant, stream: Stream) {
        self.streams.retain(|(_, heard)| now < *heard + SILENCE);
        let has_room = self.streams.len() < MAX_STREAMS;
        match self.streams.iter_mut().find(|(known, _)| *known == stream) {
            Some((_, heard)) => {
                *heard = now;
                if self.latest != Some(stream) {
                    self.until = Some(now + SILENCE);
                }
            }
            None if has_room => self.streams.push((stream, now)),
            None => {}
        }
        self.latest = Some(stream);
    }

    /// The streams that overlap, if any do.
    pub(super) fn streams(&self, now: Instant) -> Vec<Stream> {
        let is_live = |heard: Instant| Some(now) < self.until && now < heard + SILENCE;
        self.streams.iter().filter(|(_, heard)| is_live(*heard)).map(|(it, _)| *it).collect()
    }
}

#[cfg(test)]
mod tests {
    use mcptt_floor::{Audience, LegId};

    use super::*;

    /// How many streams overlap after each packet, when they come 10 ms apart with these SSRCs.
    fn counts(ssrcs: impl IntoIterator<Item = u32>) -> Vec<usize> {
        let (mut overlap, mut now) = (Overlap::default(), Instant::now());
        let source = Source { leg: LegId(0), audience: Audience::All };
        let count = |ssrc| {
            now += Duration::from_millis(10);
            overlap.note(now, Stream { source, ssrc: Ssrc(ssrc) });
            overlap.streams(now).len()
        };
        ssrcs.into_iter().map(count).collect()
    }

    #[test]
    fn turns_do_not_overlap_and_talkers_do_until_one_stops() {
        assert_eq!(counts([1, 1, 2, 2, 3, 3]), [0; 6]);
        let seen = counts([1, 1, 2, 1, 2].into_iter().chain([2; 40]));
        assert_eq!(seen[..6], [0, 0, 0, 2, 2, 2]);
        assert_eq!(seen.last(), Some(&0));
    }
}
