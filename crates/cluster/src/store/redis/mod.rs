//! The store of a cluster. Every change is a Lua script, so that it compares and writes atomically.

macro_rules! script {
    ($($file:literal),+) => { LazyLock::new(|| Script::new(concat!($(include_str!($file)),+))) };
}

mod address;
mod connection;
mod deployment;
mod record;
mod tables;

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use async_trait::async_trait;
use mcptt_host::complaints::Complaints;
use mcptt_host::metrics::Registrar;
use mcptt_proto::{CallId, Delta, FencingToken, Image, Process, ProcessId, codec};
use parking_lot::Mutex;
use prometheus::{Histogram, IntCounterVec, Registry};
use redis::{
    ClientTlsConfig, FromRedisValue, RedisError, Script, ScriptInvocation, TlsCertificates,
};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tracing::warn;

use self::address::Address;
use self::connection::{Connector, DEADLINE, Session};
use self::deployment::Deployment;
use super::{
    Claim, Claimed, Creation, Header, Lease, Listing, Renewal, Store, StoreError, TOMBSTONES,
    Vault, Written,
};

// A call's ID only ever follows a fixed prefix, so no ID can name another key.
const RECORD_PREFIX: &str = "mcptt:call:";
const INDEX: &str = "mcptt:calls";
const ENDED: &str = "mcptt:ended";
const LEASES: &str = "mcptt:leases";
const LEASE_ENDS: &str = "mcptt:lease-ends";
const DEPLOYMENT: &str = "mcptt:deployment";

/// The most operations sent and not yet answered: enough to keep Redis busy across a network.
const MAX_IN_FLIGHT: usize = 256;

static CREATE: LazyLock<Script> = script!("record.lua", "create.lua");
static CLAIM: LazyLock<Script> = script!("record.lua", "claim.lua");
static WRITE: LazyLock<Script> = script!("record.lua", "write.lua");
static DELETE: LazyLock<Script> = script!("record.lua", "delete.lua");
static LIST: LazyLock<Script> = script!("list.lua");
static RENEW: LazyLock<Script> = script!("renew.lua");
static EXISTS: LazyLock<Script> =
    LazyLock::new(|| Script::new("return redis.call('EXISTS', KEYS[1])"));
static LIST_ENDED: LazyLock<Script> =
    LazyLock::new(|| Script::new("return redis.call('ZRANGE', KEYS[1], 0, -1)"));
static TRIM_ENDED: LazyLock<Script> =
    LazyLock::new(|| Script::new("redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -33)"));

/// How a [`RedisStore`] connects, and what it keeps secret.
#[derive(Clone, Default)]
pub struct RedisOptions {
    /// The PEM certificates to trust in place of the system's.
    pub ca: Option<Vec<u8>>,
    /// The PEM certificate chain and key to show a Redis that asks for them.
    pub client_certificate: Option<(Vec<u8>, Vec<u8>)>,
    /// The cluster's secret. With it, a database that processes with another are using is refused.
    pub cluster_secret: Option<String>,
    /// Encrypts the floor keys and dialogs in calls' records.
    pub vault: Option<Vault>,
}

/// A store in Redis 6.2 or later.
pub struct RedisStore {
    connector: Connector,
    deployment: Deployment,
    vault: Option<Vault>,
    in_flight: Semaphore,
    complaints: Mutex<Complaints>,
    errors: IntCounterVec,
    duration: Histogram,
}

impl From<RedisError> for StoreError {
    fn from(error: RedisError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl RedisStore {
    /// A store at `url`. It connects when a lease is first renewed, and again whenever it must.
    pub fn new(url: &str, options: RedisOptions, registry: &Registry) -> Result<Self, StoreError> {
        let RedisOptions { ca: root_cert, client_certificate, cluster_secret, vault } = options;
        let client_tls = client_certificate
            .map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key });
        let has_any = client_tls.is_some() || root_cert.is_some();
        let address =
            Address::parse(url, has_any.then_some(TlsCertificates { client_tls, root_cert }))?;
        address.client(address.server.clone())?;
        let metrics = Registrar(registry);
        let operations = ["renew", "create", "claim", "write", "delete", "read"];
        Ok(Self {
            connector: Connector::new(address),
            deployment: Deployment::new(cluster_secret.as_deref()),
            vault,
            in_flight: Semaphore::new(MAX_IN_FLIGHT),
            complaints: Mutex::default(),
            errors: metrics.counters(
                "redis_errors_total",
                "Redis operations that failed or timed out.",
                "operation",
                operations,
            ),
            duration: metrics
                .seconds("redis_duration_seconds", "Time that call records take in Redis."),
        })
    }

