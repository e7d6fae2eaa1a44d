//! What an import has done or would do, and how far it has come.

use std::fmt::Display;

use mcptt_documents::Identity;

use crate::RowNote;

const MAX_REMARKS: usize = 1000;

/// What an import did.
#[derive(Debug, Default)]
pub struct Imported {
    /// Users who were not there.
    pub created: usize,
    /// Users whose name, login or password has changed.
    pub updated: usize,
    /// The others who were there.
    pub unchanged: usize,
    /// Rows that were left out, since they are of someone who has been removed.
    pub held_back: usize,
    /// Groups that were made.
    pub groups_created: usize,
    /// Groups that gained or lost members, or whose members' priorities changed.
    pub groups_updated: usize,
    /// The groups that were made, and then what changed for each user.
    pub changes: Remarks,
    /// The later changes and removals that were not undone.
    pub kept: Remarks,
    /// What may be a mistake.
    pub warnings: Vec<RowNote>,
}

/// What befell a user or a group.
#[derive(Debug)]
pub struct Remark {
    /// The first row that names it.
    pub row: usize,
    /// Its ID.
    pub id: Identity,
    /// It never holds a password.
    pub text: String,
}

/// The first 1000 of those.
#[derive(Debug, Default)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Remarks {
    pub first: Vec<Remark>,
    pub total: usize,
}

impl Remarks {
    pub(super) fn add<T: Display>(&mut self, row: usize, id: &Identity, text: impl FnOnce() -> T) {
        self.total += 1;
        if self.first.len() < MAX_REMARKS {
            self.first.push(Remark { row, id: id.clone(), text: text().to_string() });
        }
    }
}

/// What an import is busy with, in this order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// The file.
    Reading,
    /// Finding whom and which groups each row means.
    Checking,
    /// Adding the members to each group.
    Groups,
    /// Making each user, with its password's digests.
    Users,
    /// Writing all that to the store, in one step.
    Storing,
}

/// How far an import has come. It starts again if another gateway's change comes first.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// The present stage.
    pub stage: Stage,
    /// How many of its rows or groups are done.
    pub done: usize,
    /// How many it has, or 0 if that is not known.
    pub total: usize,
}

/// Whoever is told of progress.
pub(super) struct Watcher(pub(super) Box<dyn Fn(Progress) + Send + Sync>);

impl Watcher {
    const STEPS: usize = 50;

    pub(super) fn begin(&self, stage: Stage, total: usize) {
        self.0(Progress { stage, done: 0, total });
    }

    /// The `items` of a stage, which tell of its progress as they are taken.
    pub(super) fn over<T>(
        &self,
        stage: Stage,
        items: impl ExactSizeIterator<Item = T>,
    ) -> impl Iterator<Item = T> {
        let total = items.len();
        items.enumerate().map(move |(done, item)| {
            if done % (total / Self::STEPS).max(Self::STEPS) == 0 {
                self.0(Progress { stage, done, total });
            }
            item
        })
    }
}
