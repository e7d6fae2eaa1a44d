//! Idle calls' timers take turns.
//!
//! Calls that fall idle together would repeat Floor Idle in step, and a press would wait behind all
//! of them. Nothing depends on the exact time of a repeat, and calls that were once parted stay apart.

use std::sync::Mutex;
use std::time::Duration;

use tokio::time::Instant;

/// Several times what it takes to tell a call of twenty.
const SPACING: Duration = Duration::from_millis(1);
/// Past this the turns start again from now, beside those that are booked. With very many idle calls,
/// their T4 alone takes every turn.
const MAX_WAIT: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(crate) struct Pacing {
    next_free: Mutex<Option<Instant>>,
}

impl Pacing {
    /// When a timer that is due may run, if not now.
    pub(crate) fn book(&self, now: Instant) -> Option<Instant> {
        let mut next_free = self.next_free.lock().expect("nothing here panics");
        let turn = next_free.filter(|free| (now..=now + MAX_WAIT).contains(free)).unwrap_or(now);
        *next_free = Some(turn + SPACING);
        (turn > now).then_some(turn)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timers_that_are_due_together_are_spread_but_none_for_long() {
        let (pacing, now) = (Pacing::default(), Instant::now());
        let waits: Vec<_> =
            (0..300).map(|_| pacing.book(now).map_or(0, |turn| (turn - now).as_millis())).collect();
        assert_eq!(waits[..=250], (0..=250).collect::<Vec<_>>());
        assert_eq!(waits[251..], (0..49).collect::<Vec<_>>());
        assert_eq!(pacing.book(now + 2 * MAX_WAIT), None);
    }
}
