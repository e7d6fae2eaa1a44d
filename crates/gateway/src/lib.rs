//! A gateway: the network media interface and media distributor, and the fence for call ownership.
//!
//! It decides nothing about any floor. One thread runs its links and floor sockets; voice is
//! forwarded on others, from the table that each call's owner last sent.

mod config;
mod control;
mod core;
mod datagram;
mod media;
mod merged;
mod merging;
mod metrics;
mod pool;
mod sources;

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;

use mcptt_cluster::link::{Listener, Security};
use mcptt_cluster::store::Store;
use prometheus::Registry;

pub use self::config::{Config, NatLearning, PortRange};
pub use self::control::{CallControl, Census};
use self::core::Core;
use self::media::{Arrival, Outbox};
use self::metrics::Metrics;
pub use self::pool::{Outlet, Pool};

/// The longest datagram that is accepted on any port.
pub const MAX_DATAGRAM: usize = 2048;

/// A running gateway.
pub struct Gateway {
    core: Rc<Core>,
    control: CallControl,
}

impl Gateway {
    /// Starts a gateway on the current thread's `LocalSet`. It sends through `outlet`, and receives
    /// once it is given a [`Pool`] to [`listen`](Self::listen) to.
    pub fn start(
        config: Config,
        store: Arc<dyn Store>,
        links: impl Listener + 'static,
        security: Security,
        outlet: Arc<dyn Outlet>,
        registry: &Registry,
    ) -> Self {
        let (core, control) = Core::start(config, store, outlet, Metrics::new(registry));
        tokio::task::spawn_local(Rc::clone(&core).accept_links(links, security));
        Self { core, control }
    }

    /// Reads the pool's floor sockets on this thread, and its voice sockets on `threads` others.
    pub fn listen(&self, pool: &Arc<Pool>, threads: usize) -> io::Result<()> {
        pool.read_floor(&self.core)?;
        pool.read_media(&self.core.media, threads)
    }

    /// Handles a datagram that reached `port` by other means than a [`Pool`].
    pub fn receive(&self, port: u16, from: SocketAddr, datagram: &[u8]) {
        let ports = self.core.config.ports;
        let Some(pair) = ports.pair_of(port) else { return };
        if port == ports.floor(pair) {
            self.core.receive_floor(pair, from, datagram);
        } else {
            let mut outbox = Outbox::default();
            let arrival = Arrival { at: tokio::time::Instant::now(), expendable: false };
            self.core.media.receive(pair, from, datagram, arrival, &mut outbox);
            self.core.media.flush(&mut outbox);
        }
    }

    /// Ends if this gateway has left its ID to another that is running. It should then be stopped.
    pub fn displaced(&self) -> impl Future<Output = ()> + use<> {
        self.core.displaced()
    }

    /// The call-control interface, for signalling fronts.
    pub fn control(&self) -> CallControl {
        self.control.clone()
    }
}
