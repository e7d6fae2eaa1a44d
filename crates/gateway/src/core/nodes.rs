//! The linked nodes, the questions that wait for their answers, and what they say of other gateways.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use mcptt_cluster::link::Peer;
use mcptt_proto::control::ControlError;
use mcptt_proto::frames::{GatewayStatus, LinkedGateways, Relayed, Request, Ticket, ToNode};
use mcptt_proto::placement::{Candidate, Condition};
use mcptt_proto::{CallId, Instance, ProcessId};
use tokio::time::Instant;

use super::effect::{Answer, Effect, LinkId};

#[derive(Default)]
pub(crate) struct Nodes {
    links: BTreeMap<LinkId, Node>,

    /// What they were last told of this gateway.
    status: GatewayStatus,
}

struct Node {
    candidate: Candidate,

    /// It has missed heartbeats, but not so many that the link has ended.
    is_quiet: bool,
    /// The gateways that it is linked to. It has none until it has said how it is.
    gateways: LinkedGateways,
    questions: BTreeMap<Ticket, Question>,
}

/// A request that a node passes on, or a request to count calls.
struct Question {
    /// The gateway that is to answer, unless the node is.
    gateway: Option<ProcessId>,
    deadline: Instant,
}

impl Nodes {
    pub(crate) fn len(&self) -> usize {
        self.links.len()
    }

    pub(crate) fn candidates(&self) -> impl Iterator<Item = (LinkId, &Candidate)> {
        self.links.iter().map(|(link, node)| (*link, &node.candidate))
    }

    /// The gateways that some node can reach, which may include this one.
    pub(crate) fn gateways(&self) -> BTreeMap<ProcessId, GatewayStatus> {
        // What a quiet node said may be out of date, so the others' word comes after it.
        let (quiet, working): (Vec<_>, Vec<_>) = self.links.values().partition(|it| it.is_quiet);
        let mut all = BTreeMap::new();
        for (id, status) in quiet.into_iter().chain(working).flat_map(|node| &node.gateways) {
            let known = all.entry(id.clone()).or_default();
            *known = status.unwrap_or(*known);
        }
        all
    }

    pub(super) fn instance_on(&self, link: LinkId) -> Option<Instance> {
        self.links.get(&link).map(|node| node.candidate.node.instance)
    }

    pub(super) fn link_of(&self, node: Instance) -> Option<LinkId> {
        self.candidates().find(|(_, it)| it.node.instance == node).map(|(link, _)| link)
    }

    pub(super) fn has_working_node(&self) -> bool {
        self.links.values().any(|it| !it.is_quiet && it.candidate.condition == Condition::Ready)
    }

    /// The nodes that can be offered `call`, the one that should own it first.
    pub(super) fn ranked(&self, call: &CallId) -> Vec<LinkId> {
        let mut nodes: Vec<_> = self.links.iter().filter(|it| !it.1.gateways.is_empty()).collect();
        nodes.sort_by_cached_key(|(_, node)| (node.is_quiet, Reverse(node.candidate.rank(call))));
        nodes.into_iter().map(|(link, _)| *link).collect()
    }

    pub(super) fn add(&mut self, link: LinkId, peer: Peer, effects: &mut Vec<Effect>) {
        let node = Node {
            candidate: Candidate { node: peer.process, condition: Condition::Draining },

            is_quiet: false,
            gateways: LinkedGateways::new(),
            questions: BTreeMap::new(),
        };
        effects.push(Effect::ToNode(link, ToNode::Status(self.status)));
        self.links.insert(link, node);
    }

    /// Says whether it was there.
    pub(super) fn remove(&mut self, link: LinkId, effects: &mut Vec<Effect>) -> bool {
        let Some(mut node) = self.links.remove(&link) else { return false };
        node.give_up(|_| true, effects);
        self.announce_peers(effects);
        true
    }

    pub(super) fn set_quiet(&mut self, link: LinkId, is_quiet: bool) {
        if let Some(node) = self.links.get_mut(&link) {
            node.is_quiet = is_quiet;
        }
    }

    pub(super) fn handle_status(
        &mut self,
        link: LinkId,
        condition: Condition,
        gateways: LinkedGateways,
        effects: &mut Vec<Effect>,
    ) {
        let Some(node) = self.links.get_mut(&link) else { return };
        let is_cut_off = |to: &ProcessId| !gateways.contains_key(to);
        node.give_up(|it| it.gateway.as_ref().is_some_and(is_cut_off), effects);
        node.candidate.condition = condition;

        node.gateways = gateways;
        self.announce_peers(effects);
    }

    /// Tells the nodes how this gateway is, if that has changed.
    pub(super) fn announce_status(&mut self, status: GatewayStatus, effects: &mut Vec<Effect>) {
        if std::mem::replace(&mut self.status, status) != status {
            let announce = |link: &LinkId| Effect::ToNode(*link, ToNode::Status(status));
            effects.extend(self.links.keys().map(announce));
        }
    }