    /// Ends, with the reason, if the database has turned out to be another deployment's.
    pub async fn refused(&self) -> StoreError {
        self.deployment.until_given_up().await
    }

    async fn run<T: FromRedisValue>(
        &self,
        name: &str,
        script: ScriptInvocation<'_>,
    ) -> Result<T, StoreError> {
        self.run_within(DEADLINE, name, script).await
    }

    /// Scripts are sent one by one, not pipelined: only then does the library recover from NOSCRIPT.
    async fn run_within<T: FromRedisValue>(
        &self,
        time: Duration,
        name: &str,
        script: ScriptInvocation<'_>,
    ) -> Result<T, StoreError> {
        let attempt = async {
            let mut session = self.connector.session()?;
            session.records.set_response_timeout(time);
            let _timer = self.duration.start_timer();
            let _permit = timeout(DEADLINE, self.in_flight.acquire())
                .await
                .map_err(|_| StoreError::Failed("too many Redis operations are waiting".into()))?;
            let answer = script.invoke_async(&mut session.records).await;
            answer.inspect(|_| session.note_answer()).map_err(|it| self.handle_error(&session, it))
        };
        attempt.await.inspect_err(|_| self.errors.with_label_values(&[name]).inc())
    }

    fn handle_error(&self, session: &Session, error: RedisError) -> StoreError {
        let why = match error.code() {
            Some("OOM") => StoreError::Full,
            _ => StoreError::Failed(error.to_string()),
        };
        if error.code().is_some() {
            session.note_answer();
        }
        let is_dead =
            error.is_connection_dropped() || error.is_unrecoverable_error() || session.is_silent();
        if is_dead {
            self.connector.discard(session.number);
        }
        if self.complaints.lock().is_news(&why.to_string()) {
            warn!(error = %why, reconnecting = is_dead, "a Redis operation has failed");
        }
        why
    }

    /// Finds out that the connection for records is dead before a call needs it.
    async fn probe(&self, mut session: Session) -> Result<(), StoreError> {
        if session.is_silent() {
            let pong = redis::cmd("PING").exec_async(&mut session.records).await;
            if let Some(error) = pong.err().filter(|error| error.code().is_none()) {
                return Err(self.handle_error(&session, error));
            }
            session.note_answer();
        }
        Ok(())
    }

    async fn try_renew(&self, lease: &Lease, time: Duration) -> Result<Renewal, StoreError> {
        let mut session = self.connector.refresh().await?;
        let value = codec::encode(lease).map_err(|error| StoreError::Failed(error.to_string()))?;
        let mut script = RENEW.key(LEASES);
        script.key(LEASE_ENDS).key(DEPLOYMENT);
        script.arg(lease.key()).arg(&*value).arg(time.as_millis().to_string());
        script.arg(&self.deployment.mark).arg(self.deployment.is_established());
        let probe = self.probe(session.clone());
        let (answer, probed) = tokio::join!(script.invoke_async(&mut session.leases), probe);
        let answer: Option<(Option<Vec<u8>>, Vec<_>)> =
            answer.inspect_err(|_| self.connector.discard(session.number))?;
        let Some((previous, all)) = answer else {
            // Or this process could still write to it.
            self.connector.discard(session.number);
            return Err(self.deployment.note_refusal());
        };
        self.deployment.note_admission();
        probed?;
        // A lease that this release cannot read belongs to a process that it cannot link to either.
        let read = |value: Vec<u8>| codec::decode::<Lease>(&value).ok();
        let mut leases: Vec<_> = all.into_iter().filter_map(read).collect();
        leases.sort_by_cached_key(Lease::key);
        let previous = previous.and_then(read).map(|lease| lease.process.instance);
        Ok(Renewal { previous, leases, connection: session.number })
    }
}

