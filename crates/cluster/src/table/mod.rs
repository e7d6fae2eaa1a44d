//! A table of short-lived records that every gateway has in memory.
//!
//! A change takes effect here at once, and reaches the store and the other gateways behind that. So
//! nothing waits for a store that is away, and what a store loses is put back from memory. Of two
//! changes to one record, the later by the gateways' clocks stays.

mod follower;
mod format;
mod rows;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use mcptt_host::now;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::runtime::Handle;
use tokio::sync::{Notify, broadcast, watch};
use tokio::time::timeout;

use crate::store::{Store, Table, Vault};
use self::follower::Follower;
use self::rows::Rows;

/// The longest that anyone waits for the store.
const PATIENCE: Duration = Duration::from_secs(1);
/// Changes that a listener may fall behind by.
const MAX_UNREAD: usize = 4096;
/// Extending a record by less is not worth a write.
const LEAST_EXTENSION: Duration = Duration::from_secs(24 * 3600);

/// What a table holds.
pub trait Record: Clone + PartialEq + Serialize + DeserializeOwned + Send + Sync + 'static {
    /// Where such records are stored.
    const TABLE: Table;
    /// The most of them.
    const LIMIT: usize;

    /// What tells it from the others.
    fn key(&self) -> String;
}

/// A table has no room for another record.
#[derive(Debug, thiserror::Error)]
#[error("there may be at most {1} {name}", name = .0.name())]
pub struct Full(Table, usize);

/// A record has come, changed or gone, through this gateway or another.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Change<T> {
    pub before: Option<Arc<T>>,
    pub after: Option<Arc<T>>,
}

impl<T> Change<T> {
    /// The record as it is, or else as it was.
    pub fn record(&self) -> &Arc<T> {
        self.after.as_ref().or(self.before.as_ref()).expect("something has changed")
    }
}

/// Opens tables in one store.
#[derive(Clone)]
pub struct Tables {
    runtime: Handle,
    store: Arc<dyn Store>,
    vault: Option<Vault>,
}

impl Tables {
    /// Starts the thread that follows them, until the process ends. A `vault` seals their records.
    pub fn start(store: Arc<dyn Store>, vault: Option<Vault>) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let tables = Self { runtime: runtime.handle().clone(), store, vault };
        let follow = move || runtime.block_on(std::future::pending::<()>());
        std::thread::Builder::new().name("fleet".into()).spawn(follow)?;
        Ok(tables)
    }

    /// Starts following one.
    pub fn open<T: Record>(&self) -> SharedTable<T> {
        let changes = broadcast::Sender::new(MAX_UNREAD);
        let table = SharedTable(Arc::new(Shared {
            rows: Rows::new(changes.clone()).into(),
            changes,
            reading: Rounds::default(),
            writing: Rounds::default(),
        }));
        let (store, vault) = (Arc::clone(&self.store), self.vault.clone());
        self.runtime.spawn(Follower { shared: Arc::clone(&table.0), store, vault }.run());
        table
    }
}

/// One gateway's copy of a table.
#[derive(Clone)]
pub struct SharedTable<T>(Arc<Shared<T>>);

struct Shared<T> {
    rows: Mutex<Rows<T>>,
    changes: broadcast::Sender<Change<T>>,
    reading: Rounds,
    writing: Rounds,
}

/// Rounds of reading or of writing. One round serves all who asked before it began.
#[derive(Default)]
struct Rounds {
    wanted: Notify,
    begun: AtomicU64,
    /// How many have ended, well or not.
    ended: watch::Sender<u64>,
}

impl Rounds {
    async fn until_ended(&self, round: u64) {
        let _ = timeout(PATIENCE, self.ended.subscribe().wait_for(|ended| *ended >= round)).await;
    }

    async fn ask(&self) {
        let next = self.begun.load(SeqCst) + 1;
        self.wanted.notify_one();
        self.until_ended(next).await;
    }

