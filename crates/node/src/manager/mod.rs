//! The manager: which calls this node owns, and which gateways it is linked to.
//!
//! It runs on one thread and decides nothing about any floor.

mod balancing;
mod claiming;
mod ended;
mod evacuating;
mod linking;
mod sweeping;

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use actix::{Addr, Arbiter, Supervisor};
use mcptt_cluster::link::{Dialer, Security, Sender};
use mcptt_cluster::membership::{View, keep_lease};
use mcptt_cluster::store::{Header, Lease, Store};
use mcptt_proto::frames::{GatewayStatus, Report, ToGateway, ToNode};
use mcptt_proto::placement::{Candidate, gateway_rank};
use mcptt_proto::{CallId, FencingToken, Image, Instance, ProcessId};
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::sync::{Notify, mpsc, watch};
use tokio::task::spawn_local;
use tokio::time::Instant;

use self::ended::Ended;
use crate::call::{CallActor, CallLoad, GatewayLink, Origin, ToCall};
use crate::metrics::Metrics;
use crate::pacing::Pacing;
use crate::{Config, NodeContext};

/// With this many reports in a call's mailbox, those of voice are dropped: more will follow. The
/// others are bounded by the gateway, which keeps each until it is answered.
const MAX_BACKLOG: usize = 16_384;

/// A call actor's last word.
pub(crate) struct Note {
    pub(crate) call: CallId,
    pub(crate) header: Header,
    pub(crate) exit: Exit,
    /// Tells which actor it was.
    pub(crate) load: Arc<CallLoad>,
}

#[derive(Clone, Copy)]
pub(crate) enum Exit {
    /// The call is another node's.
    Gone,
    /// The call has ended.
    Ended,
    /// The call has ended, and its record is still to be deleted.
    Undeleted,
    /// This release cannot read its snapshot.
    Unreadable,
}

pub(crate) struct Manager {
    shared: Arc<NodeContext>,
    dialer: Arc<dyn Dialer>,
    security: Security,
    /// The threads that run calls. Without any, they run on this one.
    workers: Vec<Arbiter>,
    state: RefCell<State>,
    pub(crate) ready: watch::Sender<bool>,
    /// Some record may have no owner that anyone knows of.
    sweep: Notify,
}

#[derive(Default)]
struct State {
    gateways: BTreeMap<ProcessId, Gateway>,
    calls: FxHashMap<CallId, Owned>,
    /// Calls that are being created or claimed.
    busy: FxHashSet<CallId>,
    /// Calls that are left alone, with their incarnations. Bounded by the store's records.
    unreadable: FxHashMap<CallId, u64>,
    ended: Ended,
    /// It takes no calls: because it was told so, or because it is stopping.
    draining: bool,
    stopping: bool,
    /// Some call may belong on another node.
    unbalanced: bool,
    /// The calls handed over since the nodes last changed. One that is here again found no other
    /// taker, as when the best node is too old to read it. At most as many as a node may own.
    handed_over: FxHashSet<CallId>,
    started: usize,
    random: fastrand::Rng,
}

struct Gateway {
    /// Its latest lease, and a signal for when that changes.
    lease: (Lease, Rc<Notify>),
    link: Option<Link>,
    down_since: Instant,
}

struct Link {
    sender: Sender<ToGateway>,
    run: Instance,
    /// What it last said of itself.
    status: Option<GatewayStatus>,
    /// The nodes that it is linked to, and since when.
    peers: (Vec<Candidate>, Instant),
}

struct Owned {
    actor: Addr<CallActor>,
    header: Header,
    /// The run of the gateway that this token was claimed for.
    run: Option<Instance>,
    /// It has not been told to attach since its link last ended.
    detached: bool,
    load: Arc<CallLoad>,
}

impl Link {
    fn is_draining(&self) -> bool {
        self.status.is_some_and(|status| status.draining)
    }
}

impl State {
    fn link(&self, gateway: &ProcessId) -> Option<&Link> {
        self.gateways.get(gateway)?.link.as_ref()
    }

    fn links(&self) -> impl Iterator<Item = (&ProcessId, &Link)> {
        self.gateways.iter().filter_map(|(id, gateway)| Some((id, gateway.link.as_ref()?)))
    }

    /// The linked gateway that should carry `call`. One that is draining is the last resort.
    fn best_gateway(&self, call: &CallId) -> Option<ProcessId> {
        let best = self.links().max_by_key(|(id, it)| (!it.is_draining(), gateway_rank(call, id)));
        best.map(|(id, _)| id.clone())
    }

    fn line(&self, call: &CallId, header: &Header) -> Option<GatewayLink> {
        let Link { ref sender, run, .. } = *self.link(&header.gateway)?;
        let (call, sender) = (call.clone(), sender.clone());
        Some(GatewayLink { call, token: header.token, sender, run })
    }

    fn send(&self, gateway: &ProcessId, frame: &ToGateway) {
        if let Some(link) = self.link(gateway) {
            link.sender.send(frame);
        }
    }

    fn send_to_others(&self, from: &ProcessId, frame: &ToGateway) {
        self.links().filter(|(id, _)| *id != from).for_each(|(_, link)| link.sender.send(frame));
    }

    fn calls_on<'a>(
        &'a self,
        gateway: &'a ProcessId,
    ) -> impl Iterator<Item = (&'a CallId, &'a Owned)> {
        self.calls.iter().filter(move |(_, owned)| owned.header.gateway == *gateway)
    }
}

