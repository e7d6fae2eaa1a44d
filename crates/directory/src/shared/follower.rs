//! The thread that follows the store. It also makes the API's changes, so that none races with it.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, thread};

use mcptt_cluster::store::{Records, Store, StoreError};
use mcptt_documents::{Identity, Warning};
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::time::{MissedTickBehavior, interval, timeout};
use tracing::warn;

use super::{ChangeError, Tables};
use crate::POLL_EVERY;

/// The most changes that wait their turn. More are refused.
const MAX_WAITING: usize = 256;
/// How long a lookup waits for the store before it makes do with what is in memory.
const CATCH_UP_DEADLINE: Duration = Duration::from_secs(2);

type Work<'a> = Pin<Box<dyn Future<Output = ()> + 'a>>;
type Job =
    Box<dyn for<'a> FnOnce(&'a mut Tables, Result<&'a dyn Records, StoreError>) -> Work<'a> + Send>;

/// Passes over the store, counted so that any number of lookups can wait for one.
#[derive(Default)]
struct Passes {
    wanted: Notify,
    /// How many have begun, and how many have ended.
    count: watch::Sender<(u64, u64)>,
}

#[derive(Clone)]
pub(crate) struct Handle {
    jobs: mpsc::Sender<Job>,
    passes: Arc<Passes>,
}

impl Handle {
    pub(crate) fn start(tables: Tables, store: Arc<dyn Store>) -> io::Result<Self> {
        let (jobs, inbox) = mpsc::channel(MAX_WAITING);
        let passes = Arc::<Passes>::default();
        let follower =
            Follower { tables, passes: passes.clone(), is_failing: false, warned: BTreeMap::new() };
        // A runtime cannot be dropped inside another, as it would be if the thread did not start.
        let run = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
            runtime
                .expect("a runtime without I/O needs nothing")
                .block_on(follower.run(&*store, inbox));
        };
        thread::Builder::new().name("directory".into()).spawn(run)?;
        Ok(Self { jobs, passes })
    }

    /// Waits for a pass that begins after now.
    pub(crate) async fn catch_up(&self) {
        let mut count = self.passes.count.subscribe();
        let (begun, _) = *count.borrow();
        self.passes.wanted.notify_one();
        let _ = timeout(CATCH_UP_DEADLINE, count.wait_for(|(_, ended)| *ended > begun)).await;
    }

    /// Has the thread do something with the tables and the store.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        work: impl AsyncFnOnce(&mut Tables, &dyn Records) -> Result<T, ChangeError> + Send + 'static,
    ) -> Result<T, ChangeError> {
        let (reply, answer) = oneshot::channel();
        let job: Job = Box::new(move |tables, store| {
            Box::pin(async move { drop(reply.send(async { work(tables, store?).await }.await)) })
        });
        self.jobs.try_send(job).map_err(|_| ChangeError::Busy)?;
        answer.await.unwrap_or(Err(ChangeError::Busy))
    }
}

struct Follower {
    tables: Tables,
    passes: Arc<Passes>,
    /// The last pass failed, and that has been logged.
    is_failing: bool,
    /// What has been logged about each of this gateway's group files.
    warned: BTreeMap<Identity, Vec<Warning>>,
}

impl Follower {
    async fn run(mut self, store: &dyn Store, mut inbox: mpsc::Receiver<Job>) {
        let mut ticks = interval(POLL_EVERY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let passes = self.passes.clone();
        let mut has_new_files = true;
        loop {
            tokio::select! {
                job = inbox.recv() => {
                    let (Some(job), store) = (job, self.reach(store)) else { return };
                    job(&mut self.tables, store).await;
                    continue;
                }
                _ = ticks.tick() => {}
                () = passes.wanted.notified() => {}
                Ok(()) = self.tables.own.changed() => has_new_files = true,
                // A store that has come back or been emptied is refilled at once.
                Ok(()) = self.tables.membership.changed() => {}
            }
            self.pass(store).await;
            // Who is a user is known only once the store has been read.
            if self.tables.state.is_loaded.load(Relaxed) && std::mem::take(&mut has_new_files) {
                self.warn_of_files();
            }
        }
    }

    /// Fails at once while the store is away, or a queue of changes would each wait out its deadline.
    fn reach<'a>(&self, store: &'a dyn Store) -> Result<&'a dyn Records, StoreError> {
        match self.tables.membership.borrow().reachable {
            true => store.records(),
            false => Err(StoreError("it cannot be reached".into())),
        }
    }

    async fn pass(&mut self, store: &dyn Store) {
        self.passes.count.send_modify(|(begun, _)| *begun += 1);
        if let Ok(store) = self.reach(store) {
            let outcome = self.tables.sync(store).await;
            if let (Err(error), false) = (&outcome, self.is_failing) {
                warn!(%error, "cannot follow the store: the groups and users in memory stay in force");
            }
            self.is_failing = outcome.is_err();
            self.tables.state.is_loaded.fetch_or(outcome.is_ok(), Relaxed);
        }
        self.passes.count.send_modify(|(_, ended)| *ended += 1);
    }

    fn warn_of_files(&mut self) {
        let (files, mut logged) =
            (self.tables.own.borrow().clone(), std::mem::take(&mut self.warned));
        for (id, (name, document)) in files.iter() {
            let (warnings, logged) =
                (self.tables.state.warnings(&document.group), logged.remove(id));
            for warning in
                warnings.iter().filter(|it| !logged.iter().flatten().any(|old| old == *it))
            {
                warn!("{}, {warning}", name.escape_debug());
            }
            self.warned.insert(id.clone(), warnings);
        }
    }
}
