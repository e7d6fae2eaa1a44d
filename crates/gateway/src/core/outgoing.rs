//! Which floor datagrams leave at once, and which wait. A large call's announcements take turns with
//! all else that a gateway does.

use std::collections::VecDeque;

use bytes::Bytes;
use mcptt_floor::LegId;
use mcptt_proto::CallId;
use rustc_hash::FxHashMap;

use super::announcements::{Announcements, Scope};
use super::effect::FloorDatagram;

/// How many legs are told in one turn: about a quarter of a millisecond's worth.
const TURN: usize = 64;

#[derive(Default)]
pub(super) struct Outgoing {
    /// A call's last announcements are sent even if it has ended meanwhile.
    waiting: FxHashMap<CallId, Announcements<FloorDatagram>>,
    /// The same calls, the one whose turn is next first.
    turns: VecDeque<CallId>,
    /// The last datagram that was looked into, since thousands of legs get the same one.
    latest: Option<(Bytes, Option<Scope>)>,
}

impl Outgoing {
    pub(super) fn has_waiting(&self) -> bool {
        !self.turns.is_empty()
    }

    /// Takes a datagram for one of a call's `legs`, and gives `send` what must leave now. Says how
    /// many announcements it has made needless.
    pub(super) fn push(
        &mut self,
        call: &CallId,
        legs: usize,
        leg: LegId,
        datagram: FloorDatagram,
        send: impl FnMut(FloorDatagram),
    ) -> usize {
        let Some(scope) = (legs > TURN).then(|| self.scope_of(&datagram.plain)).flatten() else {
            let earlier = self.waiting.get_mut(call).into_iter().flat_map(|it| it.take(leg));
            earlier.chain([datagram]).for_each(send);
            return 0;
        };
        let waiting = self.waiting.entry(call.clone()).or_default();
        if waiting.is_empty() {
            self.turns.push_back(call.clone());
        }
        waiting.push(leg, scope, datagram)
    }

    /// The announcements whose turn it is, and their call.
    pub(super) fn take_turn(&mut self) -> Option<(CallId, Vec<FloorDatagram>)> {
        let call = self.turns.pop_front()?;
        let waiting = self.waiting.get_mut(&call)?;
        let turn = waiting.take_turn(TURN);
        if waiting.is_empty() {
            self.waiting.remove(&call);
        } else {
            self.turns.push_back(call.clone());
        }
        Some((call, turn))
    }

    fn scope_of(&mut self, datagram: &Bytes) -> Option<Scope> {
        self.latest.take_if(|(latest, _)| latest != datagram);
        self.latest.get_or_insert_with(|| (datagram.clone(), Scope::of(datagram))).1
    }
}
