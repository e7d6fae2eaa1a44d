//! A roster of users, as spreadsheets save it. No error quotes a cell, which may be a password.

mod cells;
mod notes;
#[cfg(test)]
mod tests;
mod text;
mod unpacking;
mod workbook;

use std::borrow::Borrow;

use mcptt_documents::{Identity, likeliest, near_miss};

use self::cells::Cell;
pub(crate) use self::cells::{group_parts, identity, is_id};
pub(crate) use self::notes::Notes;
pub use self::notes::RowNote;
pub use self::text::Encoding;
use self::workbook::{Sheet, Unreadable};
use super::MAX_USERS;
use crate::{ChangeError, MAX_GROUPS};

/// The largest file.
pub const MAX_ROSTER_BYTES: usize = 32 << 20;
/// The name of the thread that reads one. If a damaged workbook makes it panic, only that is refused.
pub const ROSTER_THREAD: &str = "roster";
/// The most groups that all rows together name.
const MAX_PLACES: usize = 2_000_000;
const COLUMNS: [&str; 6] = ["id", "name", "login", "password", "groups", "priority"];
const NO_HEADER: &str = "no header has the column id; the columns are id, name, login, password, \
                         groups, priority";
/// How many rows can be above the header.
const MAX_TITLE_ROWS: usize = 50;

/// One user. An empty cell changes nothing.
#[derive(Debug, PartialEq)]
pub(crate) struct Entry {
    pub(crate) row: usize,
    pub(crate) id: Identity,
    pub(crate) name: Option<String>,
    pub(crate) login: Option<String>,
    pub(crate) password: Option<String>,
    /// Each is a group's ID or its name.
    pub(crate) groups: Vec<String>,
    pub(crate) priority: Option<u8>,
}

#[derive(Default)]
pub(crate) struct Roster {
    /// The rows that have no errors.
    pub(crate) entries: Vec<Entry>,
    pub(crate) errors: Notes,
    pub(crate) warnings: Notes,
}

struct Row {
    number: usize,
    /// In order of their columns.
    cells: Vec<Cell>,
    /// How many columns it has, with the empty ones.
    width: usize,
    has_open_quote: bool,
}

impl Row {
    fn column_of(&self, heading: &str) -> Option<usize> {
        self.cells.iter().find(|it| it.text.eq_ignore_ascii_case(heading)).map(|it| it.column)
    }

    fn cell(&self, column: Option<usize>) -> Option<&Cell> {
        self.cells.binary_search_by_key(&column?, |it| it.column).ok().map(|at| &self.cells[at])
    }

    /// A title may hold the word `id` too, so the header is the first row that lacks the fewest columns.
    fn rank_as_header(&self) -> Option<(usize, usize)> {
        self.column_of("id")?;
        Some((COLUMNS.iter().filter(|it| self.column_of(it).is_none()).count(), self.number))
    }
}

impl Sheet {
    fn header(&self) -> Option<&Row> {
        let tops = self.rows.iter().take(MAX_TITLE_ROWS);
        Some(tops.filter_map(|it| Some((it.rank_as_header()?, it))).min_by_key(|it| it.0)?.1)
    }

    /// A list of vehicles has a column of that name too.
    fn lists_users(&self) -> bool {
        let column = self.header().and_then(|it| it.column_of("id"));
        self.rows.iter().any(|row| row.cell(column).is_some_and(|it| is_id(&it.text)))
    }
}

impl From<RowNote> for ChangeError {
    fn from(only: RowNote) -> Self {
        Self::Rows(vec![only])
    }
}

impl Roster {
    /// It fails only for what stops the rest from being read.
    pub(crate) fn read(file: &[u8], encoding: Option<Encoding>) -> Result<Self, ChangeError> {
        std::thread::scope(|scope| {
            let reader = std::thread::Builder::new().name(ROSTER_THREAD.into());
            let reader = reader.spawn_scoped(scope, || match workbook::sheets(file) {
                Some(sheets) => Ok(Self::of_sheets(sheets.map_err(|why| RowNote::new(1, why))?)?),
                None => Ok(Self::of_text(
                    &text::decode(file, encoding).map_err(ChangeError::Encoding)?,
                )?),
            });
            let read = reader.map_err(|_| ChangeError::Busy)?.join();
            read.unwrap_or_else(|_| Err(RowNote::new(1, Unreadable::Damaged).into()))
        })
    }

    fn of_text(text: &str) -> Result<Self, RowNote> {
        let tops = text::SEPARATORS.into_iter().flat_map(|separator| {
            let rows = text::rows(text, separator).take(MAX_TITLE_ROWS);
            rows.filter_map(move |row| Some((row.rank_as_header()?, row, separator)))
        });
        let why =
            || RowNote::new(1, format!("{NO_HEADER}, with commas, semicolons or tabs between"));
        let (_, top, separator) = tops.min_by_key(|it| it.0).ok_or_else(why)?;
        Self::of_rows(&top, text::rows(text, separator))
    }

