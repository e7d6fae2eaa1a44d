//! Finding an owner for each call that has none.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_proto::frames::ToNode;
use mcptt_proto::{CallId, FencingToken, Instance};
use tokio::time::Instant;

use super::effect::{Effect, LinkId};
use super::shared::Parts;
use crate::metrics::Metrics;

/// A node that has not attached after this long is passed over for the next.
const OFFER_PATIENCE: Duration = Duration::from_secs(1);
/// Longer than the store's deadline, so that a node's own answer comes first.
const CREATE_PATIENCE: Duration = Duration::from_secs(3);
/// Without an owner nobody can stop a talker, so after this long the gateway does.
const MUTE_AFTER: Duration = Duration::from_secs(30);

/// Why a call has no owner.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Cause {
    /// This node has been asked to create it.
    Creation(LinkId),
    Failure,
    Handover,
    /// This gateway has taken over from another. The call's owner has until then to link to it.
    Inheritance {
        owner: Option<Instance>,
        until: Instant,
    },
}

/// What is to be done about a search that has gone on.
pub(super) enum Overdue {
    Wait,
    Abandon,
    Mute,
}

#[derive(Default)]
pub(super) struct Searches(BTreeMap<CallId, Search>);

pub(super) struct Search {
    cause: Cause,
    /// The call's last.
    token: FencingToken,
    since: Instant,
    /// The node that is considering it, and since when.
    asked: Option<(LinkId, Instant)>,
    /// How many nodes have let an offer lapse.
    lapsed: usize,
}

impl Searches {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn contains(&self, call: &CallId) -> bool {
        self.0.contains_key(call)
    }

    pub(super) fn begin(
        &mut self,
        call: &CallId,
        token: FencingToken,
        cause: Cause,
        shared: &mut Parts,
    ) {
        let asked = match cause {
            Cause::Creation(link) => Some((link, shared.now)),
            _ => None,
        };
        let mut search = Search { cause, token, since: shared.now, asked, lapsed: 0 };
        search.offer(call, shared);
        self.0.insert(call.clone(), search);
    }

    pub(super) fn end(&mut self, call: &CallId) -> Option<Search> {
        self.0.remove(call)
    }

    /// Offers each call to the next node, unless one is considering it.
    pub(super) fn offer_unasked(&mut self, shared: &mut Parts) {
        self.0.iter_mut().for_each(|(call, search)| search.offer(call, shared));
    }

    /// Takes back the offers to a node that has gone. Returns the calls that it was to create.
    pub(super) fn withdraw_from(&mut self, link: LinkId) -> Vec<CallId> {
        let mut unborn = Vec::new();
        for (call, search) in &mut self.0 {
            match search.cause {
                Cause::Creation(creator) => unborn.extend((creator == link).then(|| call.clone())),
                _ => search.asked = search.asked.filter(|(asked, _)| *asked != link),
            }
        }
        unborn
    }

    /// Passes over the nodes that have not answered, and says what else each search calls for.
    pub(super) fn review(&mut self, shared: &mut Parts) -> Vec<(CallId, Overdue)> {
        let review =
            |(call, search): (&CallId, &mut Search)| (call.clone(), search.review(call, shared));
        self.0.iter_mut().map(review).collect()
    }
}

impl Search {
    fn offer(&mut self, call: &CallId, shared: &mut Parts) {
        if self.asked.is_none()
            && let Some(link) = self.next_node(call, shared)
        {
            shared.effects.push(Effect::ToNode(link, ToNode::Orphan(call.clone(), self.token)));
            self.asked = Some((link, shared.now));
        }
    }

    fn next_node(&self, call: &CallId, shared: &Parts) -> Option<LinkId> {
        if let (Cause::Inheritance { owner: Some(owner), until }, 0) = (self.cause, self.lapsed) {
            let link = shared.nodes.link_of(owner);
            if link.is_some() || shared.now < until {
                return link;
            }
        }
        let nodes = shared.nodes.ranked(call);
        Some(nodes[self.lapsed.checked_rem(nodes.len())?])
    }

    fn review(&mut self, call: &CallId, shared: &mut Parts) -> Overdue {
        let age = shared.now - self.since;
        if let Cause::Creation(_) = self.cause {
            return if age >= CREATE_PATIENCE { Overdue::Abandon } else { Overdue::Wait };
        }
        if self.asked.take_if(|(_, asked)| shared.now - *asked >= OFFER_PATIENCE).is_some() {
            self.lapsed += 1;
        }
        self.offer(call, shared);
        if age >= MUTE_AFTER { Overdue::Mute } else { Overdue::Wait }
    }
}

/// Counts a call's change of owner, which came with no `search` if the new owner came unasked.
pub(super) fn count_takeover(search: Option<&Search>, now: Instant, metrics: &Metrics) {
    let is_planned = search.is_some_and(|search| search.cause == Cause::Handover);
    metrics.takeovers.with_label_values(&[if is_planned { "handover" } else { "failure" }]).inc();
    let time = search.map(|search| now - search.since).unwrap_or_default();
    metrics.takeover_time.observe(time.as_secs_f64());
}
