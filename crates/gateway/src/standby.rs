//! A gateway that follows the active one of its ID, and can take its place.

use std::cell::Cell;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::link::{LinkError, Listener, Security, Sender, Stream};
use mcptt_cluster::membership::{View, keep_lease};
use mcptt_cluster::store::Lease;
use mcptt_cluster::table::Tables;
use prometheus::Registry;
use tokio::sync::{Notify, mpsc, watch};
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::{Instant, MissedTickBehavior, interval};
use tracing::warn;

use crate::core::{Acknowledgement, Core, Update};
use crate::driver::Driver;
use crate::metrics::Metrics;
use crate::{Config, Gateway, Outlet};

const CHECK_EVERY: Duration = Duration::from_millis(25);
/// The active gateway is frozen after this many checks without an update. Counting them, not the
/// clock, means that a stall of the whole host is not taken for that.
const FROZEN_AFTER: u32 = 11;
/// The active gateway drops a standby that stalls for about this long, and goes on without it.
const STALL: Duration = Duration::from_millis(900);
/// Older tables could send voice to someone who has left, so the owners refill them instead. This is
/// longer than keepalived takes to give up on a gateway that hangs.
const STATE_LIFETIME: Duration = Duration::from_secs(5);

/// A gateway that sends nothing, until it takes over.
pub struct Standby {
    driver: Rc<Driver>,
    /// Renews a lease like a node's, which no node dials, to see how the store and the cluster are.
    lease: JoinHandle<()>,
    publish: watch::Sender<View>,
    /// Until when what it has followed can be trusted.
    fresh_until: Cell<Option<Instant>>,
}

/// Why a standby no longer follows.
#[derive(Debug)]
pub enum FollowEnd {
    /// The active gateway has stopped, and wants this standby to take over.
    HandedOver,
    /// It has gone silent, though its link is open.
    Frozen,
    /// It has died, or has dropped this standby.
    Unlinked(LinkError),
    /// It gives radios these other ports and addresses, so this standby cannot stand in for it.
    Differs(String, Vec<IpAddr>),
}

impl Standby {
    /// Starts one on the current thread's `LocalSet`.
    pub fn start(
        config: Config,
        tables: Tables,
        outlet: Arc<dyn Outlet>,
        registry: &Registry,
    ) -> Self {
        let (publish, view) = watch::channel(View::default());
        let lease = Lease { process: config.process.clone(), link: None };
        tables.set_standby(true);
        Self {
            lease: spawn_local(keep_lease(Arc::clone(tables.store()), lease, publish.clone())),
            driver: Driver::start(config, tables, view, outlet, Metrics::new(registry)),
            publish,
            fresh_until: Cell::new(None),
        }
    }

    /// Follows the cluster as the store describes it, before and after it takes over.
    pub fn membership(&self) -> watch::Receiver<View> {
        self.driver.view.clone()
    }

    /// Follows the active gateway at the other end of `stream`, in place of any before it. `ready` is
    /// called once it has all the calls, and has read the tables.
    pub async fn follow(&self, stream: Stream, ready: impl FnOnce()) -> FollowEnd {
        let (sender, (part, mut parted)) = (Sender::default(), mpsc::channel(1));
        let (silence, has_calls) = (Silence::new(), Notify::new());
        let become_ready = async {
            has_calls.notified().await;
            self.driver.tables.until_loaded().await;
            sender.send(&Acknowledgement::Ready);
            ready();
            std::future::pending().await
        };
        let receive = |update| {
            self.fresh_until.set(silence.end().then(|| Instant::now() + STATE_LIFETIME));
            let end = |parting| drop(part.try_send(parting));
            match &update {
                Update::Addresses(ports, ips)
                    if update != Update::addresses(&self.driver.config) =>
                {
                    end(FollowEnd::Differs(ports.clone(), ips.clone()));
                }
                Update::Addresses(..) => self.driver.step(Core::forget_all),
                Update::Complete => has_calls.notify_one(),
                Update::Row(row) => {
                    self.driver.tables.take(row.clone());
                    sender.send(&Acknowledgement::Row);
                }
                Update::Handover => end(FollowEnd::HandedOver),
                _ => {}
            }
            self.driver.step(|core| core.handle_update(update));
        };
        let parting = tokio::select! {
                    biased;
                    error = sender.run(stream, receive) => FollowEnd::Unlinked(error),
                    Some(parting) = parted.recv() => parting,
                    never = become_ready => never,
        () = silence.until_too_long() => FollowEnd::Frozen,
                };
        // The link may have ended just after its last word.
        parted.try_recv().unwrap_or(parting)
    }

    /// Makes it the active gateway. It reads its sockets once it is told to [`Gateway::listen`].
    pub fn take_over(self, links: impl Listener + 'static, security: Security) -> Gateway {
        self.lease.abort();
        if self.fresh_until.get().is_none_or(|until| until < Instant::now()) {
            if self.driver.core().call_ids().len() > 0 {
                warn!("what this standby knew is out of date, so the nodes must refill it");
            }
            self.driver.step(Core::forget_all);
        }
        Gateway::activate(self.driver, self.publish, links, security)
    }
}

/// How long the active gateway has said nothing, by this process's own checks.
struct Silence {
    checks: Cell<u32>,
    last_check: Cell<Instant>,
    /// What is read before then may have waited through a stall of this process.
    stale_until: Cell<Instant>,
}

impl Silence {
    fn new() -> Self {
        let now = Instant::now();
        Self { checks: Cell::new(0), last_check: Cell::new(now), stale_until: Cell::new(now) }
    }

    /// An update has come. Says whether it is surely recent.
    fn end(&self) -> bool {
        self.checks.set(0);
        self.last_check.get().elapsed() < STALL && self.stale_until.get() <= Instant::now()
    }

    async fn until_too_long(&self) {
        let mut checks = interval(CHECK_EVERY);
        checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while self.checks.get() <= FROZEN_AFTER {
            checks.tick().await;
            let now = Instant::now();
            if now - self.last_check.replace(now) >= STALL {
                self.stale_until.set(now + STALL);
            }
            self.checks.update(|count| count + 1);
        }
    }
}
