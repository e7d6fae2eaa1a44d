//! Groups, users and floor keys, from files and from the cluster's store.
//!
//! One thread follows the files and another the store. Plain lookups are answered from memory; the
//! `async` ones may also wait briefly for the store.
//!
//! This crate is internal to `mcptt`: its items may change in any release.

mod catalogue;
mod files;
mod shared;
mod state;
mod users;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mcptt_cluster::Process;
use mcptt_cluster::membership::View;
use mcptt_cluster::store::{Store, StoreError};
use mcptt_documents::{Group, Identity};
use mcptt_wire::srtcp::MasterKey;
use prometheus::Registry;
use tokio::sync::watch;

pub use self::catalogue::{Entry, Source};
pub use self::files::BadFile;
use self::files::Files;
use self::shared::Handle;
pub use self::shared::{ChangeError, Stored};
use self::state::State;
pub use self::users::User;

const MAX_GROUPS: usize = 20_000;
/// How often the files and the store are looked at.
const POLL_EVERY: Duration = Duration::from_millis(500);

/// The files to follow.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sources {
    /// A directory of group documents.
    pub groups: Option<PathBuf>,
    /// The users file.
    pub users: Option<PathBuf>,
}

impl Sources {
    /// Whether a server can start on these. A bad group document is no reason not to.
    pub fn check(&self) -> Result<(), String> {
        files::check(self)
    }
}

/// One gateway's view of the groups and users. Its threads end when the last clone is dropped.
#[derive(Clone)]
pub struct Directory {
    state: Arc<State>,
    store: Arc<dyn Store>,
    follower: Handle,
}

impl Directory {
    /// Reads the files, and from then on follows them and the store.
    pub fn start(
        sources: Sources,
        gateway: Process,
        store: Arc<dyn Store>,
        membership: watch::Receiver<View>,
        registry: &Registry,
    ) -> Result<Self, String> {
        sources.check()?;
        let state = Arc::new(State::new(registry));
        let (publish, own) = watch::channel(Arc::default());
        let no_thread = |error| format!("cannot start the directory's threads: {error}");
        Files::start(sources, state.clone(), publish).map_err(no_thread)?;
        let follower = Handle::start(gateway, store.clone(), state.clone(), membership, own)
            .map_err(no_thread)?;
        Ok(Self { state, store, follower })
    }

    /// A group. One that is not in memory is looked for in the store, for at most two seconds.
    pub async fn group(&self, id: &Identity) -> Option<Arc<Group>> {
        if let Some(group) = self.known_group(id) {
            return Some(group);
        }
        self.follower.catch_up().await;
        self.known_group(id)
    }

    /// A group, if it is in memory.
    pub fn known_group(&self, id: &Identity) -> Option<Arc<Group>> {
        self.state.catalogue.read().get(id).map(|entry| entry.group)
    }

    /// The groups in memory whose ID has this user part, in order of ID.
    pub fn groups_named(&self, user_part: &str) -> Vec<Arc<Group>> {
        self.state.catalogue.read().named(user_part)
    }

    /// Whether any user has a password.
    pub fn has_logins(&self) -> bool {
        self.state.users.read().has_passwords
    }

    /// A user, by its MCPTT ID or its public identity.
    pub fn user(&self, id: &Identity) -> Option<Arc<User>> {
        self.state.users.read().by_identity.get(id).cloned()
    }

    /// Whether `user` may act as `alias`. One for whom the users file lists no aliases may take any
    /// that the file does not give to another.
    pub fn may_act_as(&self, user: &Identity, alias: &Identity) -> bool {
        let users = self.state.users.read();
        match users.by_identity.get(user).and_then(|user| user.functional_aliases.as_ref()) {
            Some(own) => own.contains(alias),
            None => {
                let is_another =
                    users.by_identity.get(alias).is_some_and(|other| other.id != *user);
                !is_another && !users.aliases.contains(alias)
            }
        }
    }

    /// A user, by its login. It may have no password.
    pub fn login(&self, name: &str) -> Option<Arc<User>> {
        self.state.users.read().by_login.get(name).cloned()
    }

    /// The floor key of an MCPTT ID: the API's, or else the users file's. Without the store, it is
    /// an error to know of neither, since one may have been set.
    pub async fn floor_key(&self, id: &Identity) -> Result<Option<MasterKey>, StoreError> {
        let stored = shared::stored_key(&*self.store, id).await;
        let remembered = || self.state.keys.read().get(id).cloned();
        let filed = || self.user(id).and_then(|user| user.floor_key.clone());
        match stored {
            Ok(Some(key_or_deleted)) => Ok(key_or_deleted.or_else(filed)),
            // The store may have lost it, and not have been refilled yet.
            Ok(None) => Ok(remembered().or_else(filed)),
            Err(error) => remembered().or_else(filed).map(Some).ok_or(error),
        }
    }

    /// A group and its source, as the store has it now if that can be reached.
    pub async fn entry(&self, id: &Identity) -> Option<Entry> {
        self.follower.catch_up().await;
        self.state.catalogue.read().get(id)
    }

    /// The same for up to `limit` groups in order of ID, from after `after`.
    pub async fn entries(&self, after: Option<&Identity>, limit: usize) -> Vec<Entry> {
        self.follower.catch_up().await;
        self.state.catalogue.read().page(after, limit)
    }

    /// This gateway's files that cannot be used as they are.
    pub fn bad_files(&self) -> Arc<[BadFile]> {
        self.state.bad_files.read().clone()
    }

    /// Stores a group's document for the whole cluster. Only `replace` changes one that is there.
    pub async fn put_group(
        &self,
        id: Identity,
        document: Bytes,
        replace: bool,
    ) -> Result<(Arc<Group>, Stored), ChangeError> {
        self.follower.ask(|reply| shared::Change::PutGroup(id, document, replace, reply)).await
    }

    /// Removes what [`put_group`](Self::put_group) stored.
    pub async fn delete_group(&self, id: Identity) -> Result<(), ChangeError> {
        self.follower.ask(|reply| shared::Change::DeleteGroup(id, reply)).await
    }

    /// Stores a floor key for the whole cluster. Only `replace` changes one that is there.
    pub async fn put_floor_key(
        &self,
        id: Identity,
        key: MasterKey,
        replace: bool,
    ) -> Result<Stored, ChangeError> {
        self.follower.ask(|reply| shared::Change::PutKey(id, key, replace, reply)).await
    }

    /// Removes what [`put_floor_key`](Self::put_floor_key) stored.
    pub async fn delete_floor_key(&self, id: Identity) -> Result<(), ChangeError> {
        self.follower.ask(|reply| shared::Change::DeleteKey(id, reply)).await
    }
}
