//! This gateway's copy of a table that the API writes.
//!
//! Each record has a revision, and a deletion is a record too. So a record that the store lacks, or
//! has in an earlier revision, was lost there and not deleted, and whoever remembers it puts it
//! back. That mends an emptied store and a failover to a replica that lagged alike.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use mcptt_cluster::store::{Put, Records, StoreError, Vault};
use tracing::{error, info};

use super::content::Content;
use super::format::{self, Value};
use super::{ChangeError, Stored};
use crate::state::State;

/// How many deletions are remembered.
pub(super) const MAX_DELETIONS: usize = 10_000;

/// A stored record's content, unless it is a deletion.
pub(super) fn read<T: Content>(
    key: &str,
    stored: &[u8],
    vault: Option<&Vault>,
) -> Result<Option<T>, String> {
    let content = format::content(stored, (T::TABLE, key), vault)?;
    (!content.is_empty()).then(|| T::read(key, &content)).transpose()
}

/// What is to be stored under a key: the content, and its bytes.
pub(super) type Draft<T> = (String, T, Bytes);

struct Record<T> {
    revision: u64,
    value: Value,
    content: Option<T>,
    /// Why it cannot be read. It is kept, and the content before it stays in force.
    fault: Option<String>,
}

impl<T> Record<T> {
    fn exists(&self) -> bool {
        self.content.is_some() || self.fault.is_some()
    }
}

pub(super) struct Replica<T> {
    state: Arc<State>,
    vault: Option<Vault>,
    records: BTreeMap<String, Record<T>>,
    /// How many of them are deletions, and how many cannot be read.
    deletions: usize,
    unreadable: usize,
    /// Of the index that these agree with, but for those in `written`.
    stamp: String,
    /// What has been written since. A store that lost those writes would still have that stamp.
    written: BTreeSet<String>,
}

impl<T: Content> Replica<T> {
    pub(super) fn new(state: Arc<State>, vault: Option<Vault>) -> Self {
        Self {
            state,
            vault: vault.filter(|_| T::IS_SECRET),
            records: BTreeMap::new(),
            deletions: 0,
            unreadable: 0,
            stamp: String::new(),
            written: BTreeSet::new(),
        }
    }

    pub(super) fn get(&self, key: &str) -> Option<&T> {
        self.records.get(key)?.content.as_ref()
    }

    /// A record's content as it was given, if it has any.
    pub(super) fn bytes(&self, key: &str) -> Result<Option<Cow<'_, [u8]>>, ChangeError> {
        let Some(record) = self.records.get(key).filter(|it| it.exists()) else { return Ok(None) };
        let content = format::content(&record.value.bytes, (T::TABLE, key), self.vault.as_ref());
        let content = record.fault.clone().map_or(content, Err);
        content.map(Some).map_err(|why| {
            ChangeError::Unreadable(format!("the stored {} {key} cannot be read: {why}", T::NOUN))
        })
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &String> {
        self.records.keys()
    }

    pub(super) fn unreadable(&self) -> usize {
        self.unreadable
    }

