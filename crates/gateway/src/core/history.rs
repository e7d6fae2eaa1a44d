//! The recent past of this gateway's calls, for disputes and debugging.
//!
//! It is kept here, behind the fence, so a takeover neither loses an entry nor repeats one.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::SystemTime;

use bytes::Bytes;
use mcptt_floor::Change;
use mcptt_proto::CallId;
use mcptt_proto::control::{Captured, Event, EventKind, Past, Reply};

/// The most of one call's entries that are given at once. With the longest, they fit a link frame.
const MAX_RECALLED: usize = 10_000;

pub(crate) type Stamped = (SystemTime, Event);

pub(super) struct History {
    events: Ring<Stamped>,
    messages: Ring<(CallId, Captured)>,
}

/// The latest entries that fit in a number of bytes.
struct Ring<T> {
    entries: VecDeque<(T, usize)>,
    bytes: usize,
    limit: usize,
}

impl<T> Ring<T> {
    fn new(limit: usize) -> Self {
        Self { entries: VecDeque::new(), bytes: 0, limit }
    }

    fn push(&mut self, entry: T, heap_bytes: usize) {
        let size = size_of::<(T, usize)>() + heap_bytes;
        self.entries.push_back((entry, size));
        self.bytes += size;
        while self.bytes > self.limit {
            self.bytes -= self.entries.pop_front().map_or(0, |(_, size)| size);
        }
    }

    fn latest<U>(&self, pick: impl Fn(&T) -> Option<U>) -> Vec<U> {
        let picked = self.entries.iter().rev().filter_map(|(entry, _)| pick(entry));
        let mut latest: Vec<_> = picked.take(MAX_RECALLED).collect();
        latest.reverse();
        latest
    }
}

impl History {
    /// Events and messages each get half of `bytes`, so that a large call's fan-out costs no events.
    pub(super) fn new(bytes: usize) -> Self {
        Self { events: Ring::new(bytes / 2), messages: Ring::new(bytes / 2) }
    }

    /// An event with the present time, if it is of a kind that is kept.
    pub(super) fn stamp(event: &Event) -> Option<Stamped> {
        use EventKind::{Floor, Joined, Left, Moved, Narrowed};
        let is_left_out = matches!(
            event.what,
            Joined | Left | Narrowed | Moved(..) | Floor(Change::Inactive | Change::Located(_))
        );
        (!is_left_out).then(|| (SystemTime::now(), event.clone()))
    }

    pub(super) fn note(&mut self, stamped: Stamped) {
        let Event { call, party, .. } = &stamped.1;
        let names = party.as_ref().map_or(0, |(id, user)| id.as_str().len() + user.len());
        let heap_bytes = call.as_str().len() + names;
        self.events.push(stamped, heap_bytes);
    }

    /// All events, the oldest first.
    pub(super) fn events(&self) -> impl Iterator<Item = &Stamped> {
        self.events.entries.iter().map(|(stamped, _)| stamped)
    }

    pub(super) fn clear(&mut self) {
        *self = Self::new(self.events.limit + self.messages.limit);
    }

    pub(super) fn capture(
        &mut self,
        call: &CallId,
        from: SocketAddr,
        to: SocketAddr,
        datagram: &Bytes,
    ) {
        let captured = Captured { time: SystemTime::now(), from, to, datagram: datagram.clone() };
        self.messages.push((call.clone(), captured), datagram.len());
    }

    pub(super) fn knows(&self, call: &CallId) -> bool {
        self.events().any(|(_, event)| event.call == *call)
    }

    pub(super) fn recall(&self, call: &CallId, past: Past) -> Reply {
        match past {
            Past::Messages => {
                Reply::Messages(self.messages.latest(|(of, it)| (of == call).then(|| it.clone())))
            }
            Past::Events => {
                Reply::Events(self.events.latest(|it| (it.1.call == *call).then(|| it.clone())))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_keeps_the_latest_that_fit() {
        let mut ring = Ring::new(3 * (size_of::<(u32, usize)>() + 10));
        (0..10_u32).for_each(|number| ring.push(number, 10));
        assert_eq!(ring.latest(|it| Some(*it)), [7, 8, 9]);
        ring.push(10, 1000);
        assert_eq!((ring.entries.len(), ring.bytes), (0, 0));
    }
}
