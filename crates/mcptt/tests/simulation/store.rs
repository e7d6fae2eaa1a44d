//! A store that is slow, goes away, and forgets.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use mcptt_cluster::store::*;
use mcptt_cluster::table::Tables;
use mcptt_proto::{CallId, Delta, Image, Process, ProcessId};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::sleep;

pub(crate) struct Server {
    pub(crate) random: fastrand::Rng,
    pub(crate) data: Arc<MemoryStore>,
    /// Rises when another server takes its place.
    pub(crate) connection: u64,
    /// The processes that cannot reach it.
    pub(crate) cut: BTreeSet<usize>,
    pub(crate) max_delay_ms: u64,
}

/// The store as one process reaches it.
pub(crate) struct Client(pub(crate) Arc<Mutex<Server>>, pub(crate) usize);

impl Client {
    pub(crate) fn tables(self) -> Tables {
        Tables::new(Handle::current(), Arc::new(self), None)
    }

    /// One way across the network, on which a request or its answer can be lost.
    async fn cross(&self) -> Result<Arc<MemoryStore>, StoreError> {
        let (delay, lost) = {
            let server = &mut *self.0.lock();
            (server.random.u64(0..=server.max_delay_ms), server.cut.contains(&self.1))
        };
        sleep(Duration::from_millis(if lost { 1000 } else { delay })).await;
        if lost {
            Err(StoreError::Failed("timed out".into()))
        } else {
            Ok(Arc::clone(&self.0.lock().data))
        }
    }

    async fn back<T>(&self, answer: Result<T, StoreError>) -> Result<T, StoreError> {
        self.cross().await.and(answer)
    }
}

#[async_trait]
impl Store for Client {
    async fn renew(&self, lease: &Lease, time: Duration) -> Result<Renewal, StoreError> {
        let renewal = self.cross().await?.renew(lease, time).await?;
        let connection = self.0.lock().connection;
        self.back(Ok(Renewal { connection, ..renewal })).await
    }

    async fn create(
        &self,
        call: &CallId,
        by: &Process,
        on: &ProcessId,
        image: &Image,
    ) -> Result<Creation, StoreError> {
        self.back(self.cross().await?.create(call, by, on, image).await).await
    }

    async fn claim(&self, call: &CallId, claim: &Claim) -> Result<Claimed, StoreError> {
        self.back(self.cross().await?.claim(call, claim).await).await
    }

    async fn write(
        &self,
        call: &CallId,
        by: &Header,
        delta: &Delta,
    ) -> Result<Written, StoreError> {
        self.back(self.cross().await?.write(call, by, delta).await).await
    }

    async fn delete(&self, call: &CallId, by: &Header) -> Result<Written, StoreError> {
        self.back(self.cross().await?.delete(call, by).await).await
    }

    async fn exists(&self, call: &CallId) -> Result<bool, StoreError> {
        self.back(self.cross().await?.exists(call).await).await
    }

    async fn list(
        &self,
        after: Option<&CallId>,
        limit: usize,
    ) -> Result<(Vec<Listing>, Option<CallId>), StoreError> {
        self.back(self.cross().await?.list(after, limit).await).await
    }

    async fn ended(&self) -> Result<Vec<(CallId, u64)>, StoreError> {
        self.back(self.cross().await?.ended().await).await
    }
}

#[async_trait]
impl Records for Client {
    async fn get(
        &self,
        table: TableName,
        keys: &[String],
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        self.back(self.cross().await?.get(table, keys).await).await
    }

    async fn write_records(
        &self,
        writes: &[Write],
        guards: &[Guard],
    ) -> Result<Vec<usize>, StoreError> {
        self.back(self.cross().await?.write_records(writes, guards).await).await
    }

    async fn index(&self, table: TableName, known: &str) -> Result<Option<Index>, StoreError> {
        self.back(self.cross().await?.index(table, known).await).await
    }

    async fn changes(&self, table: TableName, known: &str) -> Result<Option<Changes>, StoreError> {
        self.back(self.cross().await?.changes(table, known).await).await
    }

    async fn former_contacts(&self) -> Result<Vec<(String, Bytes)>, StoreError> {
        self.back(self.cross().await?.former_contacts().await).await
    }

    fn volatility(&self) -> Option<&'static str> {
        None
    }

    async fn reserve(&self, key: &[u8; 32], at_least: u64, count: u32) -> Result<u64, StoreError> {
        self.back(self.cross().await?.reserve(key, at_least, count).await).await
    }
}
