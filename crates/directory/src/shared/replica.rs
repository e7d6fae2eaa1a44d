//! This gateway's copy of a table that the API writes.
//!
//! Each record has a revision, and a deletion is a record too. So a record that the store lacks, or
//! has in an earlier revision, was lost there and not deleted, and whoever remembers it puts it
//! back. That mends an emptied store and a failover to a replica that lagged alike.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use mcptt_cluster::codec;
use mcptt_cluster::store::{Put, Records, StoreError, Table};
use mcptt_documents::{Group, Identity};
use mcptt_wire::srtcp::MasterKey;
use tracing::{info, warn};

use super::format::{Value, revision_and_content};
use super::{ChangeError, Stored};
use crate::state::State;
use crate::{MAX_GROUPS, Source};

const MAX_KEYS: usize = 50_000;
/// How many deletions are remembered.
pub(super) const MAX_DELETIONS: usize = 10_000;

/// What a table holds.
pub(super) trait Content: Clone + PartialEq {
    const TABLE: Table;
    const NOUN: &str;
    const LIMIT: usize;

    fn read(id: &Identity, content: &[u8]) -> Result<Self, String>;
    fn has_room(state: &State, id: &Identity) -> bool;
    /// Makes it what lookups find.
    fn show(state: &State, id: &Identity, content: Option<Self>);
}

impl Content for Arc<Group> {
    const TABLE: Table = Table::Groups;
    const NOUN: &str = "group";
    const LIMIT: usize = MAX_GROUPS;

    fn read(id: &Identity, content: &[u8]) -> Result<Self, String> {
        Group::parse_as(id, content).map(Arc::new).map_err(|error| error.to_string())
    }

    fn has_room(state: &State, id: &Identity) -> bool {
        state.catalogue.read().has_room_for(id)
    }

    fn show(state: &State, id: &Identity, content: Option<Self>) {
        match content {
            Some(group) => state.catalogue.write().insert(Source::Api, group),
            None => state.catalogue.write().remove(&Source::Api, id),
        }
    }
}

impl Content for MasterKey {
    const TABLE: Table = Table::Keys;
    const NOUN: &str = "floor key";
    const LIMIT: usize = MAX_KEYS;

    fn read(_: &Identity, content: &[u8]) -> Result<Self, String> {
        codec::decode(content).map_err(|error| error.to_string())
    }

    fn has_room(state: &State, id: &Identity) -> bool {
        let keys = state.keys.read();
        keys.len() < MAX_KEYS || keys.contains_key(id)
    }

    fn show(state: &State, id: &Identity, content: Option<Self>) {
        match content {
            Some(key) => state.keys.write().insert(id.clone(), key),
            None => state.keys.write().remove(id),
        };
    }
}

/// A stored record's revision, and its content unless it is a deletion.
pub(super) fn read<T: Content>(id: &Identity, stored: &[u8]) -> Result<(u64, Option<T>), String> {
    let (revision, content) = revision_and_content(stored)?;
    Ok((revision, (!content.is_empty()).then(|| T::read(id, content)).transpose()?))
}

struct Record<T> {
    revision: u64,
    value: Value,
    content: Option<T>,
    /// A later release may have written it, so it is kept, and the content before it stays in force.
    unreadable: bool,
}

pub(super) struct Replica<T> {
    state: Arc<State>,
    records: BTreeMap<Identity, Record<T>>,
    /// Of the index that these agree with.
    stamp: String,
}

impl<T: Content> Replica<T> {
    pub(super) fn new(state: Arc<State>) -> Self {
        Self { state, records: BTreeMap::new(), stamp: String::new() }
    }

    /// Takes what is newer in the store, and puts back what is newer here.
    pub(super) async fn sync(&mut self, store: &dyn Records) -> Result<(), StoreError> {
        let Some(index) = store.index(T::TABLE, &self.stamp).await? else { return Ok(()) };
        self.stamp.clear();
        let differs = |(id, record): &(&Identity, &Record<T>)| {
            index.digests.get(id.as_str()) != Some(&record.value.digest)
        };
        let mut ids: Vec<_> =
            self.records.iter().filter(differs).map(|(id, _)| id.clone()).collect();
        let stored = index.digests.keys().filter_map(|key| key.parse::<Identity>().ok());
        ids.extend(stored.filter(|id| !self.records.contains_key(id)));
        let mut restored = 0;
        for id in ids {
            restored += usize::from(self.reconcile(store, &id).await?);
        }
        if restored > 0 {
            info!(restored, "put back {}s that the store had lost", T::NOUN);
        }
        // After a write of ours, an emptied store could look like the index that we started from.
        if !self.forget_old_deletions(store).await? && restored == 0 {
            self.stamp = index.stamp;
        }
        Ok(())
    }

