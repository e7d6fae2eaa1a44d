//! Keeping a table's memory and its store the same.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::{sleep, timeout};
use tracing::warn;

use crate::store::{Put, Store, StoreError, Vault, digest_of};
use super::{Record, Shared};
use super::format::Entry;
use super::rows::short;

const READ_EVERY: Duration = Duration::from_millis(250);
const RETRY_AFTER: Duration = Duration::from_millis(250);
/// Between rounds, so that those who ask in a crowd share one.
const REST: Duration = Duration::from_millis(2);
const WRITES_AT_ONCE: usize = 64;
const READS_AT_ONCE: usize = 500;

pub(super) struct Follower<T> {
    pub(super) shared: Arc<Shared<T>>,
    pub(super) store: Arc<dyn Store>,
    pub(super) vault: Option<Vault>,
}

impl<T: Record> Follower<T> {
    pub(super) async fn run(self) {
        tokio::join!(self.keep_reading(), self.keep_writing());
    }

    async fn keep_reading(&self) {
        let (mut stamp, mut has_warned) = (String::new(), false);
        loop {
            if let Ok(unreadable) = self.shared.reading.run(self.read(&mut stamp)).await
                && unreadable > 0
                && !std::mem::replace(&mut has_warned, true)
            {
                let table = T::TABLE.name();
                warn!(
                    table,
                    unreadable,
                    "skipping records of a later release, or of another MCPTT_DATA_SECRET"
                );
            }
            self.with_rows(|rows| rows.expire());
            if self.with_rows(|rows| rows.has_unwritten()) {
                self.shared.writing.wanted.notify_one();
            }
            sleep(REST).await;
            let _ = timeout(READ_EVERY, self.shared.reading.wanted.notified()).await;
        }
    }

    /// Takes in what has changed since `stamp`. Returns how many records could not be read.
    async fn read(&self, stamp: &mut String) -> Result<usize, StoreError> {
        let records = self.store.records()?;
        let mut keys = self.with_rows(|rows| rows.unconfirmed.clone());
        let mut reached = stamp.clone();
        if let Some(changes) = records.changes(T::TABLE, stamp).await? {
            keys.extend(changes.keys);
            reached = changes.stamp;
        } else if let Some(index) = records.index(T::TABLE, stamp).await? {
            keys.extend(self.with_rows(|rows| rows.differing(&index.digests)));
            reached = index.stamp;
        }
        let (keys, mut unreadable) = (Vec::from_iter(keys), 0);
        for batch in keys.chunks(READS_AT_ONCE) {
            let values = records.get_many(T::TABLE, batch).await?;
            for (key, value) in batch.iter().zip(values) {
                self.with_rows(|rows| rows.unconfirmed.remove(key));
                match value.map(|value| self.decode(key, &value)) {
                    Some(None) => unreadable += 1,
                    stored => self.with_rows(|rows| rows.merge(key.clone(), stored.flatten())),
                }
            }
            tokio::task::yield_now().await;
        }
        *stamp = reached;
        self.with_rows(|rows| rows.is_loaded = true);
        Ok(unreadable)
    }

    async fn keep_writing(&self) {
        loop {
            self.shared.writing.wanted.notified().await;
            let has_failed = self.shared.writing.run(self.write_all()).await;
            sleep(if has_failed { RETRY_AFTER } else { REST }).await;
        }
    }

    /// Says whether the store has failed. The rest is then left for the next round.
    async fn write_all(&self) -> bool {
        let has_failed = &AtomicBool::new(false);
        let write = |(key, entry): (String, Option<Entry<T>>)| async move {
            if has_failed.load(Relaxed) || self.write(&key, entry).await.is_err() {
                has_failed.store(true, Relaxed);
                self.with_rows(|rows| rows.write_again(key));
            }
        };
        let unwritten = self.with_rows(|rows| rows.take_unwritten());
        stream::iter(unwritten).for_each_concurrent(WRITES_AT_ONCE, write).await;
        has_failed.load(Relaxed)
    }

    async fn write(&self, key: &str, entry: Option<Entry<T>>) -> Result<(), StoreError> {
        let records = self.store.records()?;
        let Some(entry) = entry else { return records.remove(T::TABLE, key).await.map(drop) };
        let value = entry.encode(key, self.vault.as_ref());
        let former = records.put(T::TABLE, key, &value, Put::Always).await?;
        let former = former.and_then(|former| self.decode(key, &former));
        self.with_rows(|rows| {
            rows.unconfirmed.insert(key.into());
            // This write has covered another gateway's later one, which must be put back.
            if former.as_ref().is_some_and(|(former, _)| former.version > entry.version) {
                rows.merge(key.into(), former);
                rows.write_again(key.into());
            }
        });
        Ok(())
    }

    fn decode(&self, key: &str, stored: &[u8]) -> Option<(Entry<T>, u64)> {
        Some((Entry::decode(key, stored, self.vault.as_ref())?, short(&digest_of(stored))))
    }

    fn with_rows<R>(&self, act: impl FnOnce(&mut super::Rows<T>) -> R) -> R {
        act(&mut self.shared.rows.lock())
    }
}