    /// Has a node pass something on to the other gateways, if there are any.
    pub(super) fn publish(&self, frame: impl FnOnce() -> ToNode, effects: &mut Vec<Effect>) {
        // Always the same node, while it lasts, which keeps the events in order.
        let widest = self.links.iter().rev().max_by_key(|(_, node)| node.gateways.len());
        if let Some((link, _)) = widest.filter(|(_, node)| node.gateways.len() > 1) {
            effects.push(Effect::ToNode(*link, frame()));
        }
    }

    /// Has a node pass a request on to another gateway.
    pub(super) fn relay(
        &mut self,
        ticket: Ticket,
        to: &ProcessId,
        request: Request,
        deadline: Instant,
    ) -> Effect {
        let Some((link, node)) = self.links.iter_mut().find(|it| it.1.gateways.contains_key(to))
        else {
            return Effect::Answer(ticket, Answer::Outcome(Err(ControlError::InTransit)));
        };
        node.questions.insert(ticket, Question { gateway: Some(to.clone()), deadline });
        Effect::ToNode(*link, ToNode::Relay(to.clone(), Relayed::Request(ticket, request)))
    }

    pub(super) fn ask_call_counts(
        &mut self,
        ticket: Ticket,
        link: LinkId,
        only: Option<CallId>,
        deadline: Instant,
    ) -> Effect {
        let Some(node) = self.links.get_mut(&link).filter(|it| !it.is_quiet || only.is_none())
        else {
            return Effect::Answer(ticket, Answer::Lost);
        };
        node.questions.insert(ticket, Question { gateway: None, deadline });
        Effect::ToNode(link, ToNode::CountCalls(ticket, only))
    }

    /// Passes on a node's answer, if its question still waits.
    pub(super) fn settle(&mut self, link: LinkId, ticket: Ticket, reply: Answer) -> Option<Effect> {
        self.links.get_mut(&link)?.questions.remove(&ticket).map(|_| Effect::Answer(ticket, reply))
    }

    pub(super) fn expire_questions(&mut self, now: Instant, effects: &mut Vec<Effect>) {
        self.links.values_mut().for_each(|node| node.give_up(|it| it.deadline <= now, effects));
    }

    /// Says whether there is such a node.
    pub(super) fn drain_node(
        &mut self,
        name: &ProcessId,
        on: bool,
        effects: &mut Vec<Effect>,
    ) -> Result<bool, ControlError> {
        let (named, others): (Vec<_>, Vec<_>) =
            self.links.iter_mut().partition(|(_, node)| node.candidate.node.id == *name);
        let has_taker = others.iter().any(|(_, it)| it.candidate.condition == Condition::Ready);
        match named.len() {
            0 => return Ok(false),
            _ if !on || has_taker => {}
            1 => return Err(ControlError::Conflict("no other node could take its calls".into())),
            count => {
                return Err(ControlError::Conflict(format!(
                    "{count} nodes have this ID, and no other could take their calls"
                )));
            }
        }
        for (link, node) in named {
            effects.push(Effect::ToNode(*link, ToNode::Drain(on)));
            if on {
                // Before it says so itself, or the next request could drain the last node too.
                node.candidate.condition = Condition::Draining;
            }
        }
        Ok(true)
    }

    /// Says whether there is such a gateway.
    pub(super) fn drain_gateway(
        &mut self,
        id: &ProcessId,
        on: bool,
        effects: &mut Vec<Effect>,
    ) -> Result<bool, ControlError> {
        let Some((link, _)) = self.links.iter().find(|it| it.1.gateways.contains_key(id)) else {
            return Ok(false);
        };

        if on && self.gateways().iter().all(|(other, status)| other == id || status.draining) {
            return Err(ControlError::Conflict("no other gateway could take its calls".into()));
        }
        effects.push(Effect::ToNode(*link, ToNode::DrainGateway(id.clone(), on)));
        // Before it says so itself, as for a node.
        let statuses = self.links.values_mut().filter_map(|it| it.gateways.get_mut(id)?.as_mut());
        statuses.for_each(|status| status.draining = on);
        Ok(true)
    }

    fn announce_peers(&self, effects: &mut Vec<Effect>) {
        let peers: Vec<_> = self.candidates().map(|(_, candidate)| candidate.clone()).collect();
        effects.push(Effect::Ready(peers.iter().any(|peer| peer.condition == Condition::Ready)));
        let announce = |link: &LinkId| Effect::ToNode(*link, ToNode::Peers(peers.clone()));
        effects.extend(self.links.keys().map(announce));
    }
}

impl Node {
    fn give_up(&mut self, is_hopeless: impl Fn(&Question) -> bool, effects: &mut Vec<Effect>) {
        self.questions.retain(|ticket, question| {
            let is_hopeless = is_hopeless(question);
            effects.extend(is_hopeless.then_some(Effect::Answer(*ticket, Answer::Lost)));
            !is_hopeless
        });
    }
}
