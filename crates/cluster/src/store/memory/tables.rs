//! [`Records`] in memory.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use tokio::time::Instant;

use super::MemoryStore;
use crate::store::records::{
    COUNTER_TIME, EMPTY_STAMP, LOG_LENGTH, digest_of, first_index, new_stamp, trace,
};
use crate::store::{Changes, Index, Put, Records, Row, StoreError, Table};

/// The most counters, and the most expiring records of a table. The one nearest its end makes room.
const MAX_EXPIRING: usize = 200_000;

#[derive(Clone, Debug, Default)]
pub(super) struct MemoryTables {
    tables: BTreeMap<Table, Rows>,
    counters: Expiring<[u8; 32], u64>,
}

#[derive(Clone, Debug, Default)]
struct Rows {
    /// Each value with its digest.
    indexed: BTreeMap<String, (Bytes, String)>,
    stamp: String,
    /// The stamps before and after each of the latest changes, and its key. The latest is the first.
    log: VecDeque<[String; 3]>,
    expiring: Expiring<String, Bytes>,
}

#[derive(Clone, Debug, Default)]
struct Expiring<K, V> {
    values: BTreeMap<K, (V, Instant)>,
    ends: BTreeSet<(Instant, K)>,
}

impl<K: Clone + Ord, V> Expiring<K, V> {
    fn get(&self, key: &K) -> Option<&V> {
        self.values.get(key).filter(|(_, end)| Instant::now() < *end).map(|(value, _)| value)
    }

    fn insert(&mut self, key: K, value: V, time: Duration) {
        self.remove(&key);
        let now = Instant::now();
        while let Some((end, oldest)) = self.ends.first().cloned()
            && (end <= now || self.values.len() >= MAX_EXPIRING)
        {
            self.remove(&oldest);
        }
        self.ends.insert((now + time, key.clone()));
        self.values.insert(key, (value, now + time));
    }

    fn remove(&mut self, key: &K) {
        if let Some((key, (_, end))) = self.values.remove_entry(key) {
            self.ends.remove(&(end, key));
        }
    }
}

impl Rows {
    fn get(&self, key: &str) -> Option<Bytes> {
        let indexed = self.indexed.get(key).map(|(value, _)| value);
        indexed.or_else(|| self.expiring.get(&key.to_owned())).cloned()
    }

    fn stamp(&self) -> &str {
        if self.indexed.is_empty() { EMPTY_STAMP } else { &self.stamp }
    }

    /// Puts an indexed record, or none, in place of any that `key` has. Returns that one.
    fn replace(&mut self, key: &str, indexed: Option<(Bytes, String)>) -> Option<Bytes> {
        let (before, stamp_before) = (self.get(key), self.stamp().to_owned());
        self.expiring.remove(&key.to_owned());
        if self.indexed.remove(key).is_some() || indexed.is_some() {
            self.indexed.extend(indexed.map(|it| (key.to_owned(), it)));
            self.stamp = new_stamp();
            self.log.push_front([stamp_before, self.stamp().to_owned(), key.to_owned()]);
            self.log.truncate(LOG_LENGTH);
        }
        before
    }
}

impl MemoryStore {
    fn with_rows<T>(
        &self,
        table: Table,
        act: impl FnOnce(&mut Rows) -> T,
    ) -> Result<T, StoreError> {
        Ok(act(self.data.lock().tables.tables.entry(table).or_default()))
    }
}

#[async_trait]
impl Records for MemoryStore {
    async fn get(&self, table: Table, key: &str) -> Result<Option<Bytes>, StoreError> {
        self.with_rows(table, |rows| rows.get(key))
    }

    async fn put(
        &self,
        table: Table,
        key: &str,
        value: &[u8],
        how: Put,
    ) -> Result<Option<Bytes>, StoreError> {
        let (value, digest) = (Bytes::copy_from_slice(value), digest_of(value));
        self.with_rows(table, |rows| {
            if let (Put::IfAbsent, Some(kept)) = (how, rows.get(key)) {
                return Some(kept);
            }
            let Put::For(time) = how else { return rows.replace(key, Some((value, digest))) };
            let before = rows.replace(key, None);
            rows.expiring.insert(key.to_owned(), value, time);
            before
        })
    }

    async fn remove(&self, table: Table, key: &str) -> Result<bool, StoreError> {
        self.with_rows(table, |rows| rows.replace(key, None).is_some())
    }

    async fn index(&self, table: Table, known_stamp: &str) -> Result<Option<Index>, StoreError> {
        self.with_rows(table, |rows| {
            let stamp = rows.stamp();
            let digests = rows.indexed.iter().map(|(key, row)| (key.clone(), row.1.clone()));
            (stamp != known_stamp)
                .then(|| Index { stamp: stamp.to_owned(), digests: digests.collect() })
        })
    }

    async fn changes(
        &self,
        table: Table,
        known_stamp: &str,
    ) -> Result<Option<Changes>, StoreError> {
        self.with_rows(table, |rows| {
            let log = rows.log.iter().map(|[before, after, key]| (&**before, &**after, &**key));
            trace(log, rows.stamp(), known_stamp)
        })
    }

    async fn expiring(&self, table: Table) -> Result<Vec<Row>, StoreError> {
        self.with_rows(table, |Rows { expiring, .. }| {
            let row = |key: &String| Some((key.clone(), expiring.get(key)?.clone()));
            expiring.values.keys().filter_map(row).collect()
        })
    }

    fn volatility(&self) -> Option<&'static str> {
        Some("it is kept only in memory: give the demo --data DIR")
    }

    async fn reserve(
        &self,
        fingerprint: &[u8; 32],
        at_least: u64,
        count: u32,
    ) -> Result<u64, StoreError> {
        let counters = &mut self.data.lock().tables.counters;
        let kept = counters.get(fingerprint).map(|next| at_least.max(*next));
        let first = kept.unwrap_or_else(|| first_index(at_least));
        counters.insert(*fingerprint, first.saturating_add(count.into()), COUNTER_TIME);
        Ok(first)
    }
}
