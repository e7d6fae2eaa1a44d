//! A table of records that every gateway has in memory, and shares through the store.
//!
//! There are two ways to write. A [`Transaction`] is acknowledged: it is made in the store first.
//! [`Table::put`] writes behind: it is in force here at once, so nothing waits for a store that is
//! away. Either way, what a store loses is put back from memory, since each record has a version and a
//! removal is a record too. Of two changes to one record, the later by the gateways' clocks stays.

mod follower;
mod format;
mod rows;
mod site;
#[cfg(test)]
mod tests;
mod transaction;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use mcptt_proto::frames::RowCopy;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, broadcast, watch};
use tokio::time::timeout;

pub use self::format::{Dated, Entry, Envelope, LOCKED, NO_SECRET};
use self::rows::Rows;
use self::site::{AnyTable, Site};
pub use self::site::{Mirror, Tables, WallClock};
pub use self::transaction::Transaction;
use crate::store::TableName;

/// The longest that anyone waits for the store.
const PATIENCE: Duration = Duration::from_secs(1);
/// Changes that a listener may fall behind by.
const MAX_UNREAD: usize = 4096;
/// Extending a record by less than one in so many parts of its time is not worth a write.
const EXTENSION_PARTS: u32 = 30;

/// What a table holds.
pub trait Record: PartialEq + Send + Sync + Sized + 'static {
    /// How such records are stored.
    type Envelope: Envelope<Self>;

    /// Where.
    const TABLE: TableName;
    /// The most of them.
    const LIMIT: usize;
    /// Rises by one for each optional field that is added at its end.
    const FORMAT: u8 = 1;
    /// Every change also goes to the other gateways by way of a node: at once, and without the store.
    const IS_URGENT: bool = false;

    /// The same for each put of this one record.
    fn is_urgent(&self) -> bool {
        false
    }

    /// What tells it from the others.
    fn key(&self) -> String;
}

/// A table has no room for another record.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("there may be at most {1} {name}", name = .0.name())]
pub struct Full(TableName, usize);

/// The store has not been read, so a record that is not in memory may still exist.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("the store has yet to be read")]
pub struct NotReady;

/// A record has come, changed or gone, through this gateway or another.
#[derive(Debug)]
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

impl<T> Clone for Change<T> {
    fn clone(&self) -> Self {
        Self { before: self.before.clone(), after: self.after.clone() }
    }
}

/// One gateway's copy of a table.
pub struct Table<T>(Arc<TableState<T>>);

impl<T> Clone for Table<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

struct TableState<T> {
    site: Arc<Site>,
    rows: Mutex<Rows<T>>,
    /// Of the store's table when it was last read. It is held while that is read.
    stamp: tokio::sync::Mutex<String>,
    is_loaded: watch::Sender<bool>,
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
    async fn ask(&self) {
        let next = self.begun.load(SeqCst) + 1;
        self.wanted.notify_one();
        let _ = timeout(PATIENCE, self.ended.subscribe().wait_for(|ended| *ended >= next)).await;
    }

    async fn run<T>(&self, round: impl Future<Output = T>) -> T {
        self.begun.fetch_add(1, SeqCst);
        let outcome = round.await;
        self.ended.send_modify(|ended| *ended += 1);
        outcome
    }
}

impl<T: Record> Table<T> {
    fn new(site: Arc<Site>) -> Self {
        let changes = broadcast::Sender::new(MAX_UNREAD);
        let rows = Rows::new(Arc::clone(&site.wall)).into();
        let table = Self(Arc::new(TableState {
            site,
            rows,
            stamp: Default::default(),
            is_loaded: watch::Sender::new(false),
            changes: changes.clone(),
            reading: Rounds::default(),
            writing: Rounds::default(),
        }));
        table.observe(move |change| drop(changes.send(change.clone())));
        table
    }

