//! Taking calls from a node that has gone quiet, without waiting a second for its link to end.
//!
//! Only calls in which a radio waits for an answer are taken. The node may merely be short of a
//! core, and then fencing makes the takeover harmless.

use std::convert::Infallible;
use std::time::Duration;

use mcptt_cluster::link::{Report, Sender, ToNode};
use mcptt_cluster::placement::Condition;
use tokio::time::sleep;
use tracing::warn;

use super::links::LinkId;
use super::orphans::Cause;
use super::{Call, Core, Owner, State};

/// Two heartbeats.
const QUIET_AFTER: Duration = Duration::from_millis(200);
/// A floor message that has waited this long on a quiet link is not going to be answered soon.
const PATIENCE: Duration = Duration::from_millis(100);
const CHECK_EVERY: Duration = Duration::from_millis(20);

impl Core {
    pub(super) async fn watch_for_quiet(
        &self,
        link: LinkId,
        sender: &Sender<ToNode>,
    ) -> Infallible {
        loop {
            sleep(QUIET_AFTER.saturating_sub(sender.quiet_for())).await;
            // If it was this thread that stalled, the link is read in this time.
            if sender.quiet_for() >= QUIET_AFTER {
                sleep(CHECK_EVERY).await;
            }
            while sender.quiet_for() >= QUIET_AFTER {
                self.state().set_quiet(link, true);
                self.take_waiting_calls(&mut self.state(), link);
                sleep(CHECK_EVERY).await;
            }
            self.state().set_quiet(link, false);
        }
    }

    fn take_waiting_calls(&self, state: &mut State, link: LinkId) {
        let mut nodes = state.nodes.values();
        if !nodes.any(|node| !node.is_quiet && node.candidate.condition == Condition::Ready) {
            return;
        }
        let waits = |call: &Call| {
            matches!(call.owner, Owner::Attached(owner, _) if owner == link)
                && call.held.oldest().is_some_and(|(_, since)| since.elapsed() >= PATIENCE)
        };
        let mut waiting = Vec::new();
        for (id, call) in state.calls.iter_mut().filter(|(_, call)| waits(call)) {
            call.report(Report::Fenced);
            call.holder = None;
            waiting.push(id.clone());
        }
        if !waiting.is_empty() {
            warn!(calls = waiting.len(), "a node does not answer: its waiting calls are moved");
        }
        waiting.iter().for_each(|id| self.orphan(state, id, Cause::Failure));
    }
}

impl State {
    fn set_quiet(&mut self, link: LinkId, is_quiet: bool) {
        if let Some(node) = self.nodes.get_mut(&link) {
            node.is_quiet = is_quiet;
        }
    }
}
