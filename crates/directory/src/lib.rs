//! Groups, users, floor keys and API tokens, from files and from the cluster's store.
//!
//! One thread follows the files and another the store. Plain lookups are answered from memory; the
//! `async` ones may also wait briefly for the store.

mod catalogue;
mod changing;
mod files;
mod people;
mod shared;
mod state;
mod tokens;
mod users;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use mcptt_cluster::membership::View;
use mcptt_cluster::store::{Store, StoreError, Vault, digest_of};
use mcptt_documents::{Group, Identity, Warning};
use mcptt_proto::Process;
use mcptt_wire::srtcp::MasterKey;
use prometheus::Registry;
use tokio::sync::watch;

pub use self::catalogue::{Entry, Source};
pub use self::files::BadFile;
use self::files::Files;
pub use self::shared::{
    Backup, ChangeError, Imported, Inventory, MAX_BACKUP_BYTES, Stored, UserChange,
};
use self::shared::{Handle, Tables};
use self::state::State;
pub use self::tokens::{Role, TOKEN_PREFIX, Token};
pub use self::users::roster::{MAX_ROSTER_BYTES, RowNote};
pub use self::users::{Password, User, check_text};

const MAX_GROUPS: usize = 20_000;
/// How often the files and the store are looked at.
const POLL_EVERY: Duration = Duration::from_millis(500);

/// The files to follow, and how secrets are stored.
#[derive(Clone, Default)]
pub struct Sources {
    /// A directory of group documents.
    pub groups: Option<PathBuf>,
    /// The users file.
    pub users: Option<PathBuf>,
    /// The realm of the passwords that are set through this gateway.
    pub realm: String,
    /// Seals the users and floor keys that are stored.
    pub vault: Option<Vault>,
}

/// A user, and how it stands.
#[derive(Debug)]
pub struct UserEntry {
    /// The user.
    pub user: Arc<User>,
    /// It is in this gateway's users file.
    pub is_filed: bool,
    /// It has a floor key, of its own or set apart from it.
    pub has_floor_key: bool,
    /// Whether it has registered by SIP, on any gateway, if the store can say.
    pub is_registered: Option<bool>,
    /// The groups that it is a member of.
    pub groups: Vec<Identity>,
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
    vault: Option<Vault>,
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
        let (realm, vault) = (sources.realm.clone(), sources.vault.clone());
        Files::start(sources, state.clone(), publish).map_err(no_thread)?;
        let tables = Tables::new(gateway, realm, vault.clone(), state.clone(), membership, own);
        let follower = Handle::start(tables, store.clone()).map_err(no_thread)?;
        Ok(Self { state, store, vault, follower })
    }

    /// Whether the store has been read yet. Until then, a user who is not known may still exist.
    pub fn is_loaded(&self) -> bool {
        self.state.is_loaded.load(Relaxed)
    }

    /// Waits until it has been.
    pub async fn until_loaded(&self) {
        while !self.is_loaded() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    /// Waits up to two seconds for what the store has now.
    pub async fn catch_up(&self) {
        self.follower.catch_up().await;
    }

    /// How many stored records are of a later release, or of another secret. The log says which.
    pub fn unreadable(&self) -> i64 {
        self.state.unreadable_count.get()
    }

    /// Is marked as changed whenever a group, user, key or token may have.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.state.changes.subscribe()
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

    /// The groups in memory that have `user` as a member, in order of ID.
    pub fn groups_of(&self, user: &Identity) -> Vec<Arc<Group>> {
        self.state.catalogue.read().of_member(user)
    }

    /// Whether any user has a password.
    pub fn has_logins(&self) -> bool {
        self.state.users.read().has_passwords()
    }

    /// A user, by its MCPTT ID or its public identity.
    pub fn user(&self, id: &Identity) -> Option<Arc<User>> {
        self.state.users.read().find(id).cloned()
    }

    /// Whether there was such a user, who has been deleted or taken out of the users file.
    pub fn is_removed(&self, id: &Identity) -> bool {
        self.state.users.read().is_removed(id)
    }

    /// Whether `user` may act as `alias`. One for whom no aliases are listed may take any that
    /// is not another's.
    pub fn may_act_as(&self, user: &Identity, alias: &Identity) -> bool {
        let users = self.state.users.read();
        match users.find(user).and_then(|user| user.functional_aliases.as_ref()) {
            Some(own) => own.contains(alias),
            None => {
                let is_another = users.find(alias).is_some_and(|other| other.id != *user);
                !is_another && !users.is_anyones_alias(alias)
            }
        }
    }

    /// A user, by any of its [logins](User::logins). It may have no password.
    pub fn login(&self, name: &str) -> Option<Arc<User>> {
        self.state.users.read().by_any_login(name).cloned()
    }

    /// The floor key of an MCPTT ID: the one set for it, or else the user's own. Without the store, it is
    /// an error to know of neither, since one may have been set.
    pub async fn floor_key(&self, id: &Identity) -> Result<Option<MasterKey>, StoreError> {
        let stored = shared::stored_key(&*self.store, id, self.vault.as_ref()).await;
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

    /// What is probably a mistake in a group's document, given who the users are.
    pub fn warnings(&self, group: &Group) -> Vec<Warning> {
        self.state.warnings(group)
    }

    /// A user, as the store has it now if that can be reached.
    pub async fn user_entry(&self, id: &Identity) -> Option<UserEntry> {
        self.follower.catch_up().await;
        let user = self.user(id)?;
        self.describe(vec![user]).await.pop()
    }

    /// The same for up to `limit` users in order of ID, from after `after`.
    pub async fn user_entries(&self, after: Option<&Identity>, limit: usize) -> Vec<UserEntry> {
        self.follower.catch_up().await;
        let users = self.state.users.read().page(after, limit);
        self.describe(users).await
    }

    /// What is known of each of these users.
    pub async fn describe(&self, users: Vec<Arc<User>>) -> Vec<UserEntry> {
        let registered = self.are_registered(users.iter().map(|user| &user.id)).await;
        let entry = |(at, user): (usize, &Arc<User>)| UserEntry {
            is_filed: self.state.users.read().filed.get(&user.id).is_some(),
            has_floor_key: user.floor_key.is_some()
                || self.state.keys.read().contains_key(&user.id),
            is_registered: registered.as_ref().map(|all| all[at]),
            groups: self.groups_of(&user.id).iter().map(|group| group.id.clone()).collect(),
            user: Arc::clone(user),
        };
        users.iter().enumerate().map(entry).collect()
    }

    /// The named token with this `secret`, if it is in memory.
    pub fn token(&self, secret: &str) -> Option<Token> {
        let digest = digest_of(secret.as_bytes());
        self.state.tokens.read().values().find(|token| token.digest == digest).cloned()
    }

    /// All named tokens, in order of name.
    pub async fn tokens(&self) -> Vec<Token> {
        self.follower.catch_up().await;
        self.state.tokens.read().values().cloned().collect()
    }
}