    /// Makes one record the same here and there, and says whether it was the store that changed.
    async fn reconcile(&mut self, store: &dyn Records, id: &Identity) -> Result<bool, StoreError> {
        let stored = store.get(T::TABLE, id.as_str()).await?;
        let how = if stored.is_some() { Put::Always } else { Put::IfAbsent };
        if stored.is_some_and(|stored| self.accept(id, stored)) {
            return Ok(false);
        }
        let Some(record) = self.records.get(id) else { return Ok(false) };
        self.stamp.clear();
        store.put(T::TABLE, id.as_str(), &record.value.bytes, how).await?;
        Ok(true)
    }

    /// Takes what the store has, unless what is here is newer.
    fn accept(&mut self, id: &Identity, stored: Bytes) -> bool {
        let (value, known) = (Value::new(stored), self.records.get(id));
        let revision = revision_and_content(&value.bytes).ok().map(|(revision, _)| revision);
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
        let record = match read(id, &value.bytes) {
            Ok((revision, content)) => Record { revision, value, content, unreadable: false },
            Err(why) => {
                warn!(%id, "cannot read a stored {}: {why}", T::NOUN);
                let revision = revision.or(known.map(|it| it.revision)).unwrap_or(0);
                let content = known.and_then(|it| it.content.clone());
                Record { revision, value, content, unreadable: true }
            }
        };
        self.keep(id, record);
        true
    }

    fn keep(&mut self, id: &Identity, record: Record<T>) {
        T::show(&self.state, id, record.content.clone());
        self.records.insert(id.clone(), record);
    }

    async fn forget_old_deletions(&mut self, store: &dyn Records) -> Result<bool, StoreError> {
        let deleted = self.records.iter().filter(|(_, it)| !it.exists());
        let mut deleted: Vec<_> = deleted.map(|(id, it)| (it.revision, id.clone())).collect();
        deleted.sort();
        deleted.truncate(deleted.len().saturating_sub(MAX_DELETIONS));
        for (_, id) in &deleted {
            store.remove(T::TABLE, id.as_str()).await?;
            self.records.remove(id);
        }
        Ok(!deleted.is_empty())
    }

    /// Stores `content`, whose stored form is `bytes`.
    pub(super) async fn put(
        &mut self,
        store: &dyn Records,
        id: &Identity,
        (content, bytes): (T, &[u8]),
        replace: bool,
    ) -> Result<Stored, ChangeError> {
        self.reconcile(store, id).await?;
        loop {
            let outcome = match self.records.get(id).filter(|it| it.exists()) {
                Some(it) if !it.unreadable && it.content.as_ref() == Some(&content) => {
                    return Ok(Stored::Same);
                }
                Some(_) if replace => Stored::Replaced,
                Some(_) => return Err(ChangeError::Different(T::NOUN)),
                None if T::has_room(&self.state, id) => Stored::New,
                None => return Err(ChangeError::Full(T::LIMIT, T::NOUN)),
            };
            if self.write(store, id, Some(content.clone()), bytes).await? {
                return Ok(outcome);
            }
        }
    }

    /// Says whether there was something to delete.
    pub(super) async fn delete(
        &mut self,
        store: &dyn Records,
        id: &Identity,
    ) -> Result<bool, StoreError> {
        self.reconcile(store, id).await?;
        Ok(self.records.get(id).is_some_and(Record::exists)
            && self.write(store, id, None, &[]).await?)
    }

    /// Writes the next revision. A first one fails if another gateway has got there since, whose
    /// record is then known here. Of two later ones at once, the higher revision wins.
    async fn write(
        &mut self,
        store: &dyn Records,
        id: &Identity,
        content: Option<T>,
        bytes: &[u8],
    ) -> Result<bool, StoreError> {
        let last = self.records.get(id).map(|record| record.revision);
        // The clock orders revisions that were made without knowing of each other.
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
        let revision = last.map_or(0, |last| last.saturating_add(1)).max(now as u64);
        let value = Value::revised(revision, bytes);
        let how = if last.is_some() { Put::Always } else { Put::IfAbsent };
        self.stamp.clear();
        match store.put(T::TABLE, id.as_str(), &value.bytes, how).await? {
            Some(theirs) if last.is_none() => {
                self.accept(id, theirs);
                Ok(false)
            }
            _ => {
                self.keep(id, Record { revision, value, content, unreadable: false });
                Ok(true)
            }
        }
    }
}

impl<T> Record<T> {
    fn exists(&self) -> bool {
        self.content.is_some() || self.unreadable
    }
}