    /// Checks that the limit leaves room for records with these keys.
    pub(super) fn check_room<'a>(
        &self,
        keys: impl Iterator<Item = &'a str>,
    ) -> Result<(), ChangeError> {
        let new = keys.filter(|key| !self.records.get(*key).is_some_and(Record::exists)).count();
        let fits = self.records.len() - self.deletions + new <= T::LIMIT;
        (fits || new == 0).then_some(()).ok_or(ChangeError::Full(T::LIMIT, T::NOUN))
    }

    /// Takes what is newer in the store, and puts back what is newer here.
    pub(super) async fn sync(&mut self, store: &dyn Records) -> Result<(), StoreError> {
        let (stamp, keys) = match store.changes(T::TABLE, &self.stamp).await? {
            Some(changes) => (changes.stamp, &changes.keys | &self.written),
            None => self.differences(store).await?,
        };
        let keys: Vec<_> = keys.into_iter().collect();
        let unreadable = self.unreadable;
        let lost = self.take(store, &keys).await?;
        if self.unreadable > unreadable {
            let example =
                keys.iter().find_map(|key| self.bytes(key).err()).map(|it| it.to_string());
            error!(records = self.unreadable, "{}", example.unwrap_or_default());
        }
        self.stamp = stamp;
        self.written.clone_from(&lost);
        if !lost.is_empty() {
            let rows: Vec<_> = lost
                .into_iter()
                .map(|key| (key.clone(), self.records[&key].value.bytes.clone()))
                .collect();
            store.put_many(T::TABLE, &rows).await?;
            info!(restored = rows.len(), "put back {}s that the store had lost", T::NOUN);
        }
        self.seal(store, &keys).await?;
        self.forget_old_deletions(store).await
    }

    /// The store's stamp, and the keys whose records are not the same there and here.
    async fn differences(
        &self,
        store: &dyn Records,
    ) -> Result<(String, BTreeSet<String>), StoreError> {
        let Some(index) = store.index(T::TABLE, &self.stamp).await? else {
            return Ok((self.stamp.clone(), self.written.clone()));
        };
        let known = self
            .records
            .iter()
            .filter(|(key, it)| index.digests.get(*key) != Some(&it.value.digest));
        let unknown = index.digests.keys().filter(|key| !self.records.contains_key(*key));
        Ok((index.stamp.clone(), known.map(|(key, _)| key).chain(unknown).cloned().collect()))
    }

    /// Takes these records from the store. Returns the keys of those that are newer here.
    async fn take(
        &mut self,
        store: &dyn Records,
        keys: &[String],
    ) -> Result<BTreeSet<String>, StoreError> {
        let values = store.get_many(T::TABLE, keys).await?;
        let mut lost = BTreeSet::new();
        for (key, stored) in keys.iter().zip(values) {
            if !stored.is_some_and(|stored| self.accept(key, stored))
                && self.records.contains_key(key)
            {
                lost.insert(key.clone());
            }
        }
        Ok(lost)
    }

    /// Takes what the store has, unless what is here is newer.
    fn accept(&mut self, key: &str, stored: Bytes) -> bool {
        let (value, known) = (Value::new(stored), self.records.get(key));
        let revision = format::revision(&value.bytes);
        match known {
            Some(known) if known.value.digest == value.digest => return true,
            // The digest settles a tie the same way on every gateway.
            Some(known)
                if revision.is_some_and(|it| {
                    (it, &value.digest) < (known.revision, &known.value.digest)
                }) =>
            {
                return false;
            }
            _ => {}
        }
        let (content, fault) = match read(key, &value.bytes, self.vault.as_ref()) {
            Ok(content) => (content, None),
            Err(why) => (known.and_then(|it| it.content.clone()), Some(why)),
        };
        let revision = revision.or(known.map(|it| it.revision)).unwrap_or(0);
        self.keep(key, Record { revision, value, content, fault });
        true
    }

    fn keep(&mut self, key: &str, record: Record<T>) {
        if record.fault.is_none() {
            T::show(&self.state, key, record.content.clone());
            self.state.announce_change();
        }
        self.deletions += usize::from(!record.exists());
        self.unreadable += usize::from(record.fault.is_some());
        if let Some(former) = self.records.insert(key.to_owned(), record) {
            self.deletions -= usize::from(!former.exists());
            self.unreadable -= usize::from(former.fault.is_some());
        }
    }

    /// Seals those of these records that were stored before there was this secret. Each gets only
    /// the next revision, so that a real change that is made meanwhile outranks it.
    async fn seal(&mut self, store: &dyn Records, keys: &[String]) -> Result<(), StoreError> {
        let sealed = |key: &String| {
            let (record, vault) = (self.records.get(key)?, self.vault.as_ref()?);
            format::needs_sealing(&record.value.bytes, (T::TABLE, key), vault).then_some(())?;
            let (content, bytes) = (record.content.clone()?, self.bytes(key).ok()??);
            Some((
                key.clone(),
                self.record(key, record.revision.saturating_add(1), Some(content), &bytes),
            ))
        };
        let records = keys.iter().filter_map(sealed).collect();
        self.write_all(store, records).await
    }

    async fn forget_old_deletions(&mut self, store: &dyn Records) -> Result<(), StoreError> {
        if self.deletions <= MAX_DELETIONS {
            return Ok(());
        }
        let deleted = self.records.iter().filter(|(_, it)| !it.exists());
        let mut deleted: Vec<_> = deleted.map(|(key, it)| (it.revision, key.clone())).collect();
        deleted.sort();
        for (_, key) in &deleted[..self.deletions - MAX_DELETIONS] {
            store.remove(T::TABLE, key).await?;
            self.records.remove(key);
            self.deletions -= 1;
            T::forget(&self.state, key);
        }
        Ok(())
    }

    /// Stores a draft. Only `replace` changes a different one that is there.
    pub(super) async fn put(
        &mut self,
        store: &dyn Records,
        (key, content, bytes): Draft<T>,
        replace: bool,
    ) -> Result<Stored, ChangeError> {
        self.sync(store).await?;
        loop {
            let outcome = match self.records.get(&key).filter(|it| it.exists()) {
                Some(it) if it.fault.is_none() && it.content.as_ref() == Some(&content) => {
                    Stored::Same
                }
                Some(_) if replace => Stored::Replaced,
                Some(_) => return Err(ChangeError::Different(T::NOUN)),
                None => self.check_room([&*key].into_iter()).map(|()| Stored::New)?,
            };
            // The same in other words is written, since those may have mended what was warned of.
            if self.has(&key, &bytes)
                || self.write(store, &key, Some(content.clone()), &bytes).await?
            {
                return Ok(outcome);
            }
        }
    }

    fn has(&self, key: &str, bytes: &[u8]) -> bool {
        self.bytes(key).is_ok_and(|kept| kept.as_deref() == Some(bytes))
    }

    /// Stores many, over whatever is there. The caller has synced, and has checked that there is room.
    pub(super) async fn put_all(
        &mut self,
        store: &dyn Records,
        drafts: Vec<Draft<T>>,
    ) -> Result<(), StoreError> {
        let changed = drafts.into_iter().filter(|(key, _, bytes)| !self.has(key, bytes));
        let records = changed.map(|(key, content, bytes)| {
            let record = self.record(&key, self.next_revision(&key), Some(content), &bytes);
            (key, record)
        });
        let records = records.collect();
        self.write_all(store, records).await
    }

    /// Says whether there was something to delete.
    pub(super) async fn delete(
        &mut self,
        store: &dyn Records,
        key: &str,
    ) -> Result<bool, StoreError> {
        self.sync(store).await?;
        Ok(self.records.get(key).is_some_and(Record::exists)
            && self.write(store, key, None, &[]).await?)
    }

    /// The clock orders revisions that were made without knowing of each other.
    fn next_revision(&self, key: &str) -> u64 {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
        self.records.get(key).map_or(0, |last| last.revision.saturating_add(1)).max(now as u64)
    }

    fn record(&self, key: &str, revision: u64, content: Option<T>, bytes: &[u8]) -> Record<T> {
        let value = match self.vault.as_ref().filter(|_| content.is_some()) {
            Some(vault) => Value::sealed(revision, bytes, (T::TABLE, key), vault),
            None => Value::revised(revision, bytes),
        };
        Record { revision, value, content, fault: None }
    }

    /// Writes the next revision. A first one fails if another gateway has got there since, whose
    /// record is then known here. Of two later ones at once, the higher revision wins.
    async fn write(
        &mut self,
        store: &dyn Records,
        key: &str,
        content: Option<T>,
        bytes: &[u8],
    ) -> Result<bool, StoreError> {
        let how = if self.records.contains_key(key) { Put::Always } else { Put::IfAbsent };
        let record = self.record(key, self.next_revision(key), content, bytes);
        self.written.insert(key.to_owned());
        match store.put(T::TABLE, key, &record.value.bytes, how).await? {
            Some(theirs) if how == Put::IfAbsent => {
                self.accept(key, theirs);
                Ok(false)
            }
            _ => {
                self.keep(key, record);
                Ok(true)
            }
        }
    }

    async fn write_all(
        &mut self,
        store: &dyn Records,
        records: Vec<(String, Record<T>)>,
    ) -> Result<(), StoreError> {
        if records.is_empty() {
            return Ok(());
        }
        let rows: Vec<_> =
            records.iter().map(|(key, it)| (key.clone(), it.value.bytes.clone())).collect();
        self.written.extend(rows.iter().map(|(key, _)| key.clone()));
        store.put_many(T::TABLE, &rows).await?;
        records.into_iter().for_each(|(key, record)| self.keep(&key, record));
        Ok(())
    }
}
