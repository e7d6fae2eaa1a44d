//! What gateways share through the store: the API's groups and keys, and the groups in their files.

mod exchange;
mod follower;
mod format;
mod replica;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use bytes::Bytes;
use mcptt_cluster::Process;
use mcptt_cluster::membership::View;
use mcptt_cluster::store::{Store, StoreError, Table};
use mcptt_documents::{Group, Identity};
use mcptt_wire::srtcp::MasterKey;
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::time::timeout;

use self::follower::Follower;
pub(crate) use self::format::Document;
use crate::files::OwnGroups;
use crate::state::State;

/// The most changes that wait their turn. More are refused.
const MAX_WAITING: usize = 256;
/// How long a lookup waits for the store before it makes do with what is in memory.
const CATCH_UP_DEADLINE: Duration = Duration::from_secs(2);

/// What storing something did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored {
    /// There was none.
    New,
    /// It was there already.
    Same,
    /// It took the place of another.
    Replaced,
}

/// Why a group or key was not changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ChangeError {
    /// The document is wrong.
    #[error(transparent)]
    Invalid(#[from] mcptt_documents::Error),
    /// Another is stored under this ID.
    #[error("a different {0} is stored for this ID")]
    Different(&'static str),
    /// A file defines the group.
    #[error("this group is defined by {0}")]
    InFile(String),
    /// There is nothing to delete.
    #[error("no {0} is stored for this ID")]
    Missing(&'static str),
    /// The limit is reached.
    #[error("there may be at most {0} {1}s")]
    Full(usize, &'static str),
    /// Too many changes are waiting.
    #[error("too many changes are waiting")]
    Busy,
    /// The change may or may not have been made.
    #[error("the store is unavailable: {0}")]
    Store(#[from] StoreError),
}

type Reply<T> = oneshot::Sender<Result<T, ChangeError>>;

/// The booleans say whether to replace.
pub(crate) enum Change {
    PutGroup(Identity, Bytes, bool, Reply<(Arc<Group>, Stored)>),
    DeleteGroup(Identity, Reply<()>),
    PutKey(Identity, MasterKey, bool, Reply<Stored>),
    DeleteKey(Identity, Reply<()>),
}

/// Passes over the store, counted so that any number of lookups can wait for one.
#[derive(Default)]
struct Passes {
    wanted: Notify,
    /// How many have begun, and how many have ended.
    count: watch::Sender<(u64, u64)>,
}

#[derive(Clone)]
pub(crate) struct Handle {
    changes: mpsc::Sender<Change>,
    passes: Arc<Passes>,
}

impl Handle {
    pub(crate) fn start(
        me: Process,
        store: Arc<dyn Store>,
        state: Arc<State>,
        membership: watch::Receiver<View>,
        own: watch::Receiver<Arc<OwnGroups>>,
    ) -> io::Result<Self> {
        let (changes, inbox) = mpsc::channel(MAX_WAITING);
        let passes = Arc::<Passes>::default();
        let follower = Follower::new(me, state, membership, own, passes.clone());
        // A runtime cannot be dropped inside another, as it would be if the thread did not start.
        let run = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
            runtime
                .expect("a runtime without I/O needs nothing")
                .block_on(follower.run(&*store, inbox));
        };
        thread::Builder::new().name("directory".into()).spawn(run)?;
        Ok(Self { changes, passes })
    }

    /// Waits for a pass that begins after now.
    pub(crate) async fn catch_up(&self) {
        let mut count = self.passes.count.subscribe();
        let (begun, _) = *count.borrow();
        self.passes.wanted.notify_one();
        let _ = timeout(CATCH_UP_DEADLINE, count.wait_for(|(_, ended)| *ended > begun)).await;
    }

    pub(crate) async fn ask<T>(
        &self,
        change: impl FnOnce(Reply<T>) -> Change,
    ) -> Result<T, ChangeError> {
        let (reply, answer) = oneshot::channel();
        self.changes.try_send(change(reply)).map_err(|_| ChangeError::Busy)?;
        answer.await.unwrap_or(Err(ChangeError::Busy))
    }
}

/// The store's record of a key, if it has one: the key, unless it was deleted.
pub(crate) async fn stored_key(
    store: &dyn Store,
    id: &Identity,
) -> Result<Option<Option<MasterKey>>, StoreError> {
    let Some(stored) = store.records()?.get(Table::Keys, id.as_str()).await? else {
        return Ok(None);
    };
    let unreadable = |why| StoreError(format!("cannot read the floor key of {id}: {why}"));
    replica::read(id, &stored).map(|(_, key)| Some(key)).map_err(unreadable)
}
