//! A store that is slow, goes away, and forgets.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use mcptt_cluster::store::*;
use mcptt_proto::{CallId, Delta, Image, Process, ProcessId};
use parking_lot::Mutex;
use tokio::time::sleep;

pub(crate) struct Server {
    pub(crate) random: fastrand::Rng,
    pub(crate) data: Arc<MemoryStore>,
    /// Nobody can reach it.
    pub(crate) is_away: bool,
    /// The processes that cannot, even when it is there.
    pub(crate) cut: Vec<Process>,
}

/// The store as one process reaches it.
pub(crate) struct Client(pub(crate) Arc<Mutex<Server>>, pub(crate) Process);

impl Client {
    /// One way across the network, on which a request or its answer can be lost.
    async fn cross(&self) -> Result<Arc<MemoryStore>, StoreError> {
        let (delay, is_lost) = {
            let server = &mut *self.0.lock();
            (server.random.u64(0..4), server.is_away || server.cut.contains(&self.1))
        };
        sleep(Duration::from_millis(if is_lost { 1000 } else { delay })).await;
        (!is_lost).then(|| self.0.lock().data.clone()).ok_or(StoreError::Failed("timed out".into()))
    }
}

macro_rules! across {
    ($interface:ident { $($name:ident($($argument:ident: $type:ty),*) -> $answer:ty;)* } $($rest:tt)*) => {
        #[async_trait]
        impl $interface for Client {
            $(async fn $name(&self, $($argument: $type),*) -> Result<$answer, StoreError> {
                let answer = self.cross().await?.$name($($argument),*).await;
                self.cross().await.and(answer)
            })*
            $($rest)*
        }
    };
}

across! {
    Store {
        renew(lease: &Lease, time: Duration) -> Renewal;
        create(call: &CallId, by: &Process, on: &ProcessId, image: &Image) -> Creation;
        claim(call: &CallId, claim: &Claim) -> Claimed;
        write(call: &CallId, by: &Header, delta: &Delta) -> Written;
        delete(call: &CallId, by: &Header) -> Written;
        exists(call: &CallId) -> bool;
        list(after: Option<&CallId>, limit: usize) -> (Vec<Listing>, Option<CallId>);
        ended() -> Vec<(CallId, u64)>;
    }
}

across! {
    Records {
        get(table: TableName, keys: &[String]) -> Vec<Option<Bytes>>;
        write_records(writes: &[Write], guards: &[Guard]) -> Vec<usize>;
        index(table: TableName, known: &str) -> Option<Index>;
        changes(table: TableName, known: &str) -> Option<Changes>;
        former_contacts() -> Vec<(String, Bytes)>;
        reserve(key: &[u8; 32], at_least: u64, count: u32) -> u64;
    }

    fn volatility(&self) -> Option<&'static str> {
        None
    }
}
