//! What is wrong with a roster, said once for each cause.

use std::collections::HashMap;
use std::fmt::Display;

/// Any others are left for the next try.
const MAX_CAUSES: usize = 1000;
const MAX_OTHER_ROWS: usize = 10;

/// What is wrong with some rows, or may be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RowNote {
    /// The first of them, as a spreadsheet numbers it.
    pub row: usize,
    /// It starts with the column's name, if it is about one.
    pub text: String,
    /// How many other rows have the same cause.
    pub more: usize,
    /// The first few of those.
    pub more_rows: Vec<usize>,
}

impl RowNote {
    pub(crate) fn new(row: usize, text: impl Display) -> Self {
        Self { row, text: text.to_string(), more: 0, more_rows: Vec::new() }
    }
}

/// By their causes, each with the last row that had it.
#[derive(Clone, Default)]
pub(crate) struct Notes(HashMap<String, (RowNote, usize)>);

impl Notes {
    pub(crate) fn add(&mut self, row: usize, text: impl Display) {
        let text = text.to_string();
        self.add_for(&text, row, &text);
    }

    /// For a `cause` whose text differs from row to row. The first row's is kept.
    pub(crate) fn add_for(&mut self, cause: &str, row: usize, text: impl Display) {
        if let Some((note, last)) = self.0.get_mut(cause) {
            if std::mem::replace(last, row) != row {
                note.more += 1;
                note.more_rows.extend((note.more <= MAX_OTHER_ROWS).then_some(row));
            }
        } else if self.0.len() < MAX_CAUSES {
            self.0.insert(cause.into(), (RowNote::new(row, text), row));
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn in_order(self) -> Vec<RowNote> {
        let mut notes: Vec<_> = self.0.into_values().map(|(note, _)| note).collect();
        notes.sort_by(|one, other| (one.row, &one.text).cmp(&(other.row, &other.text)));
        notes
    }
}
