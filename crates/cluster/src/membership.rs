//! A process's lease, and what renewing it shows of the store and of the other processes.

use std::sync::Arc;
use std::time::Duration;

use mcptt_host::complaints::Complaints;
use mcptt_proto::{Instance, Process, ProcessId};
use tokio::sync::watch;
use tokio::time::{Instant, sleep};
use tracing::{error, info, warn};

use crate::store::{Lease, Store};

/// Also how soon a new gateway is found, and a store that has come back is noticed.
const RENEW_EVERY: Duration = Duration::from_millis(200);
/// Takeovers do not wait for this, so it can be long enough to ride out a busy machine.
const LEASE_TIME: Duration = Duration::from_secs(3);

/// The cluster as the store last described it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// The latest renewal worked.
    pub reachable: bool,
    /// The live leases at the latest renewal that worked.
    pub leases: Vec<Lease>,
    /// Rises whenever the store may have lost writes: it restarted, failed over or was emptied.
    pub generation: u64,
}

impl View {
    /// The gateways that hold a lease.
    pub fn gateways(&self) -> impl Iterator<Item = &ProcessId> {
        self.leases.iter().filter(|lease| lease.link.is_some()).map(|lease| &lease.process.id)
    }

    /// Whether `process` is one of those, and not its standby.
    pub fn is_active(&self, process: &Process) -> bool {
        self.leases.iter().any(|lease| lease.process == *process && lease.link.is_some())
    }
}

/// Renews `lease` and publishes the [`View`], until nobody watches it, or the lease is left to
/// another gateway of the same ID.
pub async fn keep_lease(store: Arc<dyn Store>, lease: Lease, publish: watch::Sender<View>) {
    let (mut connection, mut complaints) = (None, None::<Complaints>);
    let (me, mut standing) = (lease.process.instance, Standing::default());
    while !publish.is_closed() {
        let mut view = publish.borrow().clone();
        // An answer that waited through a freeze says nothing of who has come since.
        let asked = Instant::now();
        match store.renew(&lease, LEASE_TIME).await {
            Ok(renewal) => {
                let same_store = connection.replace(renewal.connection) == Some(renewal.connection);
                let rival = renewal.previous.filter(|previous| *previous != me);
                if same_store && rival.is_some() {
                    error!(id = %lease.process.id, "another running gateway has this ID");
                }
                if standing.must_yield(asked, me, rival) {
                    return;
                }
                if complaints.take().is_some() {
                    info!("the store is reachable");
                }
                // A rival's lease in place of ours is no sign of lost writes.
                view.generation += u64::from(!same_store || renewal.previous.is_none());
                (view.reachable, view.leases) = (true, renewal.leases);
            }
            Err(error) => {
                if complaints.get_or_insert_default().is_news(&error.to_string()) {
                    warn!(%error, "the store is unreachable: calls go on, but cannot be changed until Redis is back");
                }
                view.reachable = false;
            }
        }
        publish.send_if_modified(|old| std::mem::replace(old, view.clone()) != view);
        sleep(RENEW_EVERY).await;
    }
}

/// Which of two gateways keeps their one ID. A gateway takes the lease at once, since it usually
/// follows one that is dead. If the other keeps taking it back, the newer of the two gives way.
#[derive(Default)]
struct Standing {
    last_renewal: Option<Instant>,
    /// Whose lease it found when it came, unless that one has since fallen silent.
    elder: Option<Instance>,
    /// Renewals in a row that found no rival. It stays at [`Self::ESTABLISHED`] once there.
    alone: u32,
    /// Renewals that found one, since it was last established.
    contested: u32,
}

impl Standing {
    const ESTABLISHED: u32 = 5;
    /// A running rival may miss one renewal of ours, but not this many.
    const SILENT: u32 = 2;
    /// One that was frozen or cut off for this long may have been replaced, and counts as new.
    const ABSENCE: Duration = Duration::from_secs(1);
    /// The first finds the predecessor, and the next may find its last write, which was under way.
    const PATIENCE: u32 = 3;

