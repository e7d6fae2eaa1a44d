//! A table's records in memory, and which of them the store lacks. No I/O.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ops::Bound;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use mcptt_host::now;
use tokio::sync::broadcast;

use super::{Change, Full, Record};
use super::format::Entry;

/// How long a removal is remembered, in milliseconds. A gateway that is cut off from the store for
/// longer puts the record back.
const REMOVAL_TIME: u64 = 3_600_000;

struct Row<T> {
    entry: Entry<T>,
    /// Of the bytes that the store was last seen to have for it.
    digest: Option<u64>,
}

pub(super) struct Rows<T> {
    rows: BTreeMap<Arc<str>, Row<T>>,
    /// The keys of records, and those of removals, each by its end.
    record_ends: BTreeSet<(u64, Arc<str>)>,
    removal_ends: BTreeSet<(u64, Arc<str>)>,
    /// The store must be given these, or rid of them if they are gone.
    unwritten: HashSet<String>,
    /// These have been written since the store was last read. It may have lost them with no trace.
    pub(super) unconfirmed: HashSet<String>,
    pub(super) is_loaded: bool,
    changes: broadcast::Sender<Change<T>>,
}

impl<T: Record> Rows<T> {
    pub(super) fn new(changes: broadcast::Sender<Change<T>>) -> Self {
        Self {
            rows: BTreeMap::new(),
            record_ends: BTreeSet::new(),
            removal_ends: BTreeSet::new(),
            unwritten: HashSet::new(),
            unconfirmed: HashSet::new(),
            is_loaded: false,
            changes,
        }
    }

    pub(super) fn get(&self, key: &str) -> Option<Arc<T>> {
        self.rows.get(key).filter(|row| now() < row.entry.end)?.entry.record.clone()
    }

    /// Each with its end, the latest put last.
    pub(super) fn with_prefix(&self, prefix: &str) -> Vec<(Arc<T>, u64)> {
        let rest = self.rows.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
        let found = rest.take_while(|(key, _)| key.starts_with(prefix)).map(|(_, row)| &row.entry);
        let mut entries: Vec<_> = found.filter(|entry| now() < entry.end).collect();
        entries.sort_by_key(|entry| entry.version);
        entries.into_iter().filter_map(|entry| Some((entry.record.clone()?, entry.end))).collect()
    }

    pub(super) fn after(&self, key: &str) -> impl Iterator<Item = &Arc<T>> {
        let (rest, now) =
            (self.rows.range::<str, _>((Bound::Excluded(key), Bound::Unbounded)), now());
        rest.filter_map(move |(_, row)| row.entry.record.as_ref().filter(|_| now < row.entry.end))
    }

    pub(super) fn put(&mut self, record: T, end: u64) -> Result<(), Full> {
        let key = record.key();
        if self.record_ends.len() >= T::LIMIT && self.get(&key).is_none() {
            return Err(Full(T::TABLE, T::LIMIT));
        }
        let entry = Entry { version: self.next_version(&key), end, record: Some(record.into()) };
        self.write(key, entry);
        Ok(())
    }

    /// The version rises by as little as it can, so that any put outranks it.
    pub(super) fn amend(&mut self, record: T, end: Option<u64>) {
        let key = record.key();
        let Entry { version, end: same, .. } = self.rows[key.as_str()].entry;
        let record = Some(record.into());
        self.write(key, Entry { version: version + 1, end: end.unwrap_or(same), record });
    }

    pub(super) fn remove(&mut self, key: &str) -> Option<Arc<T>> {
        let record = self.get(key)?;
        let end = self.rows[key].entry.end.min(now() + REMOVAL_TIME);
        self.write(key.into(), Entry { version: self.next_version(key), end, record: None });
        if self.removal_ends.len() > T::LIMIT
            && let Some((_, oldest)) = self.removal_ends.first().cloned()
        {
            self.forget(&oldest);
        }
        Some(record)
    }

