//! Connections to the Redis master, which follow it when it moves.
//!
//! The library's `ConnectionManager` does not follow Sentinel, and a deposed master goes on taking
//! writes for some seconds. So the Sentinels are asked again at every lease renewal.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use mcptt_host::complaints::Complaints;
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, ConnectionInfo, InfoDict, RedisResult};
use tokio::time::Instant;
use tracing::{info, warn};

use super::address::Address;
use crate::store::StoreError;

/// How long any one operation may take.
pub(super) const DEADLINE: Duration = Duration::from_secs(1);
/// Short, since a silent Sentinel delays the lease renewal behind it.
const SENTINEL_DEADLINE: Duration = Duration::from_millis(300);

/// Connections to one server.
#[derive(Clone)]
pub(super) struct Session {
    /// Leases have their own, so that a backlog of snapshots cannot make a process look dead.
    pub(super) leases: MultiplexedConnection,
    pub(super) records: MultiplexedConnection,
    pub(super) number: u64,
    /// The server says that it has no append-only file.
    pub(super) is_volatile: bool,
    server: String,
    /// When `records` last answered.
    heard: Arc<Mutex<Instant>>,
}

impl Session {
    /// Whether `records` has answered nothing for as long as one operation may take. A firewall that
    /// forgets a connection closes neither end, so only this tells it from one that is busy.
    pub(super) fn is_silent(&self) -> bool {
        self.heard.lock().elapsed() >= DEADLINE
    }

    pub(super) fn note_answer(&self) {
        *self.heard.lock() = Instant::now();
    }
}

pub(super) struct Connector {
    address: Address,
    session: Mutex<(Option<Session>, u64)>,
    sentinel: Mutex<Option<MultiplexedConnection>>,
    next_sentinel: AtomicUsize,
    /// A server that takes connections and refuses leases is connected to five times a second.
    complaints: Mutex<Complaints>,
}

impl Connector {
    pub(super) fn new(address: Address) -> Self {
        Self {
            address,
            session: Mutex::default(),
            sentinel: Mutex::default(),
            next_sentinel: 0.into(),
            complaints: Mutex::default(),
        }
    }

    /// The present session. Only [`Self::refresh`] connects, so this fails at once while Redis is down.
    pub(super) fn session(&self) -> Result<Session, StoreError> {
        let session = self.session.lock().0.clone();
        session.ok_or_else(|| StoreError::Failed("not connected to Redis".into()))
    }

    /// Gives up session `number`, unless another has replaced it already.
    pub(super) fn discard(&self, number: u64) {
        self.session.lock().0.take_if(|session| session.number == number);
    }

    /// A session with the present master.
    pub(super) async fn refresh(&self) -> Result<Session, StoreError> {
        let master = self.master().await;
        let master = match (self.session(), master) {
            // Without a Sentinel's word, the master is taken to be where it was.
            (Ok(session), Err(_)) => return Ok(session),
            (Ok(session), Ok(master)) if session.server == master.addr().to_string() => {
                return Ok(session);
            }
            (_, master) => master?,
        };
        self.session.lock().0 = None;
        let server = master.addr().to_string();
        let leases = self.connect(master.clone(), DEADLINE).await?;
        let mut records = self.connect(master, DEADLINE).await?;
        let is_news = self.complaints.lock().is_news(&server);
        if is_news {
            info!(%server, "connected to Redis");
        }
        // An ACL may forbid this, and nothing depends on it.
        let facts: Option<InfoDict> = redis::cmd("INFO").query_async(&mut records).await.ok();
        let fact = |name| facts.as_ref()?.get::<String>(name);
        if let Some(policy) = fact("maxmemory_policy").filter(|it| is_news && it != "noeviction") {
            warn!(
                policy,
                "Redis may evict registrations, keys' counters and more when it is full: set its maxmemory-policy to noeviction"
            );
        }
        let is_volatile = fact("aof_enabled").is_some_and(|it| it == "0");
        let heard = Arc::new(Instant::now().into());
        let mut current = self.session.lock();
        current.1 += 1;
        let session = Session { leases, records, number: current.1, is_volatile, server, heard };
        Ok(current.0.insert(session).clone())
    }

    async fn master(&self) -> Result<ConnectionInfo, StoreError> {
        let Some((name, sentinels)) = &self.address.sentinels else {
            return Ok(self.address.server.clone());
        };
        let known = self.sentinel.lock().take();
        let mut sentinel = match known {
            Some(sentinel) => sentinel,
            None => {
                let next = self.next_sentinel.fetch_add(1, Ordering::Relaxed) % sentinels.len();
                self.connect(sentinels[next].clone(), SENTINEL_DEADLINE).await?
            }
        };
        let mut question = redis::cmd("SENTINEL");
        question.arg("get-master-addr-by-name").arg(name);
        let answer: Option<(String, u16)> = question.query_async(&mut sentinel).await?;
        let (host, port) =
            answer.ok_or_else(|| StoreError::Failed(format!("no Sentinel knows {name:?}")))?;
        *self.sentinel.lock() = Some(sentinel);
        Ok(self.address.server_at(host, port))
    }

    /// After a failure another Sentinel is asked, in case this one is cut off and out of date.
    pub(super) fn distrust_sentinel(&self) {
        *self.sentinel.lock() = None;
    }

    async fn connect(
        &self,
        info: ConnectionInfo,
        deadline: Duration,
    ) -> RedisResult<MultiplexedConnection> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(deadline))
            .set_response_timeout(Some(deadline));
        self.address.client(info)?.get_multiplexed_async_connection_with_config(&config).await
    }
}
