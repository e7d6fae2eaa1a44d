//! Where leases and call records live: in Redis, or in memory for a single process.
//!
//! Each operation is atomic, and each that changes a record compares its [`FencingToken`] first.

mod disk;
mod memory;
mod records;
mod redis;
mod vault;

use std::time::Duration;

use async_trait::async_trait;

use mcptt_floor::GeneralState;
use serde::{Deserialize, Serialize};

pub use self::memory::MemoryStore;
pub use self::records::{Changes, Digest, Guard, Index, Records, TableName, Write, digest_of};
pub(crate) use self::records::{EMPTY_STAMP, random};
pub use self::redis::{RedisOptions, RedisStore};
pub use self::vault::Vault;
use mcptt_proto::{CallId, Delta, FencingToken, Image, Instance, Process, ProcessId};

/// How many ended calls are remembered, so that a late write cannot bring one back.
pub const TOMBSTONES: usize = 10_000;

/// A process's claim to be alive. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lease {
    /// Whose.
    pub process: Process,
    /// Where nodes dial it, if it is a gateway.
    pub link: Option<String>,
}

impl Lease {
    /// A restarted gateway replaces its old lease. Nodes may share a name.
    fn key(&self) -> String {
        match self.link {
            Some(_) => format!("gateway:{}", self.process.id),
            None => format!("node:{}", self.process.instance.0),
        }
    }
}

/// The answer to renewing a lease.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Renewal {
    /// Who held the lease until now.
    pub previous: Option<Instance>,
    /// All live leases, in a stable order.
    pub leases: Vec<Lease>,
    /// Changes when the store is reached by a new connection, and so may be another server.
    pub connection: u64,
}

/// Who holds a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    /// The owner's token.
    pub token: FencingToken,
    /// The owning node.
    pub owner: Process,
    /// The gateway that carries it.
    pub gateway: ProcessId,
    /// The run of that gateway which is known to have had the call. If that run no longer has it,
    /// the call has ended, whatever the store says.
    pub known_to: Option<Instance>,
}

impl Header {
    /// Whether the holder of `other` may no longer touch a record with this header.
    fn fences(&self, other: &Self) -> bool {
        self.token > other.token
            || self.token == other.token && self.owner.instance != other.owner.instance
    }
}

/// The answer to creating a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Creation {
    /// It is new, and the caller's with this token.
    New(FencingToken),
    /// It exists already.
    Exists(Header),
}

/// A bid for the next epoch of a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Claim {
    /// The latest token that the bidder knows of. The bid fails if someone has gone past it.
    pub after: FencingToken,
    /// The bidder.
    pub owner: Process,
    /// The gateway that is to carry the call.
    pub gateway: ProcessId,
    /// That gateway says that the call has no owner, so a later claim that never got there yields.
    pub orphaned: bool,
}

/// The answer to a [`Claim`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Claimed {
    /// The call is the bidder's. The snapshot and its age come with it, unless the store lost them.
    Won(Header, Option<(Image, Duration)>),
    /// Another node has it.
    Lost,
    /// It has ended.
    Ended,
}

/// The answer to a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Written {
    /// The store has it.
    Done,
    /// The store lacks the version that the change follows.
    NeedsWhole,
    /// The writer no longer owns the call.
    Fenced,
}

/// One line of the list of calls.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    /// Which call.
    pub call: CallId,
    /// Who holds it.
    pub header: Header,
    /// G's state at the latest write.
    pub state: GeneralState,
    /// How many participants it had then.
    pub participants: usize,
}

/// The store did not answer in time, or not sensibly. The operation may or may not have happened.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// It has no room for what was to be written.
    #[error("Redis is full: end some calls, or raise its maxmemory")]
    Full,
    /// For this reason.
    #[error("{0}")]
    Failed(String),
}

/// The operations. Each ends within a deadline.
#[async_trait]
pub trait Store: Records {
    /// Extends `lease` by `time`.
    async fn renew(&self, lease: &Lease, time: Duration) -> Result<Renewal, StoreError>;

    /// Makes the first record of a call, at epoch 1.
    async fn create(
        &self,
        call: &CallId,
        owner: &Process,
        gateway: &ProcessId,
        image: &Image,
    ) -> Result<Creation, StoreError>;

    /// Bids for a call.
    async fn claim(&self, call: &CallId, claim: &Claim) -> Result<Claimed, StoreError>;

    /// Stores a snapshot. A whole one also restores a record that was lost.
    async fn write(&self, call: &CallId, by: &Header, delta: &Delta)
    -> Result<Written, StoreError>;

    /// Removes a call for good.
    async fn delete(&self, call: &CallId, by: &Header) -> Result<Written, StoreError>;

    /// Whether a call has a record.
    async fn exists(&self, call: &CallId) -> Result<bool, StoreError>;

    /// Up to `limit` calls in order of ID, from after `after`, and where the next page starts.
    async fn list(
        &self,
        after: Option<&CallId>,
        limit: usize,
    ) -> Result<(Vec<Listing>, Option<CallId>), StoreError>;

    /// The latest calls to end, with their incarnations, the oldest first.
    async fn ended(&self) -> Result<Vec<(CallId, u64)>, StoreError>;
}
