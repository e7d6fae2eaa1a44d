//! What is said of a roster.

use serde::Serialize;
use utoipa::ToSchema;

use super::names;
use crate::problem::Problem;

/// What is wrong with some rows of a roster, or may be.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct RowNote {
    /// The first of them, as a spreadsheet numbers it.
    row: usize,
    text: String,
    /// How many other rows have the same cause.
    more: usize,
    /// The first ten of those.
    more_rows: Vec<usize>,
}

impl From<&mcptt_directory::RowNote> for RowNote {
    fn from(it: &mcptt_directory::RowNote) -> Self {
        Self { row: it.row, text: it.text.clone(), more: it.more, more_rows: it.more_rows.clone() }
    }
}

/// What an import does to a user or a group, or leaves undone.
#[derive(Debug, Serialize, ToSchema)]
struct Remark {
    /// The first row that names it.
    row: usize,
    id: String,
    text: String,
}

/// What an import did, or would do.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Imported {
    users_created: usize,
    /// Those whose name, login or password changes.
    users_updated: usize,
    users_unchanged: usize,
    /// Rows that are left out, since they are of someone who has been removed.
    users_held_back: usize,
    groups_created: usize,
    groups_updated: usize,
    /// The first 1000 of the new groups, and of the users for whom anything changes.
    changes: Vec<Remark>,
    changes_total: usize,
    /// The first 1000 of the users and groups whose later change or removal stays.
    kept: Vec<Remark>,
    kept_total: usize,
    warnings: Vec<RowNote>,
}

impl From<mcptt_directory::Imported> for Imported {
    fn from(it: mcptt_directory::Imported) -> Self {
        let remark =
            |mcptt_directory::Remark { row, id, text }| Remark { row, id: id.to_string(), text };
        Self {
            users_created: it.created,
            users_updated: it.updated,
            users_unchanged: it.unchanged,
            users_held_back: it.held_back,
            groups_created: it.groups_created,
            groups_updated: it.groups_updated,
            changes_total: it.changes.total,
            changes: it.changes.first.into_iter().map(remark).collect(),
            kept_total: it.kept.total,
            kept: it.kept.first.into_iter().map(remark).collect(),
            warnings: it.warnings.iter().map(Into::into).collect(),
        }
    }
}

names! {
    /// What an import is busy with, in this order.
    ImportStage = mcptt_directory::Stage {
        Reading = Reading, Checking = Checking, Groups = Groups, Users = Users, Storing = Storing,
    }
}

/// One line of an import's answer. The last is its `result` or its `problem`.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ImportLine {
    Progress {
        stage: ImportStage,
        done: usize,
        /// The stage's rows or groups, or 0 if they are not known.
        total: usize,
    },
    Result(Imported),
    Problem(Problem),
}

impl From<mcptt_directory::Progress> for ImportLine {
    fn from(it: mcptt_directory::Progress) -> Self {
        Self::Progress { stage: it.stage.into(), done: it.done, total: it.total }
    }
}
