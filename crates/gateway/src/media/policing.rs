//! Limiting one talker's packets. Each is copied to every listener, so a faulty radio could
//! otherwise keep a media thread from all other calls.

use std::time::Duration;

use mcptt_host::rate::RateLimit;
use tokio::time::Instant;

/// The most packets at once, as when a radio's network has stalled: 5 s of speech.
const MAX_BURST: u32 = 250;
/// A burst is smaller if it would make more copies than this, which take about 100 ms to send.
const MAX_BURST_COPIES: usize = 15_000;
/// Enough for ordinary jitter, however large the call.
const MIN_BURST: u32 = 10;
/// A leg that carries a whole group's talkers may send this many times a radio's rate.
const RELAY_FACTOR: u32 = 16;
/// Excess that goes on this long is a fault of the radio, and not a burst.
const PERSISTENT: Duration = Duration::from_secs(1);
/// A pause this long ends a run of excess.
const RECOVERED: Duration = Duration::from_millis(500);

/// What one talker may send.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    interval: Duration,
    burst: u32,
}

impl Allowance {
    pub(super) fn new(per_second: u32, listeners: usize, relays: bool) -> Self {
        let affordable = u32::try_from(MAX_BURST_COPIES / listeners.max(1)).unwrap_or(u32::MAX);
        let factor = if relays { RELAY_FACTOR } else { 1 };
        Self {
            interval: Duration::from_secs(1) / per_second.saturating_mul(factor).max(1),
            burst: affordable.clamp(MIN_BURST, MAX_BURST) * factor,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Within,
    Excess,
    /// Excess, and it has been so for too long.
    Persistent,
}

/// One talker's account.
#[derive(Default)]
pub(crate) struct Policer {
    limit: RateLimit,
    /// When the present run of excess began, and its latest packet.
    excess: Option<(Instant, Instant)>,
}

impl Policer {
    pub(super) fn judge(
        &mut self,
        now: Instant,
        Allowance { interval, burst }: Allowance,
    ) -> Verdict {
        if self.limit.admits(now, interval, interval * burst) {
            return Verdict::Within;
        }
        let run = self.excess.filter(|(_, latest)| now < *latest + RECOVERED);
        let began = run.map_or(now, |(began, _)| began);
        self.excess = Some((began, now));
        if now < began + PERSISTENT { Verdict::Excess } else { Verdict::Persistent }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdicts on `packets[n]` packets at the nth tick of 20 ms.
    fn verdicts(listeners: usize, packets: impl IntoIterator<Item = usize>) -> Vec<Verdict> {
        let (start, mut policer) = (Instant::now(), Policer::default());
        let ticks = (0..).map(|tick| start + Duration::from_millis(20 * tick));
        let times = ticks.zip(packets).flat_map(|(at, count)| std::iter::repeat_n(at, count));
        times.map(|at| policer.judge(at, Allowance::new(150, listeners, false))).collect()
    }

    fn count(verdicts: &[Verdict], wanted: Verdict) -> usize {
        verdicts.iter().filter(|verdict| **verdict == wanted).count()
    }

    #[test]
    fn a_stall_of_five_seconds_loses_nothing_even_if_it_comes_again() {
        let stall = || [0; 249].into_iter().chain([250]).chain([1; 100]);
        let all = verdicts(10, stall().chain(stall()));
        assert_eq!(count(&all, Verdict::Within), all.len());
    }

    #[test]
    fn a_burst_is_cut_to_what_the_call_can_afford_but_is_no_fault() {
        for (listeners, allowed) in [(2, 250), (200, 75), (10_000, 10)] {
            let all = verdicts(listeners, [1000]);
            assert_eq!(count(&all, Verdict::Within), allowed);
            assert_eq!(count(&all, Verdict::Persistent), 0);
        }
    }

    #[test]
    fn a_flood_gets_the_steady_rate_and_is_a_fault_after_a_second() {
        let all = verdicts(10_000, [100; 101]);
        assert_eq!(count(&all, Verdict::Within), 10 + 2 * 150);
        assert_eq!(all.iter().position(|it| *it == Verdict::Persistent).unwrap() / 100, 50);
    }
}
