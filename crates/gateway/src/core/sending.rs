//! Putting floor datagrams on the wire. A large call's announcements take turns with all else on
//! this thread.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;

use bytes::Bytes;
use mcptt_cluster::CallId;
use mcptt_floor::LegId;
use tokio::task::{spawn_local, yield_now};

use super::announcements::{Announcements, Scope};
use super::{Call, Core};
use crate::metrics::Dropped;
use crate::pool::send_counted;

/// How many legs are told in one turn: about a quarter of a millisecond's worth.
const TURN: usize = 64;

/// One call's datagrams on their way out.
#[derive(Default)]
pub(super) struct Outgoing {
    waiting: Rc<RefCell<Announcements<FloorDatagram>>>,
    /// The last datagram that was looked into, since thousands of legs get the same one.
    latest: Option<(Bytes, Option<Scope>)>,
}

struct FloorDatagram {
    /// The address that its leg knows the server by.
    from: SocketAddr,
    to: SocketAddr,
    plain: Bytes,
    sealed: Option<Bytes>,
}

impl Outgoing {
    fn scope_of(&mut self, datagram: &Bytes) -> Option<Scope> {
        self.latest.take_if(|(latest, _)| latest != datagram);
        self.latest.get_or_insert_with(|| (datagram.clone(), Scope::of(datagram))).1
    }
}

impl Core {
    /// Sends `sealed` if there is one, and otherwise `plain`.
    pub(super) fn transmit(
        self: &Rc<Self>,
        call: &mut Call,
        leg: LegId,
        plain: Bytes,
        sealed: Option<Bytes>,
    ) {
        let Some(bound) = call.legs.get(&leg) else { return };
        let Some(to) = bound.floor_source.or(bound.transport.floor) else { return };
        let datagram = FloorDatagram { from: bound.local.floor, to, plain, sealed };
        let (id, is_large) = (&call.channel.call, call.legs.len() > TURN);
        let scope = is_large.then(|| call.outgoing.scope_of(&datagram.plain)).flatten();
        let mut waiting = call.outgoing.waiting.borrow_mut();
        let Some(scope) = scope else {
            waiting.take(leg).for_each(|earlier| self.send(id, &[earlier]));
            return self.send(id, &[datagram]);
        };
        if waiting.is_empty() {
            spawn_local(Rc::clone(self).announce(id.clone(), Rc::clone(&call.outgoing.waiting)));
        }
        let needless = waiting.push(leg, scope, datagram);
        self.metrics.dropped(Dropped::OutOfDate).inc_by(needless as u64);
    }

    /// Sends a call's announcements until none waits.
    async fn announce(
        self: Rc<Self>,
        call: CallId,
        waiting: Rc<RefCell<Announcements<FloorDatagram>>>,
    ) {
        loop {
            let turn = waiting.borrow_mut().take_turn(TURN);
            turn.chunk_by(|one, next| one.from == next.from).for_each(|run| self.send(&call, run));
            if waiting.borrow().is_empty() {
                return;
            }
            yield_now().await;
        }
    }

    /// Sends datagrams that all leave from one port.
    fn send(&self, call: &CallId, datagrams: &[FloorDatagram]) {
        let on_the_wire =
            datagrams.iter().map(|it| (it.to, &**it.sealed.as_ref().unwrap_or(&it.plain)));
        let port = datagrams[0].from.port();
        send_counted(&*self.outlet, port, &on_the_wire.collect::<Vec<_>>(), &self.metrics);
        let mut history = self.history.borrow_mut();
        datagrams.iter().for_each(|it| history.capture(call, it.from, it.to, &it.plain));
    }
}