fn on_record(script: &'static Script, call: &CallId, header: &Header) -> ScriptInvocation<'static> {
    let mut script = script.key(format!("{RECORD_PREFIX}{call}"));
    script.key(INDEX).key(ENDED).arg(call.as_str());
    record::put_header(&mut script, header);
    script
}

fn written(answer: &str) -> Written {
    match answer {
        "done" => Written::Done,
        "needs_whole" => Written::NeedsWhole,
        _ => Written::Fenced,
    }
}

fn unreadable(call: &CallId) -> StoreError {
    StoreError::Failed(format!(
        "the record of call {call} is not in a format that this release reads"
    ))
}

#[async_trait]
impl Store for RedisStore {
    async fn renew(&self, lease: &Lease, time: Duration) -> Result<Renewal, StoreError> {
        self.try_renew(lease, time).await.inspect_err(|_| {
            self.connector.distrust_sentinel();
            self.errors.with_label_values(&["renew"]).inc();
        })
    }

    async fn create(
        &self,
        call: &CallId,
        owner: &Process,
        gateway: &ProcessId,
        image: &Image,
    ) -> Result<Creation, StoreError> {
        let token = FencingToken { incarnation: 0, epoch: 1 };
        let header =
            Header { token, owner: owner.clone(), gateway: gateway.clone(), known_to: None };
        let mut script = on_record(&CREATE, call, &header);
        record::put_snapshot(&mut script, &Delta::Whole(image.clone()), self.vault.as_ref());
        let (new, values): (bool, Vec<Option<Vec<u8>>>) = match self.run("create", script).await {
            Err(error @ StoreError::Full) => {
                // The nodes remember ended calls too, so this is the one thing that can be spared.
                let _: Result<(), _> = self.run("delete", TRIM_ENDED.key(ENDED)).await;
                return Err(error);
            }
            answer => answer?,
        };
        let header = record::header(&values).ok_or_else(|| unreadable(call))?;
        Ok(if new { Creation::New(header.token) } else { Creation::Exists(header) })
    }

    async fn claim(&self, call: &CallId, claim: &Claim) -> Result<Claimed, StoreError> {
        let Claim { after, owner, gateway, orphaned } = claim.clone();
        let header = Header { token: after, owner, gateway, known_to: None };
        let mut script = on_record(&CLAIM, call, &header);
        script.arg(orphaned);
        let answer: Option<(u64, BTreeMap<String, Vec<u8>>)> = self.run("claim", script).await?;
        Ok(match answer {
            None => Claimed::Lost,
            Some((0, _)) => Claimed::Ended,
            Some((_, fields)) if fields.is_empty() => {
                Claimed::Won(Header { token: after.next(), ..header }, None)
            }
            Some((now, fields)) => {
                let (header, image, age) = record::whole(fields, now, self.vault.as_ref())
                    .ok_or_else(|| unreadable(call))?;
                Claimed::Won(header, Some((image, age)))
            }
        })
    }

    async fn write(
        &self,
        call: &CallId,
        by: &Header,
        delta: &Delta,
    ) -> Result<Written, StoreError> {
        let mut script = on_record(&WRITE, call, by);
        let base = match delta {
            Delta::Whole(_) => String::new(),
            Delta::Change { base, .. } => record::version_text(*base),
        };
        script.arg(base).arg(record::version_text(delta.version()));
        record::put_snapshot(&mut script, delta, self.vault.as_ref());
        Ok(written(&self.run::<String>("write", script).await?))
    }

    async fn delete(&self, call: &CallId, by: &Header) -> Result<Written, StoreError> {
        let mut script = on_record(&DELETE, call, by);
        script.arg(TOMBSTONES);
        Ok(written(&self.run::<String>("delete", script).await?))
    }

    async fn exists(&self, call: &CallId) -> Result<bool, StoreError> {
        self.run("read", EXISTS.key(format!("{RECORD_PREFIX}{call}"))).await
    }

    async fn list(
        &self,
        after: Option<&CallId>,
        limit: usize,
    ) -> Result<(Vec<Listing>, Option<CallId>), StoreError> {
        let mut script = LIST.key(INDEX);
        script.arg(after.map_or("-".to_owned(), |call| format!("({call}")));
        script.arg(limit + 1).arg(RECORD_PREFIX);
        let mut rows: Vec<(String, Vec<Option<Vec<u8>>>, usize)> = self.run("read", script).await?;
        let more = rows.len() > limit;
        rows.truncate(limit);
        let next = rows.last().filter(|_| more).and_then(|(call, ..)| call.parse().ok());
        let page = rows.iter().filter(|(.., size)| *size > 0).filter_map(|(call, values, size)| {
            let listing = record::listing(call, values, *size);
            if listing.is_none() {
                warn!(?call, "skipping a record that this release cannot read");
            }
            listing
        });
        Ok((page.collect(), next))
    }

    async fn ended(&self) -> Result<Vec<(CallId, u64)>, StoreError> {
        let tombstones: Vec<String> = self.run("read", LIST_ENDED.key(ENDED)).await?;
        let read = |tombstone: &String| {
            let (incarnation, call) = tombstone.split_once(':')?;
            Some((call.parse().ok()?, incarnation.parse().ok()?))
        };
        Ok(tombstones.iter().filter_map(read).collect())
    }
}