impl Manager {
    pub(crate) fn start(
        config: Config,
        store: Arc<dyn Store>,
        dialer: Arc<dyn Dialer>,
        security: Security,
        metrics: Metrics,
    ) -> Rc<Self> {
        let (publish, view) = watch::channel(View::default());
        let (notes, inbox) = mpsc::unbounded_channel();
        let lease = Lease { process: config.process.clone(), link: None };
        spawn_local(keep_lease(Arc::clone(&store), lease, publish));
        let state = State {
            random: fastrand::Rng::with_seed(config.process.instance.0),
            ..State::default()
        };
        let start_worker = |_| {
            let worker = Arbiter::new();
            worker.spawn(async { match mcptt_host::watchdog::watch_this_thread().await {} });
            worker
        };
        let idle_timers = Pacing::default();
        let manager = Rc::new(Self {
            workers: (0..config.workers).map(start_worker).collect(),
            shared: Arc::new(NodeContext { config, store, view, metrics, idle_timers, notes }),
            dialer,
            security,
            state: RefCell::new(state),
            ready: watch::Sender::new(false),
            sweep: Notify::new(),
        });
        spawn_local(Rc::clone(&manager).follow_membership());
        spawn_local(Rc::clone(&manager).read_notes(inbox));
        spawn_local(Rc::clone(&manager).keep_balance());
        spawn_local(Rc::clone(&manager).keep_evacuating());
        spawn_local(Rc::clone(&manager).keep_sweeping());
        manager
    }

    fn state(&self) -> RefMut<'_, State> {
        self.state.borrow_mut()
    }

    fn handle_frame(self: &Rc<Self>, from: &ProcessId, frame: ToNode) {
        match frame {
            ToNode::Report(call, token, report) => self.pass_on(&call, token, report),
            ToNode::Create(call, new) => self.create(call, *new, from),
            ToNode::Orphan(call, token) => self.consider_orphan(call, token, from),
            ToNode::Drain(on) => self.set_draining(on),
            ToNode::Status(status) => self.handle_status(from, status),
            ToNode::DrainGateway(gateway, on) => self.state().send(&gateway, &ToGateway::Drain(on)),
            ToNode::Peers(peers) => self.handle_peers(from, peers),
            ToNode::CountCalls(ticket, only) => {
                let state = self.state();
                let count = |id: &ProcessId| match &only {
                    Some(call) => {
                        state.calls.get(call).is_some_and(|it| it.header.gateway == *id).into()
                    }
                    None => state.calls_on(id).count(),
                };
                let counts = state.gateways.keys().map(|id| (id.clone(), count(id))).collect();
                state.send(from, &ToGateway::CallCounts(ticket, counts));
            }
            ToNode::Relay(to, relayed) => {
                self.state().send(&to, &ToGateway::Relay(from.clone(), relayed))
            }
            ToNode::Publish(events) => {
                self.state().send_to_others(from, &ToGateway::Publish(events))
            }
            ToNode::Share(row) => self.state().send_to_others(from, &ToGateway::Share(row)),
        }
    }

    fn pass_on(&self, call: &CallId, token: FencingToken, report: Report) {
        let state = self.state();
        let Some(owned) = state.calls.get(call).filter(|owned| owned.header.token == token) else {
            return;
        };
        let of_voice = matches!(report, Report::Heard(..) | Report::Stray(_));
        if !of_voice || owned.load.backlog.load(Ordering::Relaxed) < MAX_BACKLOG {
            owned.load.backlog.fetch_add(1, Ordering::Relaxed);
            owned.actor.do_send(ToCall::Report(report));
        }
    }

    /// Starts a call's actor on the next worker. If the link has gone meanwhile, the record is
    /// left to a sweep.
    fn spawn(&self, call: CallId, header: Header, origin: Origin, image: Option<(Image, Instant)>) {
        let mut state = self.state();
        let Some(line) = state.line(&call, &header) else { return self.sweep.notify_one() };
        let (node, run, load) = (Arc::clone(&self.shared), Some(line.run), Arc::default());
        let parts = ((header.clone(), line), Arc::clone(&load));
        let make = move |_: &mut _| CallActor::new(node, parts.0, origin, image, parts.1);
        state.started += 1;
        let actor = match state.started.checked_rem(self.workers.len()) {
            Some(at) => Supervisor::start_in_arbiter(&self.workers[at].handle(), make),
            None => Supervisor::start(make),
        };
        state.unbalanced |= origin != Origin::Created || state.draining;
        state.calls.insert(call, Owned { actor, header, run, detached: false, load });
        self.shared.metrics.calls.inc();
    }

    /// Stops owning a call, with a last message to its actor.
    fn remove(&self, call: &CallId, last: ToCall) {
        if let Some(owned) = self.state().calls.remove(call) {
            owned.actor.do_send(last);
            self.shared.metrics.calls.dec();
        }
    }

    async fn read_notes(self: Rc<Self>, mut inbox: mpsc::UnboundedReceiver<Note>) {
        while let Some(Note { call, header, exit, load }) = inbox.recv().await {
            // A newer actor may have the name by now.
            if self.state().calls.get(&call).is_some_and(|it| Arc::ptr_eq(&it.load, &load)) {
                self.remove(&call, ToCall::Forget);
            }
            if matches!(exit, Exit::Ended | Exit::Undeleted) {
                self.state().ended.insert((call.clone(), header.token.incarnation));
            }
            match exit {
                Exit::Gone | Exit::Ended => {}
                Exit::Undeleted => drop(spawn_local(Rc::clone(&self).delete(call, header))),
                Exit::Unreadable => self.leave_alone(call, header.token),
            }
        }
    }

    fn leave_alone(&self, call: CallId, token: FencingToken) {
        self.shared.metrics.unreadable.inc();
        self.state().unreadable.insert(call, token.incarnation);
    }
}
