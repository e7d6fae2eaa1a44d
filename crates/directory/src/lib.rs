//! Groups, users, floor keys and API tokens, from files and from the cluster's store.
//!
//! The files and the tables are gathered into one state. Plain lookups are answered from memory; the
//! `async` ones may also wait briefly for the store.

mod access;
mod agencies;
mod catalogue;
mod concerns;
mod files;
mod people;
mod state;
mod stored;
mod tokens;
mod users;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::membership::View;
use mcptt_cluster::table::{NotReady, Tables};
use mcptt_documents::{Group, Identity, Warning};
use mcptt_host::metrics::Registrar;
use mcptt_proto::Process;
use mcptt_wire::srtcp::MasterKey;
use prometheus::{IntGauge, Registry};
use tokio::sync::watch;
use tokio::time::sleep;
use tracing::warn;

use crate::files::OwnGroups;
use crate::stored::{Exchange, StoredTables};

pub use self::access::{Role, Scope};
pub use self::agencies::domains_in;
pub use self::catalogue::{Entry, Source};
pub use self::concerns::{Concern, Concerns};
pub use self::files::BadFile;
use self::files::Files;
pub use self::people::Holder;
use self::state::State;
pub use self::stored::{
    Backup, ChangeError, Expected, Import, Imported, Inventory, Kept, Leaver, MAX_BACKUP_BYTES,
    Progress, Remark, Remarks, Restore, Restored, Stage, Stored, UserChange, group_tag,
};
pub use self::tokens::{TOKEN_PREFIX, Token};
pub use self::users::roster::{Encoding, MAX_ROSTER_BYTES, ROSTER_THREAD, RowNote};
pub use self::users::{Password, Past, User, check_text};

const MAX_GROUPS: usize = 20_000;
/// How often the files are looked at.
const POLL_EVERY: Duration = Duration::from_millis(500);

/// The files to follow, and how passwords are stored.
#[derive(Clone, Default)]
pub struct Sources {
    /// A directory of group documents.
    pub groups: Option<PathBuf>,
    /// The users file.
    pub users: Option<PathBuf>,
    /// The realm of the passwords that are set through this gateway.
    pub realm: String,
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

    /// The groups that it is a member of.
    pub groups: Vec<Identity>,
    /// The others whose ID or login differs from its own only in how it is written.
    pub twins: Vec<Identity>,
}

/// One gateway's view of the groups and users.
#[derive(Clone)]
pub struct Directory {
    me: Process,
    state: Arc<State>,
    tables: Tables,
    stored: StoredTables,
    membership: watch::Receiver<View>,
}

impl Directory {
    /// Reads the files, and from then on follows them and the store. Changes are worked out where
    /// `tables` are followed, so that should be a thread for which nothing urgent waits.
    pub fn start(
        sources: Sources,
        me: Process,
        tables: Tables,
        membership: watch::Receiver<View>,
        registry: &Registry,
    ) -> Result<Self, String> {
        sources.check()?;
        let state = Arc::new(State::new(&sources, registry));
        let (publish, own) = watch::channel(Arc::default());
        Files::start(sources, state.clone(), publish)
            .map_err(|error| format!("cannot start the directory's thread: {error}"))?;
        let stored = StoredTables::open(&tables, &state);
        let exchange = Exchange {
            me: me.clone(),
            state: state.clone(),
            table: stored.files.clone(),
            own: own.clone(),
            membership: membership.clone(),
        };
        exchange.observe();
        tables.runtime().spawn(exchange.run());
        let directory = Self { me, state, tables, stored, membership };
        directory.tables.runtime().spawn(directory.clone().follow_users_file());
        let help = "Stored groups, users, keys and tokens that cannot be read";
        let unreadable = Registrar(registry).gauge("unreadable_records", help);
        directory.tables.runtime().spawn(directory.clone().report(own, unreadable));
        Ok(directory)
    }

    /// Keeps the metric, and logs what is probably a mistake in a group's file.
    async fn report(self, own: watch::Receiver<Arc<OwnGroups>>, unreadable: IntGauge) {
        let (mut files, mut logged) = (Arc::<OwnGroups>::default(), HashSet::new());
        // Who is a user is known only once the store has been read.
        self.until_loaded().await;
        self.twin_notes().iter().for_each(|note| warn!("{note}"));
        loop {
            unreadable.set(self.unreadable() as i64);
            if !Arc::ptr_eq(&files, &own.borrow()) {
                files = own.borrow().clone();
                let former = std::mem::take(&mut logged);
                for (name, document) in files.values() {
                    for warning in self.warnings(&document.group) {
                        let line = format!("{}, {warning}", name.escape_debug());
                        if !former.contains(&line) {
                            warn!("{line}");
                        }
                        logged.insert(line);
                    }
                }
            }
            sleep(POLL_EVERY).await;
        }
    }

