//! Finding gateways by their leases, and keeping a link to each.

use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use mcptt_cluster::link::{LinkError, Peer, Role, Sender, Stream};
use mcptt_cluster::store::Lease;
use mcptt_proto::frames::{GatewayStatus, LinkedGateways, ToGateway};
use mcptt_proto::placement::Condition;
use mcptt_proto::{Instance, Process, ProcessId};
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep, timeout};
use tracing::{info, warn};

use super::claiming::Reason;
use super::{Gateway, Link, Manager};
use crate::call::ToCall;

/// Voice is lost until a restarted gateway is refilled, so it is dialled often.
const REDIAL_AFTER: Duration = Duration::from_millis(50);
/// Shorter than TCP's first retransmission, so that an address that has moved is soon reached.
const DIAL_DEADLINE: Duration = Duration::from_millis(500);
/// After two heartbeats' silence, a standby may have taken the gateway's place.
const PROBE_AFTER: Duration = Duration::from_millis(200);
/// A gateway with no link for this long, and no lease, is gone for good. A restart or a standby
/// takes less, and spares every radio a change of address.
pub(super) const GONE_AFTER: Duration = Duration::from_secs(5);

impl Manager {
    pub(super) async fn follow_membership(self: Rc<Self>) {
        let mut changes = self.shared.view.clone();
        let mut before = changes.borrow().clone();
        while changes.changed().await.is_ok() {
            let view = changes.borrow_and_update().clone();
            view.leases.iter().filter(|lease| lease.link.is_some()).for_each(|it| self.find(it));
            if view.reachable != before.reachable {
                self.send_status();
            }
            if view.generation != before.generation {
                self.state().calls.values().for_each(|owned| owned.actor.do_send(ToCall::Resync));
            }
            self.sweep.notify_one();
            before = view;
        }
    }

    fn find(self: &Rc<Self>, lease: &Lease) {
        let (id, mut state) = (&lease.process.id, self.state());
        match state.gateways.get_mut(id).map(|gateway| &mut gateway.lease) {
            Some((known, _)) if known == lease => {}
            Some((known, changed)) => {
                known.clone_from(lease);
                changed.notify_waiters();
            }
            None => {
                let (lease, down_since) = ((lease.clone(), Rc::default()), Instant::now());
                state.gateways.insert(id.clone(), Gateway { lease, link: None, down_since });
                spawn_local(Rc::clone(self).keep_link(id.clone()));
            }
        }
    }

    /// Ends once the gateway is gone for good and its calls have moved.
    async fn keep_link(self: Rc<Self>, id: ProcessId) {
        let mut complaint = String::new();
        loop {
            mcptt_host::watchdog::until_stuck_is(false).await;
            let (lease, changed) = self.state().gateways[&id].lease.clone();
            let dialled = tokio::select! {
                biased;
                () = changed.notified() => continue,
                dialled = self.dial(&lease, Role::Node) => dialled,
            };
            let began = Instant::now();
            let was_linked = dialled.is_ok();
            let error = match dialled {
                Ok((stream, gateway)) => {
                    complaint.clear();
                    self.run_link(stream, gateway).await
                }
                Err(error) => error,
            };
            if complaint != error.to_string() {
                complaint = error.to_string();
                warn!(gateway = %id, address = lease.link, %error, "no link");
            }
            if self.is_gone(&id) && !self.move_calls(&id) {
                self.state().gateways.remove(&id);
                return;
            }
            // After a link that worked, a standby is probably listening already.
            if !was_linked || began.elapsed() < REDIAL_AFTER {
                sleep(REDIAL_AFTER).await;
            }
        }
    }

    async fn dial(&self, lease: &Lease, role: Role) -> Result<(Stream, Peer), LinkError> {
        let dial = self.dialer.dial(lease.link.as_deref().unwrap_or_default());
        let stream = timeout(DIAL_DEADLINE, dial).await.map_err(std::io::Error::from)??;
        let (stream, peer) =
            self.security.connect(role, stream, &self.shared.config.process).await?;
        if peer.process.id != lease.process.id {
            return Err(LinkError::Handshake(format!("gateway {} answered", peer.process.id)));
        }
        Ok((stream, peer))
    }

