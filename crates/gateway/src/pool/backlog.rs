//! Ordinary voice that has been read, and waits so that emergency voice can pass it.
//!
//! All calls share the sockets, which are first in, first out. Reading a packet costs a fiftieth of
//! forwarding it, so a thread that is behind can still keep its sockets empty. It does so only while
//! emergency voice flows, since what waits here is lost to a standby that takes over.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// A thread is behind if a packet has waited this long.
const BEHIND: Duration = Duration::from_millis(2);
/// How long after an emergency's last packet the next is expected.
const HOLD: Duration = Duration::from_secs(10);
/// From here the sockets are not read. One round of reading can add its own to this.
const MAX_PACKETS: usize = 16_384;

/// A voice datagram.
pub(super) struct Packet<B> {
    pub(super) pair: usize,
    pub(super) from: SocketAddr,
    /// When it reached its socket.
    pub(super) stamp: SystemTime,
    pub(super) bytes: B,
}

#[derive(Default)]
pub(super) struct Backlog {
    packets: VecDeque<Packet<Box<[u8]>>>,
    emergency_until: Option<Instant>,
}

impl Backlog {
    pub(super) fn handle_emergency_voice(&mut self, now: Instant) {
        self.emergency_until = Some(now + HOLD);
    }

    /// Whether an ordinary packet of this `age` must wait here. Once one does, all do, to keep their order.
    pub(super) fn takes(&self, now: Instant, age: Duration) -> bool {
        !self.is_empty() || age > BEHIND && self.emergency_until > Some(now)
    }

    pub(super) fn push(&mut self, Packet { pair, from, stamp, bytes }: Packet<&[u8]>) {
        self.packets.push_back(Packet { pair, from, stamp, bytes: bytes.into() });
    }

    pub(super) fn pop(&mut self) -> Option<Packet<Box<[u8]>>> {
        self.packets.pop_front()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.packets.len() >= MAX_PACKETS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn voice_waits_only_if_it_is_late_during_an_emergency_or_would_overtake_what_waits() {
        let (mut backlog, now, late) = (Backlog::default(), Instant::now(), 2 * BEHIND);
        assert!(!backlog.takes(now, late));
        backlog.handle_emergency_voice(now);
        assert!(backlog.takes(now, late));
        assert!(!backlog.takes(now, Duration::ZERO));
        assert!(!backlog.takes(now + HOLD, late));

        let from = "127.0.0.1:1".parse().unwrap();
        backlog.push(Packet { pair: 0, from, stamp: SystemTime::now(), bytes: b"first" });
        assert!(backlog.takes(now + HOLD, Duration::ZERO));
        assert_eq!(&*backlog.pop().unwrap().bytes, b"first");
        assert!(!backlog.takes(now + HOLD, Duration::ZERO));
    }
}