    /// Whether the store has been read yet. Until then, a user who is not known may still exist.
    pub fn is_loaded(&self) -> bool {
        let StoredTables { groups, files, keys, users, tokens, leavers, filed } = &self.stored;
        groups.is_loaded()
            && files.is_loaded()
            && keys.is_loaded()
            && users.is_loaded()
            && tokens.is_loaded()
            && leavers.is_loaded()
            && filed.is_loaded()
    }

    /// Waits until it has been.
    pub async fn until_loaded(&self) {
        while !self.is_loaded() {
            sleep(Duration::from_millis(5)).await;
        }
    }

    /// Waits up to a second for what the store has now. It fails only if that has never been read.
    pub async fn catch_up(&self) -> Result<(), NotReady> {
        let StoredTables { groups, files, keys, users, tokens, leavers, filed } = &self.stored;
        tokio::try_join!(
            groups.catch_up(),
            files.catch_up(),
            keys.catch_up(),
            users.catch_up(),
            tokens.catch_up(),
            leavers.catch_up(),
            filed.catch_up()
        )
        .map(drop)
    }

    /// How many stored records are of a later release, or of another secret. The log says which.
    pub fn unreadable(&self) -> usize {
        let StoredTables { groups, keys, users, tokens, leavers, .. } = &self.stored;
        groups.unreadable()
            + keys.unreadable()
            + users.unreadable()
            + tokens.unreadable()
            + leavers.unreadable()
    }

    /// What changes from now on.
    pub fn concerns(&self) -> Concerns {
        Concerns(self.state.concerns.subscribe())
    }

    /// Has all that rests on this user looked at again.
    pub fn announce(&self, user: Identity) {
        self.state.announce(Concern::User(user));
    }

    /// A group. One that is not in memory is looked for in the store.
    pub async fn group(&self, id: &Identity) -> Result<Option<Arc<Group>>, NotReady> {
        if self.known_group(id).is_none() {
            self.catch_up().await?;
        }
        Ok(self.known_group(id))
    }

    /// Whether there was such a group, which has been deleted. One that is merely missing may have
    /// been lost with the store.
    pub fn is_group_removed(&self, id: &Identity) -> bool {
        let is_deleted = self.stored.groups.is_removed(id.as_str());
        (is_deleted || self.state.catalogue.read().is_removed(id)) && self.known_group(id).is_none()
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

    /// The floor key of an MCPTT ID: the one set for it, or else the user's own.
    pub async fn floor_key(&self, id: &Identity) -> Result<Option<MasterKey>, NotReady> {
        let is_read = self.stored.keys.catch_up().await;
        let set = self.stored.keys.get(id.as_str()).map(|it| it.1.clone());
        match set.or_else(|| self.user(id)?.floor_key.clone()) {
            None => is_read.map(|()| None),
            key => Ok(key),
        }
    }

    /// A group and its source, as the store has it now if that can be reached.
    pub async fn entry(&self, id: &Identity) -> Result<Option<Entry>, NotReady> {
        self.catch_up().await?;
        Ok(self.state.catalogue.read().get(id))
    }

    /// The same for up to `limit` groups that `scope` sees, in order of ID, from after `after`.
    pub async fn entries(
        &self,
        scope: &Scope,
        after: Option<&Identity>,
        limit: usize,
    ) -> Result<Vec<Entry>, NotReady> {
        self.catch_up().await?;
        Ok(self
            .state
            .catalogue
            .read()
            .after(after)
            .filter(|it| scope.sees(&it.group))
            .take(limit)
            .collect())
    }

    /// This gateway's files that cannot be used as they are.
    pub fn bad_files(&self) -> Arc<[BadFile]> {
        self.state.bad_files.read().clone()
    }

    /// What is probably a mistake in a group's document, given who the users are.
    pub fn warnings(&self, group: &Group) -> Vec<Warning> {
        let users = self.state.users.read();
        group.warnings_given(|id| users.find(id).is_some(), |id, count| users.ids_around(id, count))
    }

    /// Whether this gateway's users file defines the user.
    pub fn is_filed(&self, id: &Identity) -> bool {
        self.state.users.read().filed.get(id).is_some()
    }

    /// What else is known of a user.
    pub fn describe(&self, user: Arc<User>) -> UserEntry {
        let is_filed = self.is_filed(&user.id);
        let twins = self.state.users.read().twins(&user);
        UserEntry {
            is_filed,
            twins,
            has_floor_key: user.floor_key.is_some() || self.stored.keys.has(user.id.as_str()),
            groups: self.groups_of(&user.id).iter().map(|group| group.id.clone()).collect(),
            user,
        }
    }

    /// The named token whose secret has this digest, if it is in memory.
    pub fn token(&self, digest: &str) -> Option<Arc<Token>> {
        self.state.tokens.read().get(digest).cloned()
    }

    /// All named tokens, in order of name.
    pub async fn tokens(&self) -> Result<Vec<Arc<Token>>, NotReady> {
        self.stored.tokens.catch_up().await?;
        Ok(self.stored.tokens.all())
    }
}
