//! The calls that a standby has inherited, and when each one's owner is asked to attach to it.
//!
//! Attaching makes an owner rebuild its machines. If all calls did that at once, the few in which a
//! radio waits would queue behind thousands in which nothing happens.

use std::time::Duration;

use mcptt_proto::CallId;
use tokio::time::Instant;

/// How long owners have to link to the new gateway, before their calls are offered to others. The
/// calls in which nothing happens wait that long too.
const GRACE: Duration = Duration::from_millis(300);
const BATCH_EVERY: Duration = Duration::from_millis(10);
/// The legs in one batch. It is more if the batches would otherwise be too many.
const BATCH_LEGS: usize = 100;
const MAX_BATCHES: usize = 500;

#[derive(Default)]
pub(super) struct Inheritance {
    /// The other gateway has described every call.
    pub(super) is_complete: bool,
    /// It has handed over, so no update was lost.
    pub(super) is_exact: bool,
    /// The calls whose turn has not come, with how many legs each has.
    waiting: Vec<(CallId, usize)>,
    batch_legs: usize,
    /// Until when a call waits for its own owner.
    pub(super) grace_end: Option<Instant>,
    pub(super) next_batch: Option<Instant>,
}

impl Inheritance {
    /// Whether owners can wait to be asked. Otherwise calls are missing here, and must be refilled.
    pub(super) fn is_resuming(&self) -> bool {
        self.is_complete && self.next_batch.is_some()
    }

    pub(super) fn take_over(&mut self, now: Instant, calls: Vec<(CallId, usize)>) {
        let legs: usize = calls.iter().map(|(_, legs)| legs).sum();
        self.batch_legs = BATCH_LEGS.max(legs / MAX_BATCHES);
        self.grace_end = Some(now + GRACE);
        self.next_batch = self.grace_end.filter(|_| !calls.is_empty());
        self.waiting = calls;
    }

    /// The calls whose turn has come.
    pub(super) fn take_due(&mut self, now: Instant) -> Vec<CallId> {
        let mut due = Vec::new();
        if self.next_batch.is_some_and(|at| at <= now) {
            let mut room = self.batch_legs;
            while room > 0
                && let Some((call, legs)) = self.waiting.pop()
            {
                room = room.saturating_sub(legs.max(1));
                due.push(call);
            }
            self.next_batch = (!self.waiting.is_empty()).then_some(now + BATCH_EVERY);
        }
        due
    }
}
