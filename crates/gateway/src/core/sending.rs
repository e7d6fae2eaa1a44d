//! Putting floor datagrams on the wire. A large call's take turns with all else on this thread.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::net::SocketAddr;
use std::rc::Rc;

use bytes::Bytes;
use mcptt_floor::LegId;
use tokio::task::{spawn_local, yield_now};

use super::{Call, Core};
use crate::metrics::Dropped;

/// About a quarter of a millisecond's worth.
const TURN: usize = 64;
/// Four announcements to the largest call. Past it, the oldest go at once.
const MAX_WAITING: usize = 80_000;

/// A call's datagrams that wait their turn, in order, each with its local port and its recipient.
pub(super) type Turns = Rc<RefCell<VecDeque<(u16, SocketAddr, Bytes)>>>;

impl Core {
    /// Sends `sealed` if there is one, and otherwise `plain`.
    pub(super) fn transmit(
        self: &Rc<Self>,
        call: &Call,
        leg: LegId,
        plain: Bytes,
        sealed: Option<Bytes>,
    ) {
        let Some(place) = call.legs.get(&leg) else { return };
        let Some((pair, to)) = place.floor_target() else { return };
        self.history.borrow_mut().capture(&call.channel.call, place.local.floor, to, &plain);
        let datagram = sealed.unwrap_or(plain);
        let (port, waiting) = (self.config.ports.floor(pair), call.turns.borrow().len());
        if waiting == 0 && call.legs.len() <= TURN {
            return self.send(port, &[(to, &datagram)]);
        }
        call.turns.borrow_mut().push_back((port, to, datagram));
        if waiting >= MAX_WAITING {
            self.take_turn(&call.turns);
        } else if waiting == 0 {
            let (core, turns) = (Rc::clone(self), Rc::clone(&call.turns));
            spawn_local(async move {
                while core.take_turn(&turns) {
                    yield_now().await;
                }
            });
        }
    }

    /// Says whether more wait.
    fn take_turn(&self, turns: &Turns) -> bool {
        let mut waiting = turns.borrow_mut();
        let count = waiting.len().min(TURN);
        let turn: Vec<_> = waiting.drain(..count).collect();
        for run in turn.chunk_by(|one, next| one.0 == next.0) {
            self.send(
                run[0].0,
                &run.iter().map(|(_, to, bytes)| (*to, &**bytes)).collect::<Vec<_>>(),
            );
        }
        if waiting.is_empty() {
            waiting.shrink_to_fit();
        }
        !waiting.is_empty()
    }

    fn send(&self, port: u16, datagrams: &[(SocketAddr, &[u8])]) {
        let failed = datagrams.len() - self.outlet.send(port, datagrams);
        self.metrics.dropped(Dropped::SendFailed).inc_by(failed as u64);
    }
}
