//! Whom the users file had when it was last read, so that one who is taken out stays gone after a restart.
//!
//! Nothing of such a user's is deleted until someone else is given its ID, since a file may be cut short
//! by mistake.

use std::collections::BTreeSet;

use mcptt_cluster::table::Transaction;
use mcptt_documents::Identity;
use mcptt_proto::ProcessId;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;
use tracing::info;

use super::{ChangeError, Leaver};
use crate::{Directory, POLL_EVERY};

/// Past so many, those that have stopped are forgotten. One that has only just started looks like those.
const USUAL_GATEWAYS: usize = 8;
const MAX_LOGGED: usize = 100;

/// Part of the stored format.
#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct FiledUser {
    pub(super) id: Identity,
    /// What will be remembered of it.
    holder: Leaver,
    /// Those whose files have it. It has left once the last has dropped it.
    gateways: BTreeSet<ProcessId>,
}

impl Directory {
    /// Whether this gateway's file has had the user, and now lacks it. Its leaving may have yet to be stored.
    pub(super) fn is_unfiled(&self, id: &Identity) -> bool {
        let had_it = || {
            self.stored.filed.get(id.as_str()).is_some_and(|it| it.gateways.contains(&self.me.id))
        };
        let is_unfiled = self.state.users.read().is_unfiled(id);
        is_unfiled || self.state.has_users_file && had_it()
    }

    /// Stores what has changed in the file: at the start, and after each edit.
    pub(crate) async fn follow_users_file(self) {
        let mut edits = self.state.users_file_edits.subscribe();
        self.until_loaded().await;
        let mut membership = self.membership.clone();
        // A standby's file may differ from the active gateway's, and the two have one ID.
        while membership.wait_for(|it| it.is_active(&self.me)).await.is_ok() {
            if let Ok(gone) = self.change(Self::plan_filed).await {
                for user in gone.iter().take(MAX_LOGGED) {
                    info!(target: "mcptt_audit", %user, of = gone.len(), "has left the users file");
                }
                let _ = edits.changed().await;
            } else {
                sleep(POLL_EVERY / 5).await;
            }
        }
    }

    /// Returns those who have left.
    fn plan_filed(&self, transaction: &mut Transaction) -> Result<Vec<Identity>, ChangeError> {
        let (table, me) = (&self.stored.filed, &self.me.id);
        // A gateway that has stopped may have been this one, under another name.
        let live: BTreeSet<_> =
            self.membership.borrow().gateways().filter(|it| *it != me).cloned().collect();
        let file = self.state.users.read().filed.clone();
        let (mut gone, mut successors) = (Vec::new(), BTreeSet::new());

        let before = table.all();
        let is_first = before.is_empty();
        for known in before.iter().filter(|it| file.get(&it.id).is_none()) {
            let FiledUser { id, holder, gateways } = &**known;
            let still_has_it = |it: &&ProcessId| match self.state.has_users_file {
                true => live.contains(it),
                false => *it != me,
            };
            let gateways: BTreeSet<_> = gateways.iter().filter(still_has_it).cloned().collect();
            if !gateways.is_empty() {
                transaction.put(
                    table,
                    FiledUser { id: id.clone(), holder: holder.clone(), gateways }.into(),
                );
                continue;
            }
            transaction.remove(table, id.as_str());
            if self.state.has_users_file && !self.stored.users.has(id.as_str()) {
                gone.push((id.clone(), holder.clone()));
            }
        }
        for user in file.after(None) {
            let (id, known) = (user.id.clone(), table.get(user.id.as_str()));
            let is_given = known.is_none() && !self.stored.users.has(id.as_str());
            // A deletion without a leaver may be of a stored user whom the file has always outranked.
            let has_left = if is_first { self.left_at(&id) > 0 } else { self.was_removed(&id) };
            if is_given && has_left && self.is_successor(user) {
                successors.insert(id.clone());
            }
            let (mut holder, mut gateways) = (Leaver::of(user), BTreeSet::new());
            if let Some(known) = known {
                gateways = known.gateways.clone();
                if !gateways.contains(me) && !gateways.is_disjoint(&live) {
                    // A gateway that has just joined may have an old copy of the file.
                    holder = known.holder.clone();
                } else if known.holder.is_surely_not(user) {
                    gone.push((id.clone(), known.holder.clone()));
                    successors.insert(id.clone());
                }
            }
            if gateways.len() > USUAL_GATEWAYS {
                gateways.retain(|it| live.contains(it));
            }
            gateways.insert(me.clone());
            transaction.put(table, FiledUser { id, holder, gateways }.into());
        }
        let left = gone.iter().map(|(id, _)| id.clone()).collect();
        let groups = self.clear_for_successors(&successors, gone, transaction)?;
        self.put_groups(groups, transaction);
        Ok(left)
    }
}
