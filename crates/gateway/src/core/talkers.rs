//! When each talker's owner is told of its voice: of its first packet at once, then of its latest
//! now and then, to the last.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::media::Speaker;

pub(super) struct Talkers {
    /// By when each is next looked at. The number keeps those of one instant apart.
    due: BTreeMap<(Instant, u64), Run>,
    serial: u64,
    /// All talkers share a beat that began then, so that one wake-up of a node serves them all.
    first_beat: Instant,
}

/// One talker's packets, with no long pause between them.
struct Run {
    speaker: Speaker,
    began: Instant,
    reported: Option<Instant>,
}

impl Talkers {
    pub(super) fn new(now: Instant) -> Self {
        Self { due: BTreeMap::new(), serial: 0, first_beat: now }
    }

    pub(super) fn follow(&mut self, now: Instant, speaker: Speaker, began: Instant) {
        self.schedule(now, Run { speaker, began, reported: None });
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.due.first_key_value().map(|((at, _), _)| *at)
    }

    /// A talker whose report is due, and when it was last heard.
    pub(super) fn next_report(&mut self, now: Instant) -> Option<(Speaker, Instant)> {
        loop {
            let run = self.due.first_entry().filter(|first| first.key().0 <= now)?.remove();
            let (channel, leg) = &run.speaker;
            let latest = channel.table.lock().follow(*leg, run.began, run.reported);
            let Some((heard, pause)) = latest else { continue };
            let pause = pause.max(Duration::from_millis(1));
            let into_beat = (now - self.first_beat).as_nanos() % pause.as_nanos();
            let next = now + pause - Duration::from_nanos(into_beat as u64);
            let speaker = run.speaker.clone();
            self.schedule(next, Run { reported: Some(heard), ..run });
            return Some((speaker, heard));
        }
    }

    fn schedule(&mut self, at: Instant, run: Run) {
        self.serial += 1;
        self.due.insert((at, self.serial), run);
    }
}
