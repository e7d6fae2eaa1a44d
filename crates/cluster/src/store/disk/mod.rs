//! The store of `mcptt serve --data`: the one in memory, with its records also in a file.
//!
//! What was provisioned is on the disk before it is acknowledged. The counters of SRTCP indexes
//! are written behind, so that a slow or full disk stops no radio. Calls are not kept.

mod file;

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use mcptt_proto::{CallId, Delta, Image, Process, ProcessId};
use parking_lot::Mutex;

use self::file::{Entry, Writer};
use crate::store::*;

/// The others are made from files or from these at each start.
const KEPT: [TableName; 15] = [
    TableName::Groups,
    TableName::Keys,
    TableName::Users,
    TableName::Tokens,
    TableName::Devices,
    TableName::Told,
    TableName::Authorisations,
    TableName::Affiliations,
    TableName::Alerts,
    TableName::Locations,
    TableName::Subscriptions,
    TableName::Logins,
    TableName::LoginKeys,
    TableName::KnownDevices,
    TableName::Archives,
];
/// So many of the first of those are provisioned.
const PROVISIONED: usize = 4;
const COUNTERS: &str = "srtcp";
const COUNTER_TIME: Duration = Duration::from_secs(365 * 24 * 3600);

/// A store whose records outlast the process.
pub struct DiskStore {
    memory: MemoryStore,
    writer: Writer,
    /// How far the earlier runs took each key's counter, by its fingerprint in hexadecimal.
    marks: Mutex<HashMap<String, u64>>,
    former_contacts: Vec<(String, Bytes)>,
    /// Held for a write to a table that transactions guard, so that none comes between the disk and the
    /// memory. Each other table has only one writer.
    turn: tokio::sync::Mutex<()>,
}

impl DiskStore {
    /// Opens the store in `directory`, or makes one. It blocks while it reads the file.
    pub async fn open(directory: &Path) -> Result<Self, StoreError> {
        let (writer, entries) = Writer::open(directory).map_err(StoreError::Failed)?;
        let (mut marks, mut former_contacts, mut writes) = (HashMap::new(), Vec::new(), Vec::new());
        for Entry { table, key, value, .. } in entries {
            let value = value.unwrap_or_default();
            if let Some(table) = KEPT.into_iter().find(|it| it.name() == table) {
                writes.push(Write { table, key, value: Some(value), over: None });
            } else if let (COUNTERS, Some(mark)) = (table.as_str(), value.first_chunk()) {
                marks.insert(key, u64::from_be_bytes(*mark));
            } else if table == "contacts" {
                former_contacts.push((key, value));
            }
        }
        let memory = MemoryStore::default();
        memory.write_records(&writes, &[]).await?;
        Ok(Self { memory, writer, marks: marks.into(), former_contacts, turn: Default::default() })
    }
}

#[async_trait]
impl Records for DiskStore {
    async fn write_records(
        &self,
        writes: &[Write],
        guards: &[Guard],
    ) -> Result<Vec<usize>, StoreError> {
        let is_guarded = |it: &Write| {
            it.table == TableName::GroupFiles || KEPT[..PROVISIONED].contains(&it.table)
        };
        let _turn = if writes.iter().any(is_guarded) { Some(self.turn.lock().await) } else { None };
        let refused = self.memory.refused(writes, guards);
        let kept = writes
            .iter()
            .enumerate()
            .filter(|(at, it)| KEPT.contains(&it.table) && refused.binary_search(at).is_err());
        let entries: Vec<_> = kept
            .map(|(_, it)| Entry {
                table: it.table.name().into(),
                key: it.key.clone(),
                value: it.value.clone(),
                life: None,
            })
            .collect();
        if !entries.is_empty() {
            self.writer.write(entries).await?;
        }
        self.memory.write_records(writes, guards).await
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
        let value = Some(Bytes::copy_from_slice(&next));
        self.writer.write_behind(Entry {
            table: COUNTERS.into(),
            key,
            value,
            life: Some(COUNTER_TIME),
        });
        Ok(first)
    }

    async fn get(
        &self,
        table: TableName,
        keys: &[String],
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        self.memory.get(table, keys).await
    }

    async fn index(
        &self,
        table: TableName,
        known_stamp: &str,
    ) -> Result<Option<Index>, StoreError> {
        self.memory.index(table, known_stamp).await
    }

    async fn changes(
        &self,
        table: TableName,
        known_stamp: &str,
    ) -> Result<Option<Changes>, StoreError> {
        self.memory.changes(table, known_stamp).await
    }

    async fn former_contacts(&self) -> Result<Vec<(String, Bytes)>, StoreError> {
        Ok(self.former_contacts.clone())
    }

    fn volatility(&self) -> Option<&'static str> {
        None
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

    async fn ended(&self) -> Result<Vec<(CallId, u64)>, StoreError> {
        Ok(Vec::new())
    }
}
