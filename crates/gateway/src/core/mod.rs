//! The control thread's state: the links, and what the gateway holds for each call.
//!
//! All of it is soft: after a restart, the owners refill it.

mod announcements;
mod census;
mod commands;
mod fence;
mod held;
mod history;
mod indexes;
mod legs;
mod links;
mod orphans;
mod ports;
mod protection;
mod quiet_nodes;
mod receiving;
mod recognition;
mod sending;
mod voice;

use std::cell::{Cell, RefCell, RefMut};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use mcptt_cluster::control::Event;
use mcptt_cluster::link::{Report, Revision, Sender, Ticket, ToNode};
use mcptt_cluster::membership::{View, keep_lease};
use mcptt_cluster::store::{Lease, Store};
use mcptt_cluster::{CallId, Image, Instance, Tenure};
use mcptt_floor::LegId;
use rustc_hash::FxHashMap;
use tokio::sync::{broadcast, mpsc, watch};
use tokio::task::spawn_local;
use tokio::time::Instant;

use self::held::Held;
use self::history::History;
pub(crate) use self::history::Stamped;
use self::indexes::Counters;
use self::legs::BoundLeg;
use self::links::{LinkId, NodeLink};
use self::orphans::Search;
use self::ports::Ports;
use self::protection::Gear;
use self::recognition::Introduction;
use crate::media::{Channel, Distributor};
use crate::metrics::Metrics;
use crate::{CallControl, Config, Outlet};

/// How far a reader of events may fall behind: more than a node's death causes at once.
const MAX_EVENTS: usize = 16_384;

pub(crate) struct Core {
    pub(crate) config: Config,
    pub(crate) media: Arc<Distributor>,
    outlet: Arc<dyn Outlet>,
    store: Arc<dyn Store>,
    view: watch::Receiver<View>,
    metrics: Metrics,
    events: broadcast::Sender<Arc<Event>>,
    ready: watch::Sender<bool>,
    started: Instant,
    tickets: Cell<u64>,
    /// What all linked nodes can read.
    revision: Cell<Revision>,
    /// The bytes of floor datagrams that all calls hold.
    held_bytes: Rc<Cell<usize>>,
    counters: RefCell<Counters>,
    history: RefCell<History>,
    state: RefCell<State>,
}

struct State {
    nodes: BTreeMap<LinkId, NodeLink>,
    calls: FxHashMap<CallId, Call>,
    /// The calls whose owner is being sought.
    ownerless: BTreeSet<CallId>,
    /// The latest calls to end, with their incarnations.
    ended: VecDeque<(u64, CallId)>,
    ports: Ports,
}

struct Call {
    /// The highest that has attached, and whose it is until it is released.
    tenure: Tenure,
    holder: Option<Instance>,
    owner: Owner,
    copy: Option<Image>,
    copied: Instant,
    legs: FxHashMap<LegId, Box<BoundLeg>>,
    introductions: FxHashMap<LegId, Introduction>,
    gear: FxHashMap<LegId, Gear>,
    channel: Arc<Channel>,
    held: Held,
    outgoing: sending::Outgoing,
}

enum Owner {
    Attached(LinkId, Sender<ToNode>),
    Sought(Search),
}

impl Call {
    /// Tells the owner, if there is one.
    fn report(&self, report: Report) {
        if let Owner::Attached(_, sender) = &self.owner {
            sender.send(&ToNode::Report(self.channel.call.clone(), self.tenure, report));
        }
    }

    /// No node has attached yet.
    fn is_unborn(&self) -> bool {
        self.tenure == Tenure::default()
    }
}

impl Core {
    pub(crate) fn start(
        config: Config,
        store: Arc<dyn Store>,
        outlet: Arc<dyn Outlet>,
        metrics: Metrics,
    ) -> (Rc<Self>, CallControl) {
        let (publish, view) = watch::channel(View::default());
        let lease = Lease { process: config.process.clone(), link: Some(config.link.clone()) };
        spawn_local(keep_lease(Arc::clone(&store), lease, publish));

        let (media, voice_events) = Distributor::new(&config, Arc::clone(&outlet), metrics.clone());
        let state = State {
            nodes: BTreeMap::new(),
            calls: FxHashMap::default(),
            ownerless: BTreeSet::new(),
            ended: VecDeque::new(),
            ports: Ports::new(&config),
        };
        let core = Rc::new(Self {
            history: History::new(config.history_bytes).into(),
            state: RefCell::new(state),
            config,
            media: media.into(),
            outlet,
            store,
            view,
            metrics,
            events: broadcast::Sender::new(MAX_EVENTS),
            ready: watch::Sender::new(false),
            started: Instant::now(),
            tickets: Cell::new(0),
            revision: Cell::new(Revision::FIRST),
            held_bytes: Rc::default(),
            counters: RefCell::default(),
        });
        let (jobs, inbox) = mpsc::unbounded_channel();
        spawn_local(Rc::clone(&core).take_jobs(inbox));
        spawn_local(Rc::clone(&core).read_voice_events(voice_events));
        spawn_local(Rc::clone(&core).keep_searching());
        spawn_local(Rc::clone(&core).keep_counters_stored());
        let control = CallControl {
            jobs,
            room: CallControl::room(),
            events: core.events.clone(),
            history: core.history.borrow().readers.clone(),
            ready: core.ready.subscribe(),
            store: Arc::clone(&core.store),
            view: core.view.clone(),
            check_merge: core.config.check_merge,
        };
        (core, control)
    }

    /// The view stops being published when the lease is given up.
    pub(crate) fn displaced(&self) -> impl Future<Output = ()> + use<> {
        let mut view = self.view.clone();
        async move { while view.changed().await.is_ok() {} }
    }

    fn state(&self) -> RefMut<'_, State> {
        self.state.borrow_mut()
    }

    fn ticket(&self) -> Ticket {
        Ticket(self.tickets.replace(self.tickets.get() + 1))
    }

    fn new_call(&self, id: &CallId, owner: Owner) -> Call {
        Call {
            tenure: Tenure::default(),
            holder: None,
            owner,
            copy: None,
            copied: Instant::now(),
            outgoing: sending::Outgoing::default(),
            legs: FxHashMap::default(),
            introductions: FxHashMap::default(),
            gear: FxHashMap::default(),
            channel: self.media.channel(id.clone()),
            held: Held::new(Rc::clone(&self.held_bytes)),
        }
    }

    fn count_calls(&self, state: &State) {
        crate::metrics::show(&self.metrics.calls, state.calls.len());
        crate::metrics::show(&self.metrics.ownerless, state.ownerless.len());
    }
}