    fn must_yield(&mut self, now: Instant, me: Instance, rival: Option<Instance>) -> bool {
        if self.last_renewal.replace(now).is_none_or(|last| now - last > Self::ABSENCE) {
            (self.alone, self.elder) = (0, rival);
        }
        if self.alone == Self::ESTABLISHED {
            self.contested = 0;
            return false;
        }
        let Some(rival) = rival else {
            self.alone += 1;
            self.elder.take_if(|_| self.alone == Self::SILENT);
            return false;
        };
        self.alone = 0;
        self.contested += 1;
        // The one that came first outlasts the other. If that is unclear, their numbers decide.
        let rank = 2 * u32::from(self.elder != Some(rival)) + u32::from(me > rival);
        self.contested >= Self::PATIENCE * (1 + rank)
    }
}

#[cfg(test)]
mod tests {
    use mcptt_proto::Process;
    use tokio::task::JoinHandle;

    use super::*;
    use crate::store::MemoryStore;

    fn gateway(store: &Arc<MemoryStore>, run: u64) -> (JoinHandle<()>, watch::Receiver<View>) {
        let process = Process { id: "g".parse().unwrap(), instance: Instance(run) };
        let (publish, view) = watch::channel(View::default());
        let lease = Lease { process, link: Some(String::new()) };
        (tokio::spawn(keep_lease(store.clone(), lease, publish)), view)
    }

    #[tokio::test(start_paused = true)]
    async fn of_two_gateways_with_one_id_only_the_older_stays() {
        for (first, second, follows_a_crash) in
            [(1, 2, false), (2, 1, false), (1, 2, true), (2, 1, true)]
        {
            for head_start in (0..3000).step_by(50).map(Duration::from_millis) {
                let store = Arc::default();
                if follows_a_crash {
                    let (dead, _view) = gateway(&store, 3);
                    sleep(RENEW_EVERY).await;
                    dead.abort();
                }
                let (older, view) = gateway(&store, first);
                sleep(head_start).await;
                let (newer, _view) = gateway(&store, second);
                sleep(Duration::from_millis(1100)).await;
                assert!(newer.is_finished(), "{head_start:?}");
                sleep(LEASE_TIME).await;
                assert!(!older.is_finished(), "{head_start:?}");
                assert_eq!(view.borrow().generation, 1);
            }
        }
    }

    /// Which of gateways 0 and 1 stay, if they renew in turn after each has found its `past`.
    fn survivors(past: [&[Option<u64>]; 2], first: usize) -> [bool; 2] {
        let (mut standings, now) = (<[Standing; 2]>::default(), Instant::now());
        let mut stays = |me: usize, found: Option<u64>| {
            !standings[me].must_yield(now, Instance(me as u64), found.map(Instance))
        };
        assert!((0..2).all(|me| past[me].iter().all(|found| stays(me, *found))));
        let (mut alive, mut holder) = ([true; 2], 1 - first);
        for me in (first..50).map(|turn| turn % 2) {
            if alive[me] {
                alive[me] = stays(me, (holder != me).then_some(holder as u64));
                holder = me;
            }
        }
        alive
    }

    #[test]
    fn a_recent_successor_outlasts_the_one_that_it_replaced() {
        assert_eq!(survivors([&[Some(1), None, None], &[]], 1), [true, false]);
        assert_eq!(survivors([&[], &[Some(0), None, None]], 0), [false, true]);
    }

    #[test]
    fn one_stays_if_both_or_neither_seem_to_have_come_first() {
        for first in 0..2 {
            assert_eq!(survivors([&[None], &[None]], first), [false, true]);
            assert_eq!(survivors([&[], &[]], first), [false, true]);
        }
    }

    #[test]
    fn one_that_was_away_gives_way_to_its_replacement() {
        let (mut standing, mut now) = (Standing::default(), Instant::now());
        let mut renew = |pause, rival: Option<u64>| {
            now += pause;
            standing.must_yield(now, Instance(1), rival.map(Instance))
        };
        assert!(!renew(RENEW_EVERY, Some(0)), "its dead predecessor");
        assert!((0..10).all(|_| !renew(RENEW_EVERY, None)));
        assert!((0..10).all(|_| !renew(RENEW_EVERY, Some(2))));
        let woken = [LEASE_TIME, RENEW_EVERY, RENEW_EVERY].map(|pause| renew(pause, Some(2)));
        assert_eq!(woken, [false, false, true]);
    }
}
