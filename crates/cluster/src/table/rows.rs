//! A table's records in memory, and which of them the store lacks. No I/O.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::{Change, Entry, Envelope, Full, Record, WallClock};
use crate::store::Digest;

/// How long the removal of a record that expires is remembered, in milliseconds. A gateway that is
/// cut off from the store for longer puts the record back.
const REMOVAL_TIME: u64 = 3_600_000;
const NEVER: u64 = u64::MAX;

pub(super) type Observer<T> = Box<dyn Fn(&Change<T>) + Send>;

struct Row<T> {
    version: u64,
    /// By [`Rows::now`], so that a clock which steps ends nothing.
    end: u64,
    record: Option<Arc<T>>,
    /// Of what the store was last seen to have for it.
    stored: Option<Digest>,
}

pub(super) struct Rows<T> {
    rows: BTreeMap<Arc<str>, Row<T>>,
    /// The keys of records, and those of removals, each by its end and its version.
    record_ends: BTreeSet<(u64, u64, Arc<str>)>,
    removal_ends: BTreeSet<(u64, u64, Arc<str>)>,
    /// The store must be given these; or be rid of what it has with this digest, if they are gone.
    unwritten: BTreeMap<String, Option<Digest>>,
    /// Those that have been taken from there for the present write.
    pub(super) being_written: Vec<String>,
    /// These have been written since the store was last read. It may have lost them with no trace.
    pub(super) unconfirmed: HashSet<String>,
    /// What the store has and this process cannot read. The record before it stays in force.
    pub(super) faults: BTreeMap<String, (Digest, String)>,
    pub(super) observers: Vec<Observer<T>>,
    /// When the latest reading that worked began.
    pub(super) read_at: Option<Instant>,
    started: Instant,
    wall: WallClock,
}

impl<T: Record> Rows<T> {
    pub(super) fn new(wall: WallClock) -> Self {
        Self {
            rows: BTreeMap::new(),
            record_ends: BTreeSet::new(),
            removal_ends: BTreeSet::new(),
            unwritten: BTreeMap::new(),
            being_written: Vec::new(),
            unconfirmed: HashSet::new(),
            faults: BTreeMap::new(),
            observers: Vec::new(),
            read_at: None,
            started: Instant::now(),
            wall,
        }
    }

