//! The datagrams of starting handsets, which wait here unread while calls go past them.
//!
//! In the kernel's queue they would delay calls and responses. Each would also be repeated while it
//! waited, and every copy would cost as much to read as the first.

use std::collections::{HashSet, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::message::CAN_WAIT;

/// More are lost, and their senders repeat them.
const MAX_DATAGRAMS: usize = 16_384;
/// A larger one does not wait.
const MAX_BYTES: usize = 4096;

type Datagram = (Arc<[u8]>, SocketAddr);

#[derive(Default)]
pub(super) struct Backlog {
    waiting: Mutex<Waiting>,
    has_more: Notify,
}

#[derive(Default)]
struct Waiting {
    in_order: VecDeque<Datagram>,
    /// The same datagrams, for finding a repeat.
    all: HashSet<Datagram>,
}

impl Backlog {
    /// Takes a datagram off the caller's hands, if it is one that can wait.
    pub(super) fn takes(&self, bytes: &[u8], from: SocketAddr) -> bool {
        if bytes.len() > MAX_BYTES || !CAN_WAIT.iter().any(|it| bytes.starts_with(it.as_bytes())) {
            return false;
        }
        let datagram = (Arc::from(bytes), from);
        let mut waiting = self.waiting.lock();
        if waiting.in_order.len() < MAX_DATAGRAMS && waiting.all.insert(datagram.clone()) {
            waiting.in_order.push_back(datagram);
            self.has_more.notify_one();
        }
        true
    }

    /// The one that has waited longest.
    pub(super) async fn next(&self) -> Datagram {
        loop {
            match self.pop() {
                Some(datagram) => return datagram,
                None => self.has_more.notified().await,
            }
        }
    }

    fn pop(&self) -> Option<Datagram> {
        let mut waiting = self.waiting.lock();
        let oldest = waiting.in_order.pop_front()?;
        waiting.all.take(&oldest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn port(port: u16) -> SocketAddr {
        ([127, 0, 0, 1], port).into()
    }

    #[test]
    fn calls_alerts_and_responses_do_not_wait() {
        let backlog = Backlog::default();
        for start in ["INVITE sip:a", "MESSAGE sip:a", "BYE sip:a", "SIP/2.0 200 OK"] {
            assert!(!backlog.takes(start.as_bytes(), port(1)));
        }
        assert_eq!(backlog.pop(), None);
    }

    #[test]
    fn a_repeat_is_dropped_only_while_the_first_still_waits() {
        let backlog = Backlog::default();
        for from in [1, 2, 1] {
            assert!(backlog.takes(b"REGISTER sip:a", port(from)));
        }
        assert_eq!(backlog.pop().unwrap().1, port(1));
        backlog.takes(b"REGISTER sip:a", port(1));
        let rest: Vec<_> = std::iter::from_fn(|| backlog.pop()).map(|it| it.1.port()).collect();
        assert_eq!(rest, [2, 1]);
    }

    #[test]
    fn it_is_bounded() {
        let backlog = Backlog::default();
        (0..20_000).for_each(|from| assert!(backlog.takes(b"PUBLISH sip:a", port(from))));
        assert_eq!(std::iter::from_fn(|| backlog.pop()).count(), MAX_DATAGRAMS);
    }
}
