//! Accepting nodes' links, and what a link's coming and going means.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::ProcessId;
use mcptt_cluster::control::{Event, Outcome};
use mcptt_cluster::link::{
    Listener, Peer, Revision, Security, Sender, Stream, Ticket, ToGateway, ToNode,
};
use mcptt_cluster::placement::{Candidate, Condition};
use rustc_hash::FxHashMap;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::spawn_local;
use tracing::{debug, info, warn};

use super::{Core, State};

/// The most connections that have not yet proved themselves. More wait in the listener's backlog.
const MAX_HANDSHAKES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct LinkId(u64);

pub(super) struct NodeLink {
    pub(super) candidate: Candidate,
    pub(super) sender: Sender<ToNode>,
    revision: Revision,
    /// It has missed heartbeats, but not so many that the link has ended.
    pub(super) is_quiet: bool,
    /// The gateways that the node is linked to.
    pub(super) gateways: Vec<ProcessId>,
    /// Commands that it is passing to another gateway, and questions of a census. Dropping one
    /// tells whoever asked.
    pub(super) relays: FxHashMap<Ticket, (ProcessId, oneshot::Sender<Outcome>)>,
    pub(super) counts: FxHashMap<Ticket, oneshot::Sender<Vec<(ProcessId, usize)>>>,
}

impl Core {
    pub(crate) async fn accept_links(self: Rc<Self>, mut links: impl Listener, security: Security) {
        let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
        while let Ok(permit) = Arc::clone(&handshakes).acquire_owned().await {
            let stream = match links.accept().await {
                Ok(stream) => stream,
                Err(error) => {
                    warn!(%error, "cannot accept a link");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let (core, security) = (Rc::clone(&self), security.clone());
            spawn_local(async move {
                let accepted = security.accept_peer(stream, &core.config.process).await;
                drop(permit);
                match accepted {
                    Ok((stream, node)) => core.run_link(stream, node).await,
                    Err(error) => {
                        // The node says it louder, and a stranger must not fill the log.
                        debug!(%error, "link refused");
                        core.metrics.refused_links.inc();
                    }
                }
            });
        }
    }

    async fn run_link(self: &Rc<Self>, stream: Stream, peer: Peer) {
        let node = peer.process;
        let earlier =
            self.state().nodes.iter().find(|(_, it)| it.candidate.node == node).map(|it| *it.0);
        earlier.inspect(|link| self.unlink(*link));
        info!(node = %node.id, "linked");
        let (link, sender) = (LinkId(self.ticket().0), Sender::default());
        let candidate = Candidate { node: node.clone(), condition: Condition::Draining };
        let entry = NodeLink {
            candidate,
            sender: sender.clone(),
            revision: peer.revision,
            is_quiet: false,
            gateways: Vec::new(),
            relays: FxHashMap::default(),
            counts: FxHashMap::default(),
        };
        self.state().nodes.insert(link, entry);
        self.note_revision(&self.state());

        let error = tokio::select! {
            biased;
            error = sender.run(stream, |frame| self.handle_frame(link, frame)) => error,
            never = self.watch_for_quiet(link, &sender) => match never {},
        };

        info!(node = %node.id, %error, "unlinked");
        self.unlink(link);
    }

    fn unlink(&self, link: LinkId) {
        let state = &mut *self.state();
        if state.nodes.remove(&link).is_some() {
            self.note_revision(state);
            self.announce_peers(state);
            self.orphan_all(state, link);
        }
    }

    fn note_revision(&self, state: &State) {
        let oldest = state.nodes.values().map(|node| node.revision).min();
        self.revision.set(oldest.unwrap_or(self.revision.get()));
    }

    fn handle_frame(self: &Rc<Self>, link: LinkId, frame: ToGateway) {
        let state = &mut *self.state();
        // A link that its node has replaced may still deliver what was on its way.
        let Some(node) = state.nodes.get_mut(&link) else { return };
        match frame {
            ToGateway::Order(call, tenure, order) => self.obey(state, link, call, tenure, order),
            ToGateway::Attach(call, attach) => self.attach(state, link, call, attach),
            ToGateway::Discard { call, tenure, ended } => self.discard(state, call, tenure, ended),
            ToGateway::Decline(call, error) => self.abandon_unborn(state, &call, &error),
            ToGateway::Status(condition, gateways) => {
                node.relays.retain(|_, (to, _)| gateways.contains(to));
                (node.candidate.condition, node.gateways) = (condition, gateways);
                self.announce_peers(state);
                self.offer_unasked(state);
            }
            ToGateway::Census(ticket, counts) => {
                node.counts.remove(&ticket).map(|asker| asker.send(counts));
            }
            ToGateway::Relay(from, relayed) => self.handle_relayed(node, from, relayed),
            ToGateway::Publish(events) => self.emit(events),
            _ => {}
        }
    }

    fn announce_peers(&self, state: &State) {
        let peers: Vec<_> = state.nodes.values().map(|node| node.candidate.clone()).collect();
        self.ready.send_replace(peers.iter().any(|peer| peer.condition == Condition::Ready));
        crate::metrics::show(&self.metrics.nodes, peers.len());
        let frame = ToNode::Peers(peers);
        state.nodes.values().for_each(|node| node.sender.send(&frame));
    }

    /// Gives events that have passed the fence to the readers of every gateway.
    pub(super) fn publish(&self, state: &State, events: Vec<Event>) {
        if events.is_empty() {
            return;
        }
        events.iter().for_each(|event| self.history.borrow_mut().note(event));
        // Always the same node, while it lasts, which keeps the events in order.
        let widest = state.nodes.values().rev().max_by_key(|node| node.gateways.len());
        if let Some(node) = widest.filter(|node| node.gateways.len() > 1) {
            node.sender.send(&ToNode::Publish(events.clone()));
        }
        self.emit(events);
    }

    fn emit(&self, events: Vec<Event>) {
        for event in events.into_iter().filter(|_| self.events.receiver_count() > 0) {
            // It fails only if the last reader has just gone.
            let _ = self.events.send(event.into());
        }
    }
}
