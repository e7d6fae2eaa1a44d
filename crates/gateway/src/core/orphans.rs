//! Finding an owner for a call that has none.

use std::cmp::Reverse;
use std::rc::Rc;
use std::time::Duration;

use mcptt_cluster::CallId;
use mcptt_cluster::control::ControlError;
use mcptt_cluster::link::ToNode;
use tokio::time::{Instant, sleep};
use tracing::{error, warn};

use super::links::{LinkId, NodeLink};
use super::{Core, Owner, State};

/// A node that has not attached after this long is passed over for the next.
const OFFER_PATIENCE: Duration = Duration::from_secs(1);
/// Longer than the store's deadline, so that a node's own answer comes first.
const CREATE_PATIENCE: Duration = Duration::from_secs(3);
/// Without an owner nobody can stop a talker, so after this long the gateway does.
const MUTE_AFTER: Duration = Duration::from_secs(30);
const CHECK_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    Creation,
    Failure,
    Handover,
}

pub(super) struct Search {
    cause: Cause,
    since: Instant,
    /// The node that was asked last, and when.
    asked: Option<(LinkId, Instant)>,
    /// How many nodes have let an offer lapse.
    lapsed: usize,
}

impl Search {
    pub(super) fn new(cause: Cause, asked: Option<LinkId>) -> Self {
        let since = Instant::now();
        Self { cause, since, asked: asked.zip(Some(since)), lapsed: 0 }
    }
}

impl State {
    /// The linked nodes, the one that should own `call` first.
    pub(super) fn ranked(&self, call: &CallId) -> Vec<(LinkId, &NodeLink)> {
        let spoken = self.nodes.iter().filter(|(_, node)| !node.gateways.is_empty());
        let mut nodes: Vec<_> = spoken.map(|(link, node)| (*link, node)).collect();
        nodes.sort_by_cached_key(|(_, node)| (node.is_quiet, Reverse(node.candidate.rank(call))));
        nodes
    }
}

impl Core {
    /// A link has ended. Since this gateway is the fence, nobody waits for a lease to run out.
    pub(super) fn orphan_all(&self, state: &mut State, link: LinkId) {
        let (mut owned, mut unborn) = (Vec::new(), Vec::new());
        for (id, call) in &mut state.calls {
            match &mut call.owner {
                Owner::Attached(owner, _) if *owner == link => owned.push(id.clone()),
                Owner::Sought(search) if search.asked.is_some_and(|(asked, _)| asked == link) => {
                    search.asked = None;
                    unborn.extend((search.cause == Cause::Creation).then(|| id.clone()));
                }
                _ => {}
            }
        }
        if !owned.is_empty() {
            warn!(calls = owned.len(), "calls have lost their owner");
        }
        unborn.iter().for_each(|id| self.abandon_unborn(state, id, &ControlError::InTransit));
        self.offer_unasked(state);
        // Calls in which someone is talking or waiting go first.
        owned.sort_by_cached_key(|id| {
            let call = &state.calls[id];
            call.held.is_empty() && call.channel.table.lock().heard().next().is_none()
        });
        owned.iter().for_each(|id| self.orphan(state, id, Cause::Failure));
    }

    pub(super) fn orphan(&self, state: &mut State, id: &CallId, cause: Cause) {
        if let Some(call) = state.calls.get_mut(id) {
            call.owner = Owner::Sought(Search::new(cause, None));
            state.ownerless.insert(id.clone());
            self.count_calls(state);
            offer(state, id);
        }
    }

    pub(super) fn offer_unasked(&self, state: &mut State) {
        state.ownerless.clone().iter().for_each(|id| offer(state, id));
    }

    pub(super) async fn keep_searching(self: Rc<Self>) {
        loop {
            sleep(CHECK_EVERY).await;
            self.metrics.congested.set(self.media.is_congested().into());
            let state = &mut *self.state();
            state.ownerless.clone().iter().for_each(|id| self.review(state, id));
        }
    }

    fn review(&self, state: &mut State, id: &CallId) {
        let Some(call) = state.calls.get_mut(id) else { return };
        self.expire_held(call);
        let Owner::Sought(search) = &mut call.owner else { return };
        if search.cause == Cause::Creation {
            if search.since.elapsed() >= CREATE_PATIENCE {
                self.abandon_unborn(state, id, &ControlError::InTransit);
            }
            return;
        }
        if search.since.elapsed() >= MUTE_AFTER
            && !std::mem::replace(&mut call.channel.table.lock().muted, true)
        {
            error!(call = %id, "no node has taken the call: its voice is stopped");
        }
        if search.asked.take_if(|(_, asked)| asked.elapsed() >= OFFER_PATIENCE).is_some() {
            search.lapsed += 1;
            offer(state, id);
        }
    }

    pub(super) fn count_takeover(&self, before: &Owner) {
        let search = match before {
            Owner::Sought(search) => Some(search),
            Owner::Attached(..) => None,
        };
        let planned = search.is_some_and(|search| search.cause == Cause::Handover);
        self.metrics
            .takeovers
            .with_label_values(&[if planned { "handover" } else { "failure" }])
            .inc();
        let time = search.map(|search| search.since.elapsed()).unwrap_or_default();
        self.metrics.takeover_time.observe(time.as_secs_f64());
    }
}

/// Offers a call to the next node, unless one is considering it.
fn offer(state: &mut State, id: &CallId) {
    let call = &state.calls[id];
    let Owner::Sought(Search { asked: None, lapsed, .. }) = call.owner else { return };
    let nodes = state.ranked(id);
    let Some((link, node)) = lapsed.checked_rem(nodes.len()).map(|at| nodes[at]) else { return };
    node.sender.send(&ToNode::Orphan(id.clone(), call.tenure));
    if let Some(Owner::Sought(search)) = state.calls.get_mut(id).map(|call| &mut call.owner) {
        search.asked = Some((link, Instant::now()));
    }
}