    async fn run<T>(&self, round: impl Future<Output = T>) -> T {
        self.begun.fetch_add(1, SeqCst);
        let outcome = round.await;
        self.ended.send_modify(|ended| *ended += 1);
        outcome
    }
}

impl<T: Record> SharedTable<T> {
    /// A record.
    pub fn get(&self, key: &str) -> Option<Arc<T>> {
        self.0.rows.lock().get(key)
    }

    /// The same, but before saying that there is none, it asks the store.
    pub async fn find(&self, key: &str) -> Option<Arc<T>> {
        if self.get(key).is_none() {
            self.catch_up().await;
        }
        self.get(key)
    }

    /// The records whose keys start so, in the order in which they were last put.
    pub fn with_prefix(&self, prefix: &str) -> Vec<Arc<T>> {
        self.0.rows.lock().with_prefix(prefix).into_iter().map(|(record, _)| record).collect()
    }

    /// Up to `limit` records that are `wanted`, in order of key, from after `after`.
    pub fn page(&self, after: &str, limit: usize, wanted: impl Fn(&T) -> bool) -> Vec<Arc<T>> {
        self.0.rows.lock().after(after).filter(|it| wanted(it)).take(limit).cloned().collect()
    }

    /// Keeps a record for this long, in place of any that has its key.
    pub fn put(&self, record: T, time: Duration) -> Result<(), Full> {
        self.change(|rows| rows.put(record, now() + time.as_millis() as u64))
    }

    /// Changes a record if `edit` gives a new one. Any [`put`](Self::put) that this gateway has yet to
    /// hear of outranks that.
    pub fn amend(&self, key: &str, edit: impl FnOnce(&T) -> Option<T>) {
        self.change(|rows| {
            if let Some(edited) = rows.get(key).and_then(|record| edit(&record)) {
                rows.amend(edited, None);
            }
        });
    }

    /// Has the records with this prefix that are `wanted` last for about this long from now.
    pub fn extend(&self, prefix: &str, time: Duration, wanted: impl Fn(&T) -> bool) {
        let end = now() + time.as_millis() as u64;
        let records = self.0.rows.lock().with_prefix(prefix);
        for (record, present_end) in records {
            if wanted(&record) && present_end + (LEAST_EXTENSION.as_millis() as u64) < end {
                self.change(|rows| {
                    // It may have been put again since the lock was let go.
                    if let Some(record) = rows.get(&record.key()) {
                        rows.amend(Arc::unwrap_or_clone(record), Some(end));
                    }
                });
            }
        }
    }

    /// Removes a record, and returns it.
    pub fn remove(&self, key: &str) -> Option<Arc<T>> {
        self.change(|rows| rows.remove(key))
    }

    /// Removes all but the latest `most` of the records with this prefix.
    pub fn trim(&self, prefix: &str, most: usize) {
        for oldest in self.with_prefix(prefix).iter().rev().skip(most) {
            self.remove(&oldest.key());
        }
    }

    /// Changes from now on.
    pub fn changes(&self) -> broadcast::Receiver<Change<T>> {
        self.0.changes.subscribe()
    }

    /// Waits until the changes made here are in the store, or it has failed, or a second has passed.
    pub async fn until_stored(&self) {
        self.0.writing.ask().await;
    }

    /// Waits in the same way for what the store has now.
    pub async fn catch_up(&self) {
        self.0.reading.ask().await;
    }

    /// Waits in the same way for the first reading of the store.
    pub async fn until_read(&self) {
        self.0.reading.until_ended(1).await;
    }

    /// Whether all that the store has, or had at some time, is here.
    pub fn is_loaded(&self) -> bool {
        self.0.rows.lock().is_loaded
    }

    fn change<R>(&self, change: impl FnOnce(&mut Rows<T>) -> R) -> R {
        let outcome = change(&mut self.0.rows.lock());
        self.0.writing.wanted.notify_one();
        outcome
    }
}