    fn now(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    pub(super) fn len(&self) -> usize {
        self.record_ends.len()
    }

    pub(super) fn get(&self, key: &str) -> Option<Arc<T>> {
        self.rows.get(key).filter(|row| self.now() < row.end)?.record.clone()
    }

    pub(super) fn time_left(&self, key: &str) -> Duration {
        let row = self.rows.get(key).filter(|row| row.record.is_some());
        Duration::from_millis(row.map_or(0, |row| row.end.saturating_sub(self.now())))
    }

    pub(super) fn is_removed(&self, key: &str) -> bool {
        self.rows.get(key).is_some_and(|row| row.record.is_none())
    }

    pub(super) fn removals(&self) -> impl Iterator<Item = String> {
        self.removal_ends.iter().map(|(.., key)| key.to_string())
    }

    pub(super) fn version(&self, key: &str) -> Option<u64> {
        self.rows.get(key).map(|row| row.version)
    }

    /// The latest put last.
    pub(super) fn with_prefix(&self, prefix: &str) -> Vec<Arc<T>> {
        let rest = self.rows.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
        let found = rest.take_while(|(key, _)| key.starts_with(prefix)).map(|(_, row)| row);
        let now = self.now();
        let mut rows: Vec<_> = found.filter(|row| now < row.end).collect();
        rows.sort_by_key(|row| row.version);
        rows.into_iter().filter_map(|row| row.record.clone()).collect()
    }

    pub(super) fn after(&self, key: &str) -> impl Iterator<Item = &Arc<T>> {
        let (rest, now) =
            (self.rows.range::<str, _>((Bound::Excluded(key), Bound::Unbounded)), self.now());
        rest.filter_map(move |(_, row)| row.record.as_ref().filter(|_| now < row.end))
    }

    /// The clock orders changes that were made without knowing of each other.
    pub(super) fn next_version(&self, key: &str) -> u64 {
        // Amendments leave a version a little higher than it was put with.
        self.rows.get(key).map_or(0, |row| row.version.saturating_add(1000)).max((self.wall)())
    }

    pub(super) fn put(&mut self, key: &str, record: T, time: Duration) -> Result<(), Full> {
        if self.len() >= T::LIMIT && self.get(key).is_none() {
            return Err(Full(T::TABLE, T::LIMIT));
        }
        self.write(key, self.next_version(key), self.end_after(time), Some(record.into()));
        Ok(())
    }

    /// The version rises by as little as it can, so that any put outranks it.
    pub(super) fn amend(&mut self, key: &str, record: Arc<T>, time: Option<Duration>) {
        let Row { version, end, .. } = self.rows[key];
        let end = time.map_or(end, |it| self.end_after(it));
        self.write(key, version.saturating_add(1), end, Some(record));
    }

    pub(super) fn remove(&mut self, key: &str) -> Option<Arc<T>> {
        let record = self.get(key)?;
        let end = self.rows[key].end;
        let end = if end == NEVER { end } else { end.min(self.now() + REMOVAL_TIME) };
        self.write(key, self.next_version(key), end, None);
        Some(record)
    }

    fn end_after(&self, time: Duration) -> u64 {
        self.now().saturating_add(time.as_millis().try_into().unwrap_or(NEVER))
    }

    /// Forgets what has ended, and the oldest removals if there are too many.
    pub(super) fn expire(&mut self) {
        let now = self.now();
        loop {
            let is_excess = self.removal_ends.len() > T::Envelope::MAX_REMOVALS;
            let removal = self.removal_ends.first().filter(|it| is_excess || it.0 <= now);
            let Some((.., key)) =
                removal.or(self.record_ends.first().filter(|it| it.0 <= now)).cloned()
            else {
                return;
            };
            let stored = self.rows[&key].stored;
            self.replace(&key, None);
            // If the store stays away, whoever next reads the record there removes it.
            if stored.is_some() && self.unwritten.len() < 2 * T::LIMIT {
                self.unwritten.insert(key.to_string(), stored);
            } else {
                self.unwritten.remove(&*key);
            }
        }
    }

    /// The digest of what the store was last seen to have for `key`.
    pub(super) fn seen(&self, key: &str) -> Option<Digest> {
        self.faults.get(key).map(|it| it.0).or_else(|| self.rows.get(key)?.stored)
    }

    /// Takes note of what the store has for `key`, which `is_recent` if it is known to have been written
    /// since the latest reading. Says whether that is in force.
    pub(super) fn merge(
        &mut self,
        key: &str,
        stored: Option<(Entry<T>, Digest)>,
        is_recent: bool,
    ) -> bool {
        self.note_stored(key, stored.as_ref().map(|it| it.1));
        let own = self.version(key);
        let is_current = stored.as_ref().map(|(entry, _)| entry.version) >= own;
        if !is_current {
            self.unwritten.insert(key.into(), None);
            return false;
        }
        // One that has only been put back keeps its end, which no clock has a part in.
        let is_same =
            |entry: &Entry<T>| own == Some(entry.version) && self.rows[key].record == entry.record;
        if let Some((entry, digest)) = stored.filter(|(entry, _)| !is_same(entry)) {
            let since = self.read_at.filter(|_| is_recent || self.get(key).is_some());
            let age = since.map_or(NEVER, |it| it.elapsed().as_millis() as u64);
            self.replace(key, Some(self.row_of(entry, age, Some(digest))));
        }
        self.unwritten.remove(key);
        true
    }

    /// Takes another process's entry, which the store may lack. Says whether it is news.
    pub(super) fn take(&mut self, key: &str, entry: Entry<T>) -> bool {
        let is_news = Some(entry.version) > self.version(key);
        if is_news {
            let Row { version, end, record, .. } = self.row_of(entry, 0, None);
            self.write(key, version, end, record);
        }
        is_news
    }

    pub(super) fn note_stored(&mut self, key: &str, digest: Option<Digest>) {
        self.faults.remove(key);
        if let Some(row) = self.rows.get_mut(key) {
            row.stored = digest;
        }
    }

    /// The clock is believed only as far as it fits an entry that was written within this `age`.
    fn row_of(&self, entry: Entry<T>, age: u64, stored: Option<Digest>) -> Row<T> {
        let Entry { version, end, record, left } = entry;
        let by_clock = end.saturating_sub((self.wall)() / 1000);
        match left.map_or(by_clock, |left| by_clock.clamp(left.saturating_sub(age), left)) {
            _ if end == NEVER => Row { version, end, record, stored },
            // In case it is this clock that is wrong, the record is left in the store for a while, and
            // outranks what stands for it here.
            0 => Row {
                version: version.saturating_sub(record.is_some().into()),
                end: self.now() + REMOVAL_TIME,
                record: None,
                stored,
            },
            left => Row { version, end: self.now().saturating_add(left), record, stored },
        }
    }

    pub(super) fn entry(&self, key: &str) -> Option<Entry<T>> {
        let Row { version, end, ref record, .. } = *self.rows.get(key)?;
        let left = (end != NEVER).then(|| end.saturating_sub(self.now()));
        let end = left.map_or(NEVER, |left| ((self.wall)() / 1000).saturating_add(left));
        Some(Entry { version, end, record: record.clone(), left })
    }

    /// The keys for which a store with this index has something else than it was last seen to.
    pub(super) fn differing(&self, index: &HashMap<String, Digest>) -> HashSet<String> {
        let changed = index.iter().filter(|(key, digest)| self.seen(key) != Some(**digest));
        let known = self.rows.keys().map(|key| &**key).chain(self.faults.keys().map(|key| &**key));
        let lacking = known.filter(|key| !index.contains_key(*key));
        changed.map(|(key, _)| key.as_str()).chain(lacking).map(str::to_owned).collect()
    }

    /// The next key that the store must be given or be rid of, and what it is taken to have for it.
    pub(super) fn next_unwritten(&mut self) -> Option<(String, Option<Digest>)> {
        let (key, of_forgotten) = self.unwritten.pop_first()?;
        let over = if self.rows.contains_key(&*key) { self.seen(&key) } else { of_forgotten };
        self.being_written.push(key.clone());
        Some((key, over))
    }

    pub(super) fn write_again(&mut self, key: String, over: Option<Digest>) {
        self.unwritten.entry(key).or_insert(over);
    }

    pub(super) fn unwritten(&self) -> impl ExactSizeIterator<Item = &String> {
        self.unwritten.keys()
    }

    fn write(&mut self, key: &str, version: u64, end: u64, record: Option<Arc<T>>) {
        let stored = self.rows.get(key).and_then(|row| row.stored);
        self.replace(key, Some(Row { version, end, record, stored }));
        self.unwritten.insert(key.into(), None);
    }

    fn replace(&mut self, key: &str, row: Option<Row<T>>) {
        let former = self.rows.remove_entry(key);
        if let Some((key, row)) = &former {
            self.ends_of(row).remove(&(row.end, row.version, Arc::clone(key)));
        }
        let before = former.and_then(|(_, row)| row.record);
        let after = row.as_ref().and_then(|row| row.record.clone());
        if let Some(row) = row {
            let key = Arc::<str>::from(key);
            self.ends_of(&row).insert((row.end, row.version, Arc::clone(&key)));
            self.rows.insert(key, row);
        }
        if before != after {
            let change = Change { before, after };
            self.observers.iter().for_each(|observer| observer(&change));
        }
    }

    fn ends_of(&mut self, row: &Row<T>) -> &mut BTreeSet<(u64, u64, Arc<str>)> {
        if row.record.is_some() { &mut self.record_ends } else { &mut self.removal_ends }
    }
}
