//! A gateway: the network media interface and media distributor, and the fence for call ownership.
//!
//! It decides nothing about any floor. One thread runs its links and floor sockets; voice is
//! forwarded on others, from the table that each call's owner last sent.

mod config;
mod control;
mod core;
mod datagram;
mod driver;
mod media;
mod metrics;
mod outlet;
mod pool;
mod sources;
mod standby;
mod tap;

use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::link::{Listener, Security, Stream};
use mcptt_cluster::membership::{View, keep_lease};
use mcptt_cluster::store::Lease;
use mcptt_cluster::table::Tables;
use prometheus::Registry;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

pub use self::config::{CONVERTED_CALLS_A_THREAD, Config, NatLearning, PortRange};
pub use self::control::{CallControl, CallCounts};
use self::driver::Driver;
pub use self::media::CONVERSION_THREAD;
use self::media::{Arrival, Outbox};
use self::metrics::Metrics;
pub use self::outlet::Outlet;
pub use self::pool::Pool;
pub use self::standby::{FollowEnd, Standby};
pub use self::tap::{Consultation, Tap, Tapped};

/// The longest datagram that is accepted on any port.
pub const MAX_DATAGRAM: usize = 2048;
/// How long a gateway that is stopping waits for a standby that is still being sent the calls.
const SUCCESSOR_TIME: Duration = Duration::from_secs(5);

/// A running gateway.
pub struct Gateway {
    driver: Rc<Driver>,
    control: CallControl,
}

impl Gateway {
    /// Starts a gateway on the current thread's `LocalSet`. It sends through `outlet`, and receives
    /// once it is given a [`Pool`] to [`listen`](Self::listen) to.
    pub fn start(
        config: Config,
        tables: Tables,
        links: impl Listener + 'static,
        security: Security,
        outlet: Arc<dyn Outlet>,
        registry: &Registry,
    ) -> Self {
        let (publish, view) = watch::channel(View::default());
        let driver = Driver::start(config, tables, view, outlet, Metrics::new(registry));
        Self::activate(driver, publish, links, security)
    }

    fn activate(
        driver: Rc<Driver>,
        publish: watch::Sender<View>,
        links: impl Listener + 'static,
        security: Security,
    ) -> Self {
        let Config { process, link, .. } = driver.config.clone();
        let lease = Lease { process, link: Some(link) };
        driver.spawn(keep_lease(Arc::clone(driver.tables.store()), lease, publish));
        Self { control: driver.activate(links, security), driver }
    }

    /// Reads the pool's floor sockets on this thread, and its voice sockets on `threads` others.
    pub fn listen(&self, pool: &Arc<Pool>, threads: usize) -> io::Result<()> {
        pool.read_media(&self.driver.media, threads)?;
        pool.read_floor(&self.driver)
    }

    /// Handles a datagram that reached `port` by other means than a [`Pool`].
    pub fn receive(&self, port: u16, from: SocketAddr, datagram: &[u8]) {
        let Driver { config: Config { ports, .. }, media, .. } = &*self.driver;
        let Some(pair) = ports.pair_of(port) else { return };
        if port == ports.floor(pair) {
            self.driver.step(|core| core.handle_datagram(pair, from, datagram));
        } else {
            let mut outbox = Outbox::default();
            let arrival = Arrival { at: Instant::now(), expendable: false };
            media.receive(pair, from, datagram, arrival, &mut outbox);
            media.flush(&mut outbox);
        }
    }

    /// Ends if this gateway has left its ID to another that is running. It should then be stopped.
    pub fn displaced(&self) -> impl Future<Output = ()> + use<> {
        // The view stops being published when the lease is given up.
        let mut view = self.driver.view.clone();
        async move { while view.changed().await.is_ok() {} }
    }

    /// Keeps up to date a standby that has proved itself, and has been given this gateway's sockets.
    pub fn serve_standby(&self, stream: Stream) {
        driver::serve_standby(&self.driver, stream, true);
    }

    /// Whether such a standby is ready to take over. One that is catching up is waited for.
    pub async fn has_successor(&self) -> bool {
        let deadline = Instant::now() + SUCCESSOR_TIME;
        while self.driver.core().standbys().expects_successor() && Instant::now() < deadline {
            sleep(Duration::from_millis(5)).await;
        }
        self.driver.core().standbys().successor().is_some()
    }

    /// Stops for good, and tells that standby to take over. The word leaves while this thread runs on.
    pub async fn hand_over(&self) {
        self.driver.hand_over().await;
    }

    /// What a recorder needs: all that is said from now on, and the gateways' questions about recordings.
    /// Only the first to ask gets them.
    pub fn record(&self) -> (Tap, std::sync::mpsc::Receiver<Consultation>) {
        let (recorder, tap, questions) = tap::open();
        let _ = self.driver.media.recorder.set(recorder);
        (tap, questions)
    }

    /// The call-control interface, for signalling fronts.
    pub fn control(&self) -> CallControl {
        self.control.clone()
    }
}
