//! The store of `mcptt serve --data`: the one in memory, with its records also in a file.
//!
//! What was provisioned is on the disk before it is acknowledged. Records that expire, and the counters
//! of SRTCP indexes, are written behind, so that a slow or full disk stops no radio. Calls are not kept.

mod file;

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use mcptt_proto::{CallId, Delta, Image, Process, ProcessId};
use parking_lot::Mutex;

use crate::store::*;
use self::file::{Entry, Writer};

/// The others are made from files or from these at each start.
const KEPT: [Table; 14] = [
    Table::Groups,
    Table::Keys,
    Table::Users,
    Table::Tokens,
    Table::Contacts,
    Table::Authorisations,
    Table::Affiliations,
    Table::Alerts,
    Table::Locations,
    Table::Subscriptions,
    Table::Logins,
    Table::LoginKeys,
    Table::KnownDevices,
    Table::Archives,
];
const COUNTERS: &str = "srtcp";
const COUNTER_TIME: Duration = Duration::from_secs(365 * 24 * 3600);

/// A store whose records outlast the process.
pub struct DiskStore {
    memory: MemoryStore,
    writer: Writer,
    /// How far the earlier runs took each key's counter, by its fingerprint in hexadecimal.
    marks: Mutex<HashMap<String, u64>>,
}

impl DiskStore {
    /// Opens the store in `directory`, or makes one. It blocks while it reads the file.
    pub async fn open(directory: &Path) -> Result<Self, StoreError> {
        let (writer, entries) = Writer::open(directory).map_err(StoreError)?;
        let (memory, mut marks) = (MemoryStore::default(), HashMap::new());
        for Entry { table, key, value, life } in entries {
            let value = value.unwrap_or_default();
            if let Some(table) = KEPT.into_iter().find(|it| it.name() == table) {
                memory.put(table, &key, &value, life.map_or(Put::Always, Put::For)).await?;
            } else if let (COUNTERS, Some(mark)) = (table.as_str(), value.first_chunk()) {
                marks.insert(key, u64::from_be_bytes(*mark));
            }
        }
        Ok(Self { memory, writer, marks: marks.into() })
    }

    async fn keep(&self, table: Table, entries: Vec<Entry>) -> Result<(), StoreError> {
        if KEPT.contains(&table) { self.writer.write(entries).await } else { Ok(()) }
    }
}

fn entry(table: &str, key: &str, value: Option<&[u8]>, life: Option<Duration>) -> Entry {
    Entry { table: table.into(), key: key.into(), value: value.map(Bytes::copy_from_slice), life }
}

/// One thread makes all the changes to a table that does not expire, so none can come between the
/// disk and the memory.
#[async_trait]
impl Records for DiskStore {
    async fn put(
        &self,
        table: Table,
        key: &str,
        value: &[u8],
        how: Put,
    ) -> Result<Option<Bytes>, StoreError> {
        match how {
            Put::For(life) => {
                self.writer.write_behind(entry(table.name(), key, Some(value), Some(life)))
            }
            Put::IfAbsent if self.get(table, key).await?.is_some() => {}
            _ => self.keep(table, vec![entry(table.name(), key, Some(value), None)]).await?,
        }
        self.memory.put(table, key, value, how).await
    }

    async fn put_many(&self, table: Table, rows: &[Row]) -> Result<(), StoreError> {
        let entries = rows.iter().map(|(key, value)| entry(table.name(), key, Some(value), None));
        self.keep(table, entries.collect()).await?;
        self.memory.put_many(table, rows).await
    }

    async fn remove(&self, table: Table, key: &str) -> Result<bool, StoreError> {
        self.keep(table, vec![entry(table.name(), key, None, None)]).await?;
        self.memory.remove(table, key).await
    }

    /// After a restart a counter jumps well past its mark, which covers a write that was lost.
    async fn reserve(
        &self,
        fingerprint: &[u8; 32],
        at_least: u64,
        count: u32,
    ) -> Result<u64, StoreError> {
        let key = hex::encode(fingerprint);
        let mark = self.marks.lock().remove(&key).unwrap_or(0);
        let first = self.memory.reserve(fingerprint, at_least.max(mark), count).await?;
        let next = first.saturating_add(count.into()).to_be_bytes();
        self.writer.write_behind(entry(COUNTERS, &key, Some(&next), Some(COUNTER_TIME)));
        Ok(first)
    }

    async fn get(&self, table: Table, key: &str) -> Result<Option<Bytes>, StoreError> {
        self.memory.get(table, key).await
    }

    async fn index(&self, table: Table, known_stamp: &str) -> Result<Option<Index>, StoreError> {
        self.memory.index(table, known_stamp).await
    }

    async fn changes(
        &self,
        table: Table,
        known_stamp: &str,
    ) -> Result<Option<Changes>, StoreError> {
        self.memory.changes(table, known_stamp).await
    }

    async fn expiring(&self, table: Table) -> Result<Vec<Row>, StoreError> {
        self.memory.expiring(table).await
    }
}

#[async_trait]
impl Store for DiskStore {
    async fn renew(&self, lease: &Lease, time: Duration) -> Result<Renewal, StoreError> {
        self.memory.renew(lease, time).await
    }

    async fn create(
        &self,
        call: &CallId,
        owner: &Process,
        gateway: &ProcessId,
        image: &Image,
    ) -> Result<Creation, StoreError> {
        self.memory.create(call, owner, gateway, image).await
    }

    async fn claim(&self, call: &CallId, claim: &Claim) -> Result<Claimed, StoreError> {
        self.memory.claim(call, claim).await
    }

    async fn write(
        &self,
        call: &CallId,
        by: &Header,
        delta: &Delta,
    ) -> Result<Written, StoreError> {
        self.memory.write(call, by, delta).await
    }

    async fn delete(&self, call: &CallId, by: &Header) -> Result<Written, StoreError> {
        self.memory.delete(call, by).await
    }

    async fn exists(&self, call: &CallId) -> Result<bool, StoreError> {
        self.memory.exists(call).await
    }

    async fn list(
        &self,
        after: Option<&CallId>,
        limit: usize,
    ) -> Result<(Vec<Listing>, Option<CallId>), StoreError> {
        self.memory.list(after, limit).await
    }

    fn records(&self) -> Result<&dyn Records, StoreError> {
        Ok(self)
    }
}