    async fn run_link(self: &Rc<Self>, stream: Stream, gateway: Peer) -> LinkError {
        let (Process { id, instance: run }, sender) = (gateway.process, Sender::default());
        info!(gateway = %id, "linked");
        let peers = (Vec::new(), Instant::now());

        self.set_link(&id, Some(Link { sender: sender.clone(), run, status: None, peers }));

        self.sweep.notify_one();

        let error = tokio::select! {
            biased;
            error = sender.run(stream, |frame| self.handle_frame(&id, frame)) => error,
            () = self.until_replaced(&id, run, &sender) => LinkError::Silent,
            // To the gateway that is a death, so it finds the calls other owners.
            () = mcptt_host::watchdog::until_stuck_is(true) => std::io::Error::other("a worker is stuck").into(),
        };

        self.set_link(&id, None);
        for owned in self.state().calls.values_mut().filter(|owned| owned.header.gateway == id) {
            owned.detached = true;
            owned.actor.do_send(ToCall::Detach);
        }
        error
    }

    /// Ends once this run of a gateway has gone quiet and another answers in its place. A gateway
    /// that is frozen, or has lost power, does not close its links.
    async fn until_replaced(&self, id: &ProcessId, run: Instance, sender: &Sender<ToGateway>) {
        loop {
            sleep(PROBE_AFTER.saturating_sub(sender.quiet_for()).max(REDIAL_AFTER)).await;
            if sender.quiet_for() < PROBE_AFTER {
                continue;
            }
            let (lease, changed) = self.state().gateways[id].lease.clone();
            tokio::select! {
                biased;
                () = changed.notified() => {}
                answered = self.dial(&lease, Role::Probe) => {
                    if answered.is_ok_and(|(_, gateway)| gateway.process.instance != run) {
                        return;
                    }
                }
            }
        }
    }

    pub(super) fn handle_status(self: &Rc<Self>, id: &ProcessId, status: GatewayStatus) {
        let mut state = self.state();
        let Some(link) = state.gateways.get_mut(id).and_then(|it| it.link.as_mut()) else { return };
        let (run, before) = (link.run, link.status.replace(status));
        drop(state);
        self.send_status();
        if !status.resuming && before.is_none_or(|before| before.resuming) {
            self.refill(id, run);
        }
    }

    fn set_link(&self, id: &ProcessId, link: Option<Link>) {
        if let Some(gateway) = self.state().gateways.get_mut(id) {
            (gateway.link, gateway.down_since) = (link, Instant::now());
        }
        self.send_status();
    }

    /// Attaches this node's calls again. A gateway that has restarted has forgotten who was fenced,
    /// so the store is asked first.
    fn refill(self: &Rc<Self>, id: &ProcessId, run: Instance) {
        let state = self.state();
        let mut calls: Vec<_> = state.calls_on(id).filter(|(_, owned)| owned.detached).collect();
        // Voice is being lost in these, so they go first.
        calls.sort_by_cached_key(|(_, owned)| !owned.load.active.load(Ordering::Relaxed));
        let calls: Vec<_> =
            calls.into_iter().map(|(call, it)| (call.clone(), it.header.clone(), it.run)).collect();
        drop(state);
        for (call, header, claimed_for) in calls {
            if claimed_for == Some(run) {
                self.reattach(&call, header);
            } else {
                self.claim(call, header.token, id.clone(), Reason::Refill);
            }
        }
    }

    pub(super) fn has_lease(&self, gateway: &ProcessId) -> bool {
        self.shared.view.borrow().gateways().any(|live| live == gateway)
    }

    fn is_gone(&self, id: &ProcessId) -> bool {
        let down_for = self.state().gateways[id].down_since.elapsed();
        down_for >= GONE_AFTER && self.shared.has_store() && !self.has_lease(id)
    }

    /// Moves the calls of a gateway to the others. Says whether it still has any.
    fn move_calls(self: &Rc<Self>, from: &ProcessId) -> bool {
        let calls: Vec<_> =
            self.state().calls_on(from).map(|(call, it)| (call.clone(), it.header.token)).collect();
        for (call, token) in &calls {
            let best = self.state().best_gateway(call);
            if let Some(to) = best {
                self.claim(call.clone(), *token, to, Reason::Move);
            }
        }
        !calls.is_empty()
    }

    pub(super) fn send_status(&self) {
        let state = self.state();
        let condition = match (state.draining, self.shared.has_store()) {
            (true, _) => Condition::Draining,
            (false, false) => Condition::NoStore,
            (false, true) => Condition::Ready,
        };
        let linked: LinkedGateways =
            state.links().map(|(id, it)| (id.clone(), it.status)).collect();
        self.ready.send_replace(condition == Condition::Ready && !linked.is_empty());
        self.shared.metrics.gateways.set(linked.len().try_into().unwrap_or(i64::MAX));
        let status = ToGateway::Status(condition, linked);
        state.links().for_each(|(_, link)| link.sender.send(&status));
    }
}
