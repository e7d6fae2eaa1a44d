//! Changes that are acknowledged: made in the store first, all together, and only over what was read.

use std::sync::Arc;

use super::{Entry, Envelope, Record, Table};
use crate::store::{Digest, Guard, Store, StoreError, Write};

/// Changes to records that do not expire, in any tables.
#[derive(Default)]
pub struct Transaction {
    guards: Vec<Guard>,
    writes: Vec<Write>,
    /// Each puts one of them in force here.
    effects: Vec<Box<dyn FnOnce() + Send>>,
}

impl Transaction {
    /// Brings `table` up to date. The transaction fails if that changes again before it is committed.
    pub async fn read<T: Record>(&mut self, table: &Table<T>) -> Result<(), StoreError> {
        self.guards.push((T::TABLE, table.read().await?));
        Ok(())
    }

    /// Keeps a record in a table that has been read, in place of any that has its key.
    pub fn put<T: Record>(&mut self, table: &Table<T>, record: Arc<T>) {
        let key = record.key();
        if table.get(&key).as_ref() != Some(&record) || table.check_readable(Some(&key)).is_err() {
            self.write(table, key, Some(record));
        }
    }

    /// Says whether there is something to remove.
    pub fn remove<T: Record>(&mut self, table: &Table<T>, key: &str) -> bool {
        let exists = table.has(key);
        if exists {
            self.write(table, key.into(), None);
        }
        exists
    }

    fn write<T: Record>(&mut self, table: &Table<T>, key: String, record: Option<Arc<T>>) {
        let version = table.rows().next_version(&key);
        self.copy(table, key, Entry::lasting(version, record));
    }

    /// Keeps an entry with the version that it had elsewhere, which must be above any here.
    pub fn copy<T: Record>(&mut self, table: &Table<T>, key: String, entry: Entry<T>) {
        let value = T::Envelope::close(&key, &entry, table.0.site.vault.as_ref());
        let (table, digest) = (table.clone(), Digest::of(&value));
        let write = Write { table: T::TABLE, key: key.clone(), value: Some(value), over: None };
        self.writes.push(write);
        self.effects.push(Box::new(move || {
            let mut rows = table.rows();
            rows.merge(&key, Some((entry, digest)), false);
            rows.unconfirmed.insert(key);
        }));
    }

    /// Makes all its changes, or says that it has made none since a table has changed.
    pub async fn commit(self, store: &dyn Store) -> Result<bool, StoreError> {
        let is_made = self.writes.is_empty()
            || store.write_records(&self.writes, &self.guards).await?.is_empty();
        self.effects.into_iter().filter(|_| is_made).for_each(|effect| effect());
        Ok(is_made)
    }
}
