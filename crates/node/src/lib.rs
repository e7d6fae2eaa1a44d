//! A node: the process that owns calls and makes their floor decisions.
//!
//! Each call is a supervised actor that owns G, with a child actor per participant that owns U.
//! The manager dials the gateways, creates and adopts calls, and passes each its reports.

mod call;
mod faults;
mod guard;
mod manager;
mod metrics;
mod pacing;
mod participant;
mod snapshot;
mod terms;

use std::rc::Rc;
use std::sync::Arc;

use mcptt_cluster::link::{Dialer, Security};
use mcptt_cluster::membership::View;
use mcptt_cluster::store::Store;
use mcptt_proto::Process;
use prometheus::Registry;
use tokio::sync::{mpsc, watch};

pub use self::guard::is_supervised;
use self::manager::{Manager, Note};
use self::metrics::Metrics;

/// A node's settings.
#[derive(Clone, Debug)]
pub struct Config {
    /// Who it is.
    pub process: Process,
    /// How many threads run calls. With 0, they run on the thread that starts the node.
    pub workers: usize,
    /// It creates no call while it owns this many. It still adopts those of a node that died.
    pub max_calls: usize,
    /// The most participants in one call.
    pub max_participants: usize,
    /// The most floor messages that one participant may send in a second.
    pub floor_rate: u32,
    /// Go on deciding for a call that another node has claimed.
    #[cfg(feature = "fault-injection")]
    pub unfenced: bool,
}

impl Config {
    /// The defaults.
    pub fn new(process: Process) -> Self {
        Self {
            process,
            workers: 0,
            max_calls: 20_000,
            max_participants: 10_000,
            floor_rate: 50,
            #[cfg(feature = "fault-injection")]
            unfenced: false,
        }
    }
}

/// What the manager and all actors share.
struct NodeContext {
    config: Config,
    store: Arc<dyn Store>,
    view: watch::Receiver<View>,
    metrics: Metrics,
    idle_timers: pacing::Pacing,
    /// Holds at most one note per call.
    notes: mpsc::UnboundedSender<Note>,
}

impl NodeContext {
    fn has_store(&self) -> bool {
        self.view.borrow().reachable
    }
}

/// A running node.
pub struct Node(Rc<Manager>);

impl Node {
    /// Starts a node on the current thread's `LocalSet`. Workers need an actix `System`.
    pub fn start(
        config: Config,
        store: Arc<dyn Store>,
        dialer: Arc<dyn Dialer>,
        security: Security,
        registry: &Registry,
    ) -> Self {
        Self(Manager::start(config, store, dialer, security, Metrics::new(registry)))
    }

    /// Follows whether the node can take a call.
    pub fn readiness(&self) -> watch::Receiver<bool> {
        self.0.ready.subscribe()
    }

    /// Hands every call to another node, where there is one, and takes no more.
    pub async fn drain(&self) {
        self.0.drain().await;
    }
}
