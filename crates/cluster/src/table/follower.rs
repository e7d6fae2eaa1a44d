//! Keeping a table's memory and its store the same.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use tracing::error;

use super::{Envelope, Record, Table};
use crate::store::{Digest, EMPTY_STAMP, StoreError, Write};

const READ_EVERY: Duration = Duration::from_millis(250);
const RETRY_AFTER: Duration = Duration::from_millis(250);
/// Until the first reading, which everything waits for.
const FIRST_RETRY_AFTER: Duration = Duration::from_millis(20);
/// Between rounds, so that those who ask in a crowd share one.
const REST: Duration = Duration::from_millis(2);
/// The most records, and about the most bytes, in one operation of the store.
const BATCH_ROWS: usize = 250;
const BATCH_BYTES: usize = 1 << 20;

impl<T: Record> Table<T> {
    pub(super) async fn keep_reading(self) {
        loop {
            let _ = self.0.reading.run(self.read()).await;
            self.rows().expire();
            if self.rows().unwritten().len() > 0 {
                self.0.writing.wanted.notify_one();
            }
            sleep(REST).await;
            let pause = if self.is_loaded() { READ_EVERY } else { FIRST_RETRY_AFTER };
            let _ = timeout(pause, self.0.reading.wanted.notified()).await;
        }
    }

    /// Takes in what has changed in the store, and returns the stamp that the memory now agrees with.
    pub(super) async fn read(&self) -> Result<String, StoreError> {
        let (store, mut stamp) = (&self.0.site.store, self.0.stamp.lock().await);
        let (mut keys, mut reached) = (self.rows().unconfirmed.clone(), stamp.clone());
        let (began, mut are_recent) = (Instant::now(), false);
        if let Some(changes) = store.changes(T::TABLE, &stamp).await? {
            // The log of an old copy of the store leads back to an empty table too.
            are_recent = *stamp != EMPTY_STAMP;
            keys.extend(changes.keys);
            reached = changes.stamp;
        } else if let Some(index) = store.index(T::TABLE, &stamp).await? {
            keys.extend(self.rows().differing(&index.digests));
            reached = index.stamp;
        }
        let (mut keys, faults) = (Vec::from_iter(keys), self.unreadable());
        keys.sort_unstable();
        for batch in keys.chunks(BATCH_ROWS) {
            self.fetch(batch, are_recent).await?;
            tokio::task::yield_now().await;
        }
        if let Some(example) =
            self.check_readable(None).err().filter(|_| self.unreadable() > faults)
        {
            error!(records = self.unreadable(), "{example}");
        }
        stamp.clone_from(&reached);
        self.rows().read_at = Some(began);
        self.0.is_loaded.send_if_modified(|it| !std::mem::replace(it, true));
        Ok(reached)
    }

    async fn fetch(&self, keys: &[String], are_recent: bool) -> Result<(), StoreError> {
        let vault = self.0.site.vault.as_ref();
        for (key, value) in keys.iter().zip(self.0.site.store.get(T::TABLE, keys).await?) {
            let (digest, mut rows) = (value.as_deref().map(Digest::of), self.rows());
            rows.unconfirmed.remove(key);
            let Some((value, digest)) = value.zip(digest) else {
                rows.merge(key, None, are_recent);
                continue;
            };
            if rows.seen(key) == Some(digest) {
                continue;
            }
            // A large group takes long to read.
            drop(rows);
            let opened = T::Envelope::open(key, &value, vault);
            let mut rows = self.rows();
            match opened {
                Err(why) => drop(rows.faults.insert(key.clone(), (digest, why))),
                Ok(entry) => {
                    if rows.merge(key, Some((entry, digest)), are_recent)
                        && vault.is_some_and(|vault| T::Envelope::needs_sealing(key, &value, vault))
                        && let Some(record) = rows.get(key)
                    {
                        rows.amend(key, record, None);
                    }
                }
            }
        }
        Ok(())
    }

    pub(super) async fn keep_writing(self) {
        loop {
            self.0.writing.wanted.notified().await;
            let outcome = self.0.writing.run(self.write_all()).await;
            sleep(if outcome.is_err() { RETRY_AFTER } else { REST }).await;
        }
    }

    /// Writes what is waiting. A record that another gateway has written meanwhile is read, and is
    /// written after all if it is the later.
    async fn write_all(&self) -> Result<(), StoreError> {
        let is_standby = self.0.site.is_standby.load(SeqCst);
        let mut left = if is_standby { 0 } else { self.rows().unwritten().len() };
        let mut second_chances = left;
        while let writes @ [_, ..] = &self.next_batch(left)[..] {
            left -= writes.len();
            let refused = self.0.site.store.write_records(writes, &[]).await.inspect_err(|_| {
                writes.iter().for_each(|it| self.rows().write_again(it.key.clone(), it.over));
            })?;
            for (at, Write { key, value, .. }) in writes.iter().enumerate() {
                let (digest, mut rows) = (value.as_deref().map(Digest::of), self.rows());
                rows.unconfirmed.insert(key.clone());
                // So that a refused one is read whatever the store has.
                rows.note_stored(key, digest.filter(|_| refused.binary_search(&at).is_err()));
            }
            if !refused.is_empty() {
                let keys: Vec<_> = refused.iter().map(|at| writes[*at].key.clone()).collect();
                self.fetch(&keys, false).await?;
                let chances = second_chances.min(refused.len());
                (left, second_chances) = (left + chances, second_chances - chances);
            }
        }
        Ok(())
    }

    fn next_batch(&self, most: usize) -> Vec<Write> {
        let (mut writes, mut bytes) = (Vec::new(), 0);
        self.rows().being_written.clear();
        while writes.len() < most.min(BATCH_ROWS) && bytes < BATCH_BYTES {
            let Some((key, over)) = self.rows().next_unwritten() else { break };
            let value = self.copy_of(&key).map(|copy| copy.value);
            bytes += value.as_ref().map_or(0, |it| it.len());
            writes.push(Write { table: T::TABLE, key, value, over });
        }
        writes
    }
}
