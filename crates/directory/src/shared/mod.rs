//! What gateways share through the store: all that came through the API, and the groups in their files.

mod backup;
mod backup_file;
mod content;
mod exchange;
mod follower;
mod format;
mod import;
mod replica;
mod tables;
#[cfg(test)]
mod tests;

use mcptt_cluster::store::{Store, StoreError, Table, Vault};
use mcptt_documents::Identity;
use mcptt_wire::srtcp::MasterKey;

pub use self::backup_file::{Backup, Inventory, MAX_BACKUP_BYTES};
pub(crate) use self::follower::Handle;
pub(crate) use self::format::Document;
pub use self::import::Imported;
pub(crate) use self::tables::Tables;
pub use self::tables::UserChange;
use crate::RowNote;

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
    /// A file defines it.
    #[error("this {0} is defined by {1}")]
    InFile(&'static str, String),
    /// This field is wrong.
    #[error("{0}: {1}")]
    Field(&'static str, String),
    /// This field is the same as another record's.
    #[error("{0}: {1}")]
    Clash(&'static str, String),
    /// These rows of a roster are wrong.
    #[error("the roster has errors, so nothing was changed")]
    Rows(Vec<RowNote>),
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

/// The store's record of a key, if it has one: the key, unless it was deleted.
pub(crate) async fn stored_key(
    store: &dyn Store,
    id: &Identity,
    vault: Option<&Vault>,
) -> Result<Option<Option<MasterKey>>, StoreError> {
    let Some(stored) = store.records()?.get(Table::Keys, id.as_str()).await? else {
        return Ok(None);
    };
    let unreadable = |why| StoreError(format!("cannot read the floor key of {id}: {why}"));
    replica::read(id.as_str(), &stored, vault).map(Some).map_err(unreadable)
}