    fn of_sheets(sheets: Vec<Sheet>) -> Result<Self, RowNote> {
        let lists: Vec<_> = sheets.iter().filter(|it| it.lists_users()).collect();
        if let [one, other, ..] = lists[..] {
            let why = format_args!(
                "the sheets {:.40?} and {:.40?} both list users: hide all but one, and import each in turn",
                one.name, other.name
            );
            return Err(RowNote::new(1, why));
        }
        let found = lists.into_iter().chain(&sheets).find_map(|it| Some((it.header()?, &it.rows)));
        let (top, rows) = found.ok_or_else(|| RowNote::new(1, NO_HEADER))?;
        Self::of_rows(top, rows.iter())
    }

    fn of_rows(top: &Row, rows: impl Iterator<Item = impl Borrow<Row>>) -> Result<Self, RowNote> {
        let (mut roster, mut users, mut places) = (Self::default(), 0, 0);
        let columns = roster.columns(top)?;
        for row in rows {
            let row: &Row = row.borrow();
            let is_other_column = |cell: &Cell| !columns.contains(&Some(cell.column));
            // Only in CSV can a cell have strayed from its column.
            let is_blank =
                row.cells.iter().all(|it| top.width == usize::MAX && is_other_column(it));
            if row.number <= top.number || is_blank {
                continue;
            } else if row.has_open_quote {
                roster.errors.add(row.number, "a quote is opened and never closed");
            } else if row.cells.last().is_some_and(|it| it.column >= top.width) {
                let why = "it has more cells than the header: put quotes around one that holds the separator";
                roster.errors.add(row.number, why);
            } else if let Some(entry) = entry(row, columns, &mut roster.errors) {
                places += entry.groups.len();
                roster.entries.push(entry);
            }
            users += 1;
            if users > MAX_USERS {
                return Err(RowNote::new(
                    row.number,
                    format!("there may be at most {MAX_USERS} users"),
                ));
            } else if places > MAX_PLACES {
                let why = format!("groups: a roster may name at most {MAX_PLACES} in all its rows");
                return Err(RowNote::new(row.number, why));
            }
        }
        Ok(roster)
    }

    /// Where each of [`COLUMNS`] is.
    fn columns(&mut self, top: &Row) -> Result<[Option<usize>; COLUMNS.len()], RowNote> {
        let columns = COLUMNS.map(|it| top.column_of(it));
        let missing: Vec<_> =
            COLUMNS.into_iter().filter(|it| top.column_of(it).is_none()).collect();
        for cell in top.cells.iter().filter(|it| !columns.contains(&Some(it.column))) {
            let name: String = cell.text.to_lowercase().chars().take(40).collect();
            if COLUMNS.contains(&&*name) {
                return Err(RowNote::new(top.number, format_args!("there are two columns {name}")));
            } else if let Some(meant) = near_miss(&name, missing.iter().copied()) {
                let why = format_args!("there is no column {name:?}; did you mean {meant}?");
                return Err(RowNote::new(top.number, why));
            }
            let hint = likeliest(&name, COLUMNS).map(|it| format!("; did you mean {it}?"));
            let text = format!("the column {name:?} is ignored{}", hint.unwrap_or_default());
            self.warnings.add(top.number, text);
        }
        Ok(columns)
    }
}

/// Unless one of its cells is wrong. Each of those is noted.
fn entry(row: &Row, columns: [Option<usize>; COLUMNS.len()], errors: &mut Notes) -> Option<Entry> {
    let [id, name, login, password, groups, priority] = columns.map(|it| row.cell(it));
    let id = id.map_or(Err("is required".into()), Cell::id);
    let (name, login) = (name.map(Cell::name).transpose(), login.map(Cell::login).transpose());
    let password = password.map(Cell::password).transpose();
    let groups = groups.map_or(Ok(Vec::new()), |cell| {
        let all = cell.groups()?.take(MAX_GROUPS + 1).collect::<Result<Vec<_>, _>>()?;
        (all.len() <= MAX_GROUPS)
            .then_some(all)
            .ok_or_else(|| format!("there may be at most {MAX_GROUPS}"))
    });
    let priority = priority.map(Cell::priority).transpose();
    let faults = [
        id.as_ref().err(),
        name.as_ref().err(),
        login.as_ref().err(),
        password.as_ref().err(),
        groups.as_ref().err(),
        priority.as_ref().err(),
    ];
    for (column, why) in COLUMNS.iter().zip(faults) {
        why.inspect(|why| errors.add(row.number, format_args!("{column}: {why}")));
    }
    Some(Entry {
        row: row.number,
        id: id.ok()?,
        name: name.ok()?,
        login: login.ok()?,
        password: password.ok()?,
        groups: groups.ok()?,
        priority: priority.ok()?,
    })
}