    fn rows(&self) -> MutexGuard<'_, Rows<T>> {
        self.0.rows.lock()
    }

    /// A record.
    pub fn get(&self, key: &str) -> Option<Arc<T>> {
        self.rows().get(key)
    }

    /// The same, but before saying that there is none, it asks the store.
    pub async fn find(&self, key: &str) -> Result<Option<Arc<T>>, NotReady> {
        if self.get(key).is_none() {
            self.catch_up().await?;
        }
        Ok(self.get(key))
    }

    /// The same, but while the store cannot be asked, a record that was never seen here may still exist.
    pub async fn find_for_certain(&self, key: &str) -> Result<Option<Arc<T>>, NotReady> {
        let asked = Some(tokio::time::Instant::now());
        let found = self.find(key).await?;
        let is_known = found.is_some() || self.is_removed(key) || self.rows().read_at >= asked;
        is_known.then_some(found).ok_or(NotReady)
    }

    /// Whether there is such a record, even one that cannot be read.
    pub fn has(&self, key: &str) -> bool {
        self.get(key).is_some() || self.check_readable(Some(key)).is_err()
    }

    /// Whether its removal is remembered.
    pub fn is_removed(&self, key: &str) -> bool {
        self.rows().is_removed(key)
    }

    /// The keys of the removals that are remembered.
    pub fn removals(&self) -> Vec<String> {
        self.rows().removals().collect()
    }

    /// That of a record, or of its removal. It is about the microseconds since 1970 when that was made.
    pub fn version(&self, key: &str) -> Option<u64> {
        self.rows().version(key)
    }

    /// How long a record has left. A clock that steps does not change that.
    pub fn time_left(&self, key: &str) -> Duration {
        self.rows().time_left(key)
    }

    /// The records whose keys start so, in the order in which they were last put.
    pub fn with_prefix(&self, prefix: &str) -> Vec<Arc<T>> {
        self.rows().with_prefix(prefix)
    }

    /// Up to `limit` records that are `wanted`, in order of key, from after `after`.
    pub fn page(&self, after: &str, limit: usize, wanted: impl Fn(&T) -> bool) -> Vec<Arc<T>> {
        self.rows().after(after).filter(|it| wanted(it)).take(limit).cloned().collect()
    }

    /// All of them, in order of key.
    pub fn all(&self) -> Vec<Arc<T>> {
        self.page("", usize::MAX, |_| true)
    }

    /// Checks that there is room for so many `more` records.
    pub fn check_room(&self, more: usize) -> Result<(), Full> {
        let fits = more == 0 || self.rows().len() + more <= T::LIMIT;
        fits.then_some(()).ok_or(Full(T::TABLE, T::LIMIT))
    }

    /// How many stored records are of a later release, or of another secret.
    pub fn unreadable(&self) -> usize {
        self.rows().faults.len()
    }

    /// Says why, if the record with this `key` is one of those; or without one, if any is.
    pub fn check_readable(&self, key: Option<&str>) -> Result<(), String> {
        let faults = &self.rows().faults;
        match key.map_or(faults.first_key_value(), |key| faults.get_key_value(key)) {
            Some((key, (_, why))) => {
                Err(format!("{key} in the stored {} cannot be read: {why}", T::TABLE.name()))
            }
            None => Ok(()),
        }
    }

    /// Keeps a record for this long, in place of any that has its key.
    pub fn put(&self, record: T, time: Duration) -> Result<(), Full> {
        let key = record.key();
        self.rows().put(&key, record, time)?;
        self.pass_on(&key);
        Ok(())
    }

    /// Has the records with this prefix that are `wanted` last for about this long from now. Any
    /// [`put`](Self::put) that this gateway has yet to hear of outranks that.
    pub fn extend(&self, prefix: &str, time: Duration, wanted: impl Fn(&T) -> bool) {
        for key in self.with_prefix(prefix).iter().filter(|it| wanted(it)).map(|it| it.key()) {
            let mut rows = self.rows();
            if let Some(record) =
                rows.get(&key).filter(|_| rows.time_left(&key) + time / EXTENSION_PARTS < time)
            {
                rows.amend(&key, record, Some(time));
                drop(rows);
                self.pass_on(&key);
            }
        }
    }

    /// Removes a record, and returns it.
    pub fn remove(&self, key: &str) -> Option<Arc<T>> {
        let removed = self.rows().remove(key);
        removed.inspect(|_| self.pass_on(key))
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

    /// Shows `observer` each record that there is, and then each change as it is made. It must not
    /// use this table.
    pub fn observe(&self, observer: impl Fn(&Change<T>) + Send + 'static) {
        let mut rows = self.rows();
        rows.after("")
            .for_each(|it| observer(&Change { before: None, after: Some(Arc::clone(it)) }));
        rows.observers.push(Box::new(observer));
    }

    /// Waits until the changes made here are at the standbys, and in the store unless that fails; but
    /// for a second at most.
    pub async fn until_stored(&self) {
        let _ = tokio::join!(self.0.writing.ask(), timeout(PATIENCE, self.0.site.until_mirrored()));
    }

    /// Waits as long for what the store has now. It is no error if that has failed, unless it always has.
    pub async fn catch_up(&self) -> Result<(), NotReady> {
        self.0.reading.ask().await;
        self.is_loaded().then_some(()).ok_or(NotReady)
    }

    /// The same, but only if the store has never been read.
    pub async fn ready(&self) -> Result<(), NotReady> {
        if self.is_loaded() { Ok(()) } else { self.catch_up().await }
    }

    /// Whether all that the store has, or had at some time, is here.
    pub fn is_loaded(&self) -> bool {
        *self.0.is_loaded.borrow()
    }

    /// A row has been written here.
    fn pass_on(&self, key: &str) {
        self.0.writing.wanted.notify_one();
        let mirrors = self.0.site.mirrors();
        let is_urgent = T::IS_URGENT || self.get(key).is_some_and(|it| it.is_urgent());
        if (is_urgent || !mirrors.is_empty())
            && let Some(copy) = self.copy_of(key)
        {
            mirrors.iter().for_each(|mirror| mirror.send(copy.clone()));
            if is_urgent {
                let _ = self.0.site.urgent.send(copy);
            }
        }
    }

    fn copy_of(&self, key: &str) -> Option<RowCopy> {
        let entry = self.rows().entry(key)?;
        let value = T::Envelope::close(key, &entry, self.0.site.vault.as_ref());
        Some(RowCopy { table: T::TABLE.name().into(), key: key.into(), value })
    }
}

impl<T: Record> AnyTable for Table<T> {
    fn take(&self, copy: RowCopy) {
        let entry = T::Envelope::open(&copy.key, &copy.value, self.0.site.vault.as_ref());
        if entry.is_ok_and(|entry| self.rows().take(&copy.key, entry)) {
            self.0.site.mirrors().iter().for_each(|mirror| mirror.send(copy.clone()));
        }
    }

    fn unstored(&self) -> Vec<RowCopy> {
        let rows = self.rows();
        let keys: Vec<_> = rows.unwritten().chain(&rows.being_written).cloned().collect();
        drop(rows);
        keys.iter().filter_map(|key| self.copy_of(key)).collect()
    }

    fn loaded(&self) -> watch::Receiver<bool> {
        self.0.is_loaded.subscribe()
    }
}
