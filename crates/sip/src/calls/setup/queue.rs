//! The callers who are joining. When they pile up, more are refused at once: an INVITE that is
//! answered late has been repeated meanwhile, which only adds to the pile.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_floor::Urgency;
use tokio::time::Instant;

use crate::refusal::Refusal;

/// They have piled up if this many have waited this long, which is SIP's T1.
const PILE: usize = 128;
const TOO_LONG: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Queue {
    entered: RefCell<BTreeMap<u64, Instant>>,
    next: Cell<u64>,
}

/// A caller's place, which it leaves by dropping this.
pub(super) struct Turn<'a>(&'a Queue, u64);

impl Queue {
    pub(super) fn enter(&self, urgency: Urgency) -> Result<Turn<'_>, Refusal> {
        let mut entered = self.entered.borrow_mut();
        let piled_up =
            entered.values().nth(PILE - 1).is_some_and(|since| since.elapsed() > TOO_LONG);
        if piled_up && urgency == Urgency::Normal {
            return Err(Refusal::new(503, "too many callers are joining"));
        }
        let number = self.next.replace(self.next.get() + 1);
        entered.insert(number, Instant::now());
        Ok(Turn(self, number))
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.entered.borrow_mut().remove(&self.1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_burst_gets_in_but_behind_a_standing_pile_only_an_emergency_does() {
        let queue = Queue::default();
        let mut burst: Vec<_> = (0..1000).map(|_| queue.enter(Urgency::Normal).unwrap()).collect();
        tokio::time::advance(2 * TOO_LONG).await;
        assert!(queue.enter(Urgency::Normal).is_err() && queue.enter(Urgency::Emergency).is_ok());
        burst.truncate(PILE - 1);
        assert!(queue.enter(Urgency::Normal).is_ok());
    }
}
