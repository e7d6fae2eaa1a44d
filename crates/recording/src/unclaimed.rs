//! Voice whose talker has yet to be named.
//!
//! A standby forwards a talker's voice from the moment that it takes over, but is told whose leg that
//! is only when the call's node has come back to it.

use std::collections::HashMap;

use mcptt_gateway::Tapped;
use mcptt_proto::CallId;

/// Over ten seconds of a hundred talkers.
const MAX_PACKETS: usize = 65_536;

#[derive(Default)]
pub(crate) struct Unclaimed {
    calls: HashMap<CallId, Waiting>,
    count: usize,
}

/// One call's packets, the oldest first.
#[derive(Default)]
pub(crate) struct Waiting {
    pub(crate) packets: Vec<Tapped>,
    /// There was no room for some.
    pub(crate) has_overflowed: bool,
}

impl Unclaimed {
    pub(crate) fn keep(&mut self, call: CallId, packet: Tapped) {
        let waiting = self.calls.entry(call).or_default();
        if self.count < MAX_PACKETS {
            waiting.packets.push(packet);
            self.count += 1;
        } else {
            waiting.has_overflowed = true;
        }
    }

    pub(crate) fn take(&mut self, call: &CallId) -> Waiting {
        let waiting = self.calls.remove(call).unwrap_or_default();
        self.count -= waiting.packets.len();
        waiting
    }
}
