//! The threads that run calls.

use actix::{Arbiter, ArbiterHandle};

pub(super) struct Workers(Vec<Arbiter>);

impl Workers {
    pub(super) fn start(count: usize) -> Self {
        let start = |_| {
            let worker = Arbiter::new();
            worker.spawn(async { match mcptt_host::watchdog::watch_this_thread().await {} });
            worker
        };
        Self((0..count).map(start).collect())
    }

    /// The worker for the `nth` call, unless calls run on the manager's thread.
    pub(super) fn for_call(&self, nth: usize) -> Option<ArbiterHandle> {
        Some(self.0[nth.checked_rem(self.0.len())?].handle())
    }
}
