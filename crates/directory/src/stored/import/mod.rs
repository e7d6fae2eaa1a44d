//! Storing a roster's users and their memberships, if all of it is good.

mod naming;
mod people;
mod plan;
mod report;
#[cfg(test)]
mod tests;
mod wording;

use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::table::Transaction;
use tracing::info;

use self::plan::Plan;
use self::report::Watcher;
pub use self::report::{Imported, Progress, Remark, Remarks, Stage};
use super::ChangeError;
use super::changing::Length;
use crate::users::roster::Roster;
use crate::{Directory, Encoding, Scope};

/// How a roster is imported.
#[derive(Clone, Debug, Default)]
pub struct Import {
    /// Only say what would change.
    pub dry_run: bool,
    /// That of a CSV file without a byte-order mark, if it is not UTF-8.
    pub encoding: Option<Encoding>,
    /// Also apply what undoes a later change or removal.
    pub overwrite: bool,
    /// The rows are an operator's own edits. They overwrite, and to the next roster they are later changes.
    pub by_hand: bool,
    /// The agencies that the operator's role holds for.
    pub scope: Scope,
}

impl Import {
    fn overwrites(&self) -> bool {
        self.overwrite || self.by_hand
    }
}

impl Directory {
    /// Adds or updates the users in a workbook or a CSV file, and adds them to their groups; or does none
    /// of that. `on_progress` must not wait.
    pub async fn import(
        &self,
        file: Bytes,
        how: Import,
        on_progress: impl Fn(Progress) + Send + Sync + 'static,
    ) -> Result<Imported, ChangeError> {
        let watcher = Watcher(Box::new(on_progress));
        watcher.begin(Stage::Reading, 0);
        let (alone, encoding) =
            (Arc::clone(&self.state.importing).lock_owned().await, how.encoding);
        // Other changes go on meanwhile.
        let read =
            self.tables.runtime().spawn_blocking(move || (Roster::read(&file, encoding), alone));
        let (roster, alone) = read.await.map_err(|_| ChangeError::Busy)?;
        let roster = roster?;
        let is_dry_run = how.dry_run;
        let imported = self.change_of(Length::Long, move |directory, transaction| {
            let (_alone, mut discarded) = (&alone, Transaction::default());
            let transaction = if how.dry_run { &mut discarded } else { transaction };
            Plan::new(directory, &roster, &how, &watcher).make(transaction)
        });
        imported.await.inspect(|it| {
            let Imported { created, updated, groups_created, groups_updated, .. } = it;
            if !is_dry_run {
                info!(created, updated, groups_created, groups_updated, "imported a roster");
            }
        })
    }
}
