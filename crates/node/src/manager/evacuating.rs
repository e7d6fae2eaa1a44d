//! Moving calls off a gateway that is being drained.
//!
//! Each radio must then be given new addresses, and hears nothing until it has them. So a call moves
//! while nobody is talking, if it can.

use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use mcptt_proto::{CallId, FencingToken, ProcessId};
use tokio::time::{Instant, sleep};

use super::Manager;
use super::claiming::Reason;

const CHECK_EVERY: Duration = Duration::from_millis(100);
/// The most calls that move at each check, since each of their SIP legs gets a re-INVITE.
const BATCH: usize = 20;
/// After this long, calls move though someone is talking.
const PATIENCE: Duration = Duration::from_secs(30);

impl Manager {
    pub(super) async fn keep_evacuating(self: Rc<Self>) {
        let mut began = Instant::now();
        loop {
            sleep(CHECK_EVERY).await;
            if !self.state().links().any(|(_, link)| link.is_draining()) {
                began = Instant::now();
            } else if self.shared.has_store() {
                for (call, token, to) in self.next_to_move(began.elapsed() >= PATIENCE) {
                    self.claim(call, token, to, Reason::Move);
                }
            }
        }
    }

    fn next_to_move(&self, even_talking: bool) -> Vec<(CallId, FencingToken, ProcessId)> {
        let state = self.state();
        let is_draining = |gateway: &_| state.link(gateway).is_some_and(|it| it.is_draining());
        let movable = state.calls.iter().filter(|(call, owned)| {
            is_draining(&owned.header.gateway)
                && !state.busy.contains(*call)
                && (even_talking || !owned.load.active.load(Ordering::Relaxed))
        });
        let moves = movable.filter_map(|(call, owned)| {
            let to = state.best_gateway(call).filter(|to| !is_draining(to))?;
            Some((call.clone(), owned.header.token, to))
        });
        moves.take(BATCH).collect()
    }
}
