//! Giving calls away: to a node that ranks higher, or to any when this one is draining.

use std::rc::Rc;
use std::time::Duration;

use mcptt_proto::placement::{Candidate, Condition};
use mcptt_proto::{CallId, ProcessId};
use tokio::time::{Instant, sleep};
use tracing::info;

use super::{Manager, State};
use crate::call::ToCall;

/// Calls move once the nodes have been the same for this long, so that one that flaps gets none.
const SETTLE_TIME: Duration = Duration::from_secs(2);
const CHECK_EVERY: Duration = Duration::from_millis(250);
/// Calls move in batches, so that no call waits behind a thousand others for its new owner.
const BATCH: usize = 10;
const BATCH_EVERY: Duration = Duration::from_millis(10);
/// Under the 10 s that Docker waits before it kills. What is left is adopted as after a crash.
const DRAIN_DEADLINE: Duration = Duration::from_secs(8);

impl Manager {
    pub(super) fn handle_peers(&self, gateway: &ProcessId, peers: Vec<Candidate>) {
        let mut state = self.state();
        if let Some(link) = state.gateways.get_mut(gateway).and_then(|it| it.link.as_mut()) {
            let changed = link.peers.0 != peers;
            link.peers = (peers, Instant::now());
            if changed {
                state.handed_over.clear();
            }
        }
        state.unbalanced = true;
    }

    /// The node that should own `call`, of those linked to `gateway`.
    pub(super) fn best_node<'a>(
        state: &'a State,
        call: &CallId,
        gateway: &ProcessId,
    ) -> Option<&'a Candidate> {
        state.link(gateway)?.peers.0.iter().max_by_key(|peer| peer.rank(call))
    }

    fn belongs_elsewhere(&self, state: &State, call: &CallId) -> bool {
        let Some(gateway) = state.calls.get(call).map(|owned| &owned.header.gateway) else {
            return false;
        };
        let elsewhere = |best: &Candidate| {
            best.node != self.shared.config.process && best.condition != Condition::Draining
        };
        let came_back = state.handed_over.contains(call) && !state.stopping;
        !came_back
            && !state.busy.contains(call)
            && Self::best_node(state, call, gateway).is_some_and(elsewhere)
    }

    pub(super) async fn keep_balance(self: Rc<Self>) {
        loop {
            sleep(CHECK_EVERY).await;
            let due = {
                let mut state = self.state();
                let settled = state.links().all(|(_, link)| link.peers.1.elapsed() >= SETTLE_TIME);
                !state.stopping
                    && (state.draining || settled && std::mem::take(&mut state.unbalanced))
            };
            if due {
                self.hand_over().await;
            }
        }
    }

    /// Releases the calls that belong elsewhere, and says how many those were.
    async fn hand_over(&self) -> usize {
        let mut calls: Vec<_> = self.state().calls.keys().cloned().collect();
        calls.retain(|call| self.belongs_elsewhere(&self.state(), call));
        if !calls.is_empty() {
            info!(calls = calls.len(), "handing calls over");
        }
        for batch in calls.chunks(BATCH) {
            for call in batch {
                self.release(call);
            }
            sleep(BATCH_EVERY).await;
        }
        calls.len()
    }

    fn release(&self, call: &CallId) {
        let mut state = self.state();
        if !self.belongs_elsewhere(&state, call) {
            return; // It has gone or found its place since the list was made.
        }
        if state.handed_over.len() >= self.shared.config.max_calls {
            state.handed_over.clear();
        }
        state.handed_over.insert(call.clone());
        if state.draining || !self.shared.has_store() {
            drop(state);
            self.remove(call, ToCall::Release);
        } else {
            state.calls[call].actor.do_send(ToCall::ReleaseWhenStored);
        }
    }

    pub(super) fn set_draining(&self, on: bool) {
        let mut state = self.state();
        state.draining = on || state.stopping;
        info!("{}", if state.draining { "draining" } else { "taking calls again" });
        drop(state);
        self.send_status();
    }

    pub(crate) async fn drain(&self) {
        self.state().stopping = true;
        self.set_draining(true);
        let me = &self.shared.config.process;
        let unaware = |peer: &Candidate| peer.node == *me && peer.condition != Condition::Draining;
        let drained = async {
            // Until every gateway knows, it may still send calls here.
            while self.hand_over().await > 0
                || self.state().links().any(|(_, link)| link.peers.0.iter().any(unaware))
                || !self.state().busy.is_empty()
            {
                sleep(BATCH_EVERY).await;
            }
        };
        let _ = tokio::time::timeout(DRAIN_DEADLINE, drained).await;
        info!(calls_left = self.state().calls.len(), "drained");
    }
}
