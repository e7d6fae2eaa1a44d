//! [`Records`] in memory.

use std::collections::{BTreeMap, HashMap, VecDeque};

use async_trait::async_trait;
use bytes::Bytes;

use super::MemoryStore;
use crate::store::records::{EMPTY_STAMP, LOG_LENGTH, first_index, new_stamp, trace};
use crate::store::{Changes, Digest, Guard, Index, Records, StoreError, TableName, Write};

/// One is forgotten to make room for another. It then starts again as a lost one does.
const MAX_COUNTERS: usize = 200_000;

#[derive(Clone, Debug, Default)]
pub(super) struct MemoryTables {
    tables: BTreeMap<TableName, Rows>,
    counters: BTreeMap<[u8; 32], u64>,
}

#[derive(Clone, Debug, Default)]
struct Rows {
    values: HashMap<String, (Bytes, Digest)>,
    stamp: String,
    /// The stamps before and after each of the latest changes, and its key. The latest is the first.
    log: VecDeque<[String; 3]>,
}

impl Rows {
    fn stamp(&self) -> &str {
        if self.values.is_empty() { EMPTY_STAMP } else { &self.stamp }
    }
}

impl MemoryTables {
    fn rows(&mut self, table: TableName) -> &mut Rows {
        self.tables.entry(table).or_default()
    }

    fn refused(&mut self, writes: &[Write], guards: &[Guard]) -> Vec<usize> {
        let is_moved = guards.iter().any(|(table, stamp)| self.rows(*table).stamp() != stamp);
        let is_refused = |at: &usize| {
            let Write { table, key, over, .. } = &writes[*at];
            is_moved
                || guards.is_empty() && self.rows(*table).values.get(key).map(|it| it.1) != *over
        };
        (0..writes.len()).filter(is_refused).collect()
    }
}

#[async_trait]
impl Records for MemoryStore {
    async fn get(
        &self,
        table: TableName,
        keys: &[String],
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        let mut data = self.data.lock();
        let values = &data.tables.rows(table).values;
        Ok(keys.iter().map(|key| Some(values.get(key)?.0.clone())).collect())
    }

    async fn write_records(
        &self,
        writes: &[Write],
        guards: &[Guard],
    ) -> Result<Vec<usize>, StoreError> {
        let refused = || self.data.lock().tables.refused(writes, guards);
        let _turn = match &self.disk {
            Some(disk) => disk.keep(writes, refused).await?,
            None => None,
        };
        let values =
            writes.iter().map(|it| it.value.as_ref().map(|it| (it.clone(), Digest::of(it))));
        let (values, stamp): (Vec<_>, _) = (values.collect(), new_stamp());
        let tables = &mut self.data.lock().tables;
        let refused = tables.refused(writes, guards);
        for (at, (Write { table, key, .. }, value)) in writes.iter().zip(values).enumerate() {
            if refused.binary_search(&at).is_err() {
                let rows = tables.rows(*table);
                let before = rows.stamp().to_owned();
                match value {
                    Some(value) => rows.values.insert(key.clone(), value),
                    None => rows.values.remove(key),
                };
                rows.stamp.clone_from(&stamp);
                rows.log.push_front([before, rows.stamp().to_owned(), key.clone()]);
                rows.log.truncate(LOG_LENGTH);
            }
        }
        Ok(refused)
    }

    async fn index(
        &self,
        table: TableName,
        known_stamp: &str,
    ) -> Result<Option<Index>, StoreError> {
        let mut data = self.data.lock();
        let rows = data.tables.rows(table);
        let digests = rows.values.iter().map(|(key, row)| (key.clone(), row.1));
        Ok((rows.stamp() != known_stamp)
            .then(|| Index { stamp: rows.stamp().to_owned(), digests: digests.collect() }))
    }

    async fn changes(
        &self,
        table: TableName,
        known_stamp: &str,
    ) -> Result<Option<Changes>, StoreError> {
        let mut data = self.data.lock();
        let rows = data.tables.rows(table);
        let log = rows.log.iter().map(|[before, after, key]| (&**before, &**after, &**key));
        Ok(trace(log, rows.stamp(), known_stamp))
    }

    async fn former_contacts(&self) -> Result<Vec<(String, Bytes)>, StoreError> {
        Ok(self.disk.as_ref().map(|disk| disk.former_contacts.clone()).unwrap_or_default())
    }

    fn volatility(&self) -> Option<&'static str> {
        self.disk.is_none().then_some("it is kept only in memory: give the demo --data DIR")
    }

    async fn reserve(
        &self,
        fingerprint: &[u8; 32],
        at_least: u64,
        count: u32,
    ) -> Result<u64, StoreError> {
        let mark = self.disk.as_ref().and_then(|disk| disk.take_mark(fingerprint));
        let at_least = at_least.max(mark.unwrap_or(0));
        let counters = &mut self.data.lock().tables.counters;
        let kept = counters.remove(fingerprint).map(|next| at_least.max(next));
        let first = kept.unwrap_or_else(|| first_index(at_least));
        if counters.len() >= MAX_COUNTERS {
            counters.pop_first();
        }
        let next = first.saturating_add(count.into());
        counters.insert(*fingerprint, next);
        self.disk.as_ref().inspect(|disk| disk.write_mark(fingerprint, next));
        Ok(first)
    }
}
