//! What gateways share through the store: all that came through the API, and the groups in their files.

mod backup;
mod backup_file;
mod changing;
mod exchange;
mod expected;
mod filed;
mod format;
mod import;
mod leavers;
#[cfg(test)]
mod tests;
mod users;

use std::sync::Arc;

use mcptt_cluster::store::StoreError;
use mcptt_cluster::table::{Table, Tables};
use mcptt_documents::Identity;

use crate::users::Clash;

pub use self::backup::{Kept, Restore, Restored};
pub use self::backup_file::{Backup, Inventory, MAX_BACKUP_BYTES};
pub(crate) use self::exchange::{Exchange, SharedFile};
pub use self::expected::{Expected, group_tag};
use self::filed::FiledUser;
pub(crate) use self::format::{Document, FloorKey};
pub use self::import::{Import, Imported, Progress, Remark, Remarks, Stage};
pub use self::leavers::Leaver;
pub(crate) use self::leavers::Leavers;
pub use self::users::UserChange;
use crate::state::State;
use crate::{Concern, RowNote, Source, Token, User};

#[derive(Clone)]
pub(crate) struct StoredTables {
    pub(crate) groups: Table<Document>,
    pub(crate) files: Table<SharedFile>,
    pub(crate) keys: Table<FloorKey>,
    pub(crate) users: Table<User>,
    pub(crate) tokens: Table<Token>,
    pub(crate) leavers: Table<Leavers>,
    pub(crate) filed: Table<FiledUser>,
}

impl StoredTables {
    /// Opens them, and keeps `state` in step with them.
    pub(crate) fn open(tables: &Tables, state: &Arc<State>) -> Self {
        let all = Self {
            groups: tables.open(),
            files: tables.open(),
            keys: tables.open(),
            users: tables.open(),
            tokens: tables.open(),
            leavers: tables.open(),
            filed: tables.open(),
        };
        let [for_groups, for_users, for_tokens, for_leavers] = [state; 4].map(Arc::clone);
        all.groups.observe(move |change| {
            let after = change.after.as_ref().map(|it| &it.group);
            for_groups.set_group(&change.record().group.id, None, Source::Api, after);
        });
        all.users.observe(move |change| {
            let id = &change.record().id;
            match &change.after {
                Some(user) => for_users.users.write().stored.insert(Arc::clone(user)),
                None => for_users.users.write().stored.remove(id),
            }
            if !change.before.as_ref().zip(change.after.as_ref()).is_some_and(|(a, b)| a.is_like(b))
            {
                for_users.announce(Concern::User(id.clone()));
            }
        });
        all.tokens.observe(move |change| {
            let mut tokens = for_tokens.tokens.write();
            change.before.as_ref().map(|it| tokens.remove(&it.digest));
            tokens.extend(change.after.as_ref().map(|it| (it.digest.clone(), Arc::clone(it))));
            drop(tokens);
            for_tokens.announce(Concern::Tokens);
        });
        all.leavers.observe(move |it| for_leavers.announce(Concern::User(it.record().id.clone())));
        all
    }
}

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

/// Why something was not changed.
#[derive(Debug, thiserror::Error)]
pub enum ChangeError {
    /// The document is wrong.
    #[error(transparent)]
    Invalid(#[from] mcptt_documents::Error),
    /// Another is stored under this ID.
    #[error("a different {0} is stored for this ID")]
    Different(&'static str),
    /// It is not as it was [expected](Expected) to be.
    #[error(
        "the group has been changed or deleted since it was read: read it again, and repeat the change"
    )]
    Outdated,
    /// A file defines it.
    #[error("this {0} is defined by {1}")]
    InFile(&'static str, String),
    /// This field is wrong.
    #[error("{0}: {1}")]
    Field(&'static str, String),
    /// This field is the same as another record's.
    #[error("{0}: {1}")]
    Clash(&'static str, String),
    /// The operator's role does not reach so far.
    #[error("{0}")]
    Forbidden(String),
    /// The ID has been removed, and a group's file still lists it.
    #[error(
        "{0} has been removed, and its next holder would have its place in {1}: take it out of that group's file first"
    )]
    Inherits(Identity, Identity),
    /// These rows of a roster are wrong.
    #[error("the roster has errors, so nothing was changed")]
    Rows(Vec<RowNote>),
    /// A roster is not text in the encoding that it was taken to have, from this row on.
    #[error("the roster cannot be read, so nothing was changed")]
    Encoding(RowNote),
    /// The file cannot be restored.
    #[error("{0}")]
    Backup(String),
    /// A record is of a later release, or of another secret.
    #[error("{0}")]
    Unreadable(String),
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

impl From<Clash> for ChangeError {
    fn from((field, why): Clash) -> Self {
        Self::Clash(field, why)
    }
}