    /// Forgets what has ended.
    pub(super) fn expire(&mut self) {
        let now = now();
        while let Some((end, key)) =
            self.record_ends.first().into_iter().chain(self.removal_ends.first()).min().cloned()
            && end <= now
        {
            self.forget(&key);
        }
    }

    /// Takes note of what the store has for `key`: nothing, or an entry and its digest.
    pub(super) fn merge(&mut self, key: String, stored: Option<(Entry<T>, u64)>) {
        let own = self.rows.get(key.as_str()).map(|row| row.entry.version);
        match stored {
            Some((mut entry, digest)) if Some(entry.version) >= own => {
                entry.record.take_if(|_| entry.end <= now());
                self.replace(&key, Some(Row { entry, digest: Some(digest) }));
            }
            _ if own.is_some() => _ = self.unwritten.insert(key),
            _ => {}
        }
    }

    /// The keys for which a store with this index has something else than it was last seen to.
    pub(super) fn differing(&self, index: &BTreeMap<String, String>) -> HashSet<String> {
        let known = |key: &str| self.rows.get(key).and_then(|row| row.digest);
        let changed = index.iter().filter(|(key, digest)| known(key) != Some(short(digest)));
        let lacking = self.rows.keys().map(|key| &**key).filter(|key| !index.contains_key(*key));
        changed.map(|(key, _)| key.as_str()).chain(lacking).map(str::to_owned).collect()
    }

    /// What the store must be given, or be rid of.
    pub(super) fn take_unwritten(&mut self) -> Vec<(String, Option<Entry<T>>)> {
        let with_entry = |key: String| {
            let entry = self.rows.get(key.as_str()).map(|row| row.entry.clone());
            (key, entry)
        };
        std::mem::take(&mut self.unwritten).into_iter().map(with_entry).collect()
    }

    pub(super) fn write_again(&mut self, key: String) {
        self.unwritten.insert(key);
    }

    pub(super) fn has_unwritten(&self) -> bool {
        !self.unwritten.is_empty()
    }

    fn next_version(&self, key: &str) -> u64 {
        let clock = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
        // Amendments leave a version a little higher than it was put with.
        self.rows.get(key).map_or(0, |row| row.entry.version + 1000).max(clock as u64)
    }

    fn write(&mut self, key: String, entry: Entry<T>) {
        self.replace(&key, Some(Row { entry, digest: None }));
        self.unwritten.insert(key);
    }

    fn forget(&mut self, key: &str) {
        self.replace(key, None);
        // If the store stays away, whoever next reads the record there removes it.
        if self.unwritten.len() < 2 * T::LIMIT {
            self.unwritten.insert(key.into());
        } else {
            self.unwritten.remove(key);
        }
    }

    fn replace(&mut self, key: &str, row: Option<Row<T>>) {
        let former = self.rows.remove_entry(key);
        if let Some((key, Row { entry, .. })) = &former {
            self.ends_of(entry).remove(&(entry.end, Arc::clone(key)));
        }
        let before = former.and_then(|(_, row)| row.entry.record);
        let after = row.as_ref().and_then(|row| row.entry.record.clone());
        if let Some(row) = row {
            let key = Arc::<str>::from(key);
            self.ends_of(&row.entry).insert((row.entry.end, Arc::clone(&key)));
            self.rows.insert(key, row);
        }
        if before != after {
            let _ = self.changes.send(Change { before, after });
        }
    }

    fn ends_of(&mut self, entry: &Entry<T>) -> &mut BTreeSet<(u64, Arc<str>)> {
        if entry.record.is_some() { &mut self.record_ends } else { &mut self.removal_ends }
    }
}

/// As much of a digest as tells two versions of a record apart.
pub(super) fn short(digest: &str) -> u64 {
    digest.get(..16).and_then(|it| u64::from_str_radix(it, 16).ok()).unwrap_or(0)
}
