//! The calls that are known to have ended, in case the store comes back from an old dump with them.

use std::collections::VecDeque;

use mcptt_cluster::store::TOMBSTONES;
use mcptt_proto::CallId;
use rustc_hash::FxHashSet;

/// Room for those that the store remembers, and as many again that it has forgotten.
const MAX_CALLS: usize = 2 * TOMBSTONES;

/// Each with its incarnation.
#[derive(Default)]
pub(super) struct Ended {
    all: FxHashSet<(CallId, u64)>,
    oldest_first: VecDeque<(CallId, u64)>,
}

impl Ended {
    pub(super) fn insert(&mut self, ended: (CallId, u64)) {
        if self.all.insert(ended.clone()) {
            self.oldest_first.push_back(ended);
        }
        if self.oldest_first.len() > MAX_CALLS {
            self.oldest_first.pop_front().map(|oldest| self.all.remove(&oldest));
        }
    }

    pub(super) fn contains(&self, call: &CallId, incarnation: u64) -> bool {
        self.all.contains(&(call.clone(), incarnation))
    }
}
