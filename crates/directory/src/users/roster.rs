//! A roster of users, as spreadsheets save it. No error quotes a cell, which may be a password.

use std::fmt::{self, Display};

use mcptt_documents::{Identity, decode_spreadsheet, likeliest, near_miss};

use super::check_text;

/// The largest file.
pub const MAX_ROSTER_BYTES: usize = 32 << 20;
const COLUMNS: [&str; 6] = ["id", "name", "login", "password", "groups", "priority"];
const SEPARATORS: [u8; 3] = *b",;\t";
const NO_HEADER: &str = "no header has the column id; the columns are id, name, login, password, \
                         groups, priority, with commas, semicolons or tabs between";
/// How many rows can be above the header.
const MAX_TITLE_ROWS: usize = 50;

/// What is wrong with a row, or may be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RowNote {
    /// As a spreadsheet numbers it.
    pub row: usize,
    /// It starts with the column's name, if it is about one.
    pub text: String,
}

impl RowNote {
    pub(crate) fn new(row: usize, text: impl Display) -> Self {
        Self { row, text: text.to_string() }
    }
}

impl Display for RowNote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "row {}: {}", self.row, self.text)
    }
}

/// One user. An empty cell changes nothing.
#[derive(Debug, PartialEq)]
pub(crate) struct Entry {
    pub(crate) row: usize,
    pub(crate) id: Identity,
    pub(crate) name: Option<String>,
    pub(crate) login: Option<String>,
    pub(crate) password: Option<String>,
    /// Each is a group's ID, or only its user part.
    pub(crate) groups: Vec<String>,
    pub(crate) priority: Option<u8>,
}

#[derive(Default)]
pub(crate) struct Roster {
    pub(crate) entries: Vec<Entry>,
    pub(crate) errors: Vec<RowNote>,
    pub(crate) warnings: Vec<RowNote>,
}

struct Row {
    number: usize,
    cells: csv::StringRecord,
    separator: u8,
    has_open_quote: bool,
}

impl Row {
    fn has(&self, column: &str) -> bool {
        self.cells.iter().any(|it| heading(it) == column)
    }
}

/// Which cell of a row each of [`COLUMNS`] is.
struct Header {
    places: [Option<usize>; COLUMNS.len()],
    width: usize,
}

impl Roster {
    pub(crate) fn parse(file: &[u8]) -> Self {
        let mut roster = Self::default();
        if let Err(error) = roster.read(file) {
            roster.errors.push(error);
        }
        roster
    }

    fn read(&mut self, file: &[u8]) -> Result<(), RowNote> {
        if file.starts_with(b"PK\x03\x04") || file.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err(RowNote::new(1, "this is a workbook: save its sheet as CSV"));
        }
        let text = decode_spreadsheet(file)
            .map_err(|error| RowNote::new(error.line().unwrap_or(1), error.reason()))?;
        let tops = SEPARATORS.into_iter().flat_map(|it| rows(&text, it).take(MAX_TITLE_ROWS));
        let lacking = |row: &Row| COLUMNS.iter().filter(|it| !row.has(it)).count();
        // A title may hold the word too, so the header is the row that lacks the fewest columns.
        let top = tops.filter(|row| row.has("id")).min_by_key(|row| (lacking(row), row.number));
        let top = top.ok_or_else(|| RowNote::new(1, NO_HEADER))?;
        let rows = rows(&text, top.separator).filter(|row| row.number > top.number);
        let header = self.header(&top)?;
        for row in rows.filter(|row| row.cells.iter().any(|cell| !tidy(cell).is_empty())) {
            match header.entry(&row) {
                Ok(entry) => self.entries.push(entry),
                Err(why) => self.errors.push(RowNote::new(row.number, why)),
            }
        }
        Ok(())
    }

    fn header(&mut self, row: &Row) -> Result<Header, RowNote> {
        let mut places = [None; COLUMNS.len()];
        let names: Vec<_> = row.cells.iter().map(heading).collect();
        let missing: Vec<_> = COLUMNS.into_iter().filter(|it| !row.has(it)).collect();
        for (at, name) in names.iter().enumerate().filter(|(_, it)| !it.is_empty()) {
            let Some(column) = COLUMNS.iter().position(|known| known == name) else {
                if let Some(meant) = near_miss(name, missing.iter().copied()) {
                    let why = format_args!("there is no column {name:.40?}; did you mean {meant}?");
                    return Err(RowNote::new(row.number, why));
                }
                let hint = likeliest(name, COLUMNS).map(|it| format!("; did you mean {it}?"));
                let text = format!("the column {name:.40?} is ignored{}", hint.unwrap_or_default());
                self.warnings.push(RowNote::new(row.number, text));
                continue;
            };
            if places[column].replace(at).is_some() {
                return Err(RowNote::new(row.number, format_args!("there are two columns {name}")));
            }
        }
        Ok(Header { places, width: row.cells.len() })
    }
}

impl Header {
    fn entry(&self, row: &Row) -> Result<Entry, String> {
        if row.has_open_quote {
            return Err("a quote is opened and never closed".into());
        } else if row.cells.iter().skip(self.width).any(|cell| !tidy(cell).is_empty()) {
            return Err(
                "it has more cells than the header: put quotes around one that holds the separator"
                    .into(),
            );
        }
        let cell =
            |place: Option<usize>| Some(tidy(row.cells.get(place?)?)).filter(|it| !it.is_empty());
        let [id, name, login, password, groups, priority] = self.places.map(cell);
        let text = |column: &str, cell: Option<&str>| {
            let checked = cell.map(check_text).transpose();
            checked.map(|it| it.map(str::to_owned)).map_err(|why| format!("{column}: {why}"))
        };
        let name = name.map(|it| it.split_whitespace().collect::<Vec<_>>().join(" "));
        let groups = groups.unwrap_or_default().split([',', ';', '|', '\n']).flat_map(group_names);
        let groups: Vec<_> = groups.map(str::to_owned).collect();
        Ok(Entry {
            row: row.number,
            id: identity(id.ok_or("id: is required")?).map_err(|why| format!("id: {why}"))?,
            name: text("name", name.as_deref())?,
            login: text("login", login)?,
            password: text("password", password)?,
            priority: priority.map(level).transpose()?,
            groups,
        })
    }
}

/// Spaces part whole IDs. In a bare name they are a mistake, which must not become two groups.
fn group_names(part: &str) -> Vec<&str> {
    let words: Vec<_> = part.split_whitespace().collect();
    if words.iter().all(|word| word.contains(['@', ':'])) { words } else { vec![part.trim()] }
}

/// An ID, which may lack its `sip:`.
pub(crate) fn identity(text: &str) -> Result<Identity, String> {
    let has_scheme = text.split_once('@').is_none_or(|(user, _)| user.contains(':'));
    let text = if has_scheme { text.to_owned() } else { format!("sip:{text}") };
    text.parse().map_err(|why| format!("{why}"))
}

/// A column of numbers is often formatted with decimals.
fn level(text: &str) -> Result<u8, String> {
    let (whole, decimals) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let level = whole.parse().ok().filter(|_| ["", "0", "00"].contains(&decimals));
    level.ok_or_else(|| "priority: must be a whole number from 0 to 255".into())
}

fn tidy(cell: &str) -> &str {
    cell.trim_matches(|it: char| it.is_whitespace() || matches!(it, '\u{200b}' | '\u{feff}'))
}

fn heading(cell: &str) -> String {
    tidy(cell).to_lowercase()
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let mut reader = csv::ReaderBuilder::new();
    let mut reader =
        reader.delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut number, mut start) = (0, 0);
    std::iter::from_fn(move || {
        let mut cells = csv::StringRecord::new();
        reader.read_record(&mut cells).ok().filter(|is_read| *is_read)?;
        let end = reader.position().byte() as usize;
        let raw = &text[std::mem::replace(&mut start, end)..end];
        // The reader skips empty lines, which a spreadsheet counts.
        number += 1 + raw.bytes().take_while(|byte| *byte == b'\n').count();
        let spans_lines = cells.iter().any(|cell| cell.contains('\n'));
        let has_open_quote = spans_lines && raw.matches('"').count() % 2 == 1;
        Some(Row { number, cells, separator, has_open_quote })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn summary(file: &[u8]) -> Vec<String> {
        let Roster { entries, errors, warnings } = Roster::parse(file);
        let entry = |it: &Entry| {
            format!(
                "{} {} {:?} {:?} {:?} {:?}",
                it.row, it.id, it.name, it.password, it.groups, it.priority
            )
        };
        entries
            .iter()
            .map(entry)
            .chain(errors.iter().chain(&warnings).map(RowNote::to_string))
            .collect()
    }

    #[test]
    fn it_reads_the_same_however_it_was_saved() {
        let plain =
            "Crew list\n\nid,name,password,groups,priority\nsip:a@x,Zoë,007,ops|sip:g@x,5\n";
        let utf16: Vec<_> = format!("\u{feff}{plain}")
            .replace(',', "\t")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for file in [
            plain.as_bytes(),
            &utf16,
            b"sep=;\r\n;;;;\r\n PRIORITY ;Groups;Password;Name;ID;\r\n5,0;\"ops; sip:g@x\";007;Zo\xeb;a@x;\r\n;;;;;\r\n",
            "\u{feff}\"Crew, id\"\r\r\"id\";name;password;groups;priority\rsip:a@X ;\"Zoë\";007;ops,sip:g@x;5".as_bytes(),
        ] {
            assert_eq!(summary(file), [r#"4 sip:a@x Some("Zoë") Some("007") ["ops", "sip:g@x"] Some(5)"#]);
        }
    }

    #[test]
    fn a_misspelt_column_is_refused_unless_the_right_one_is_there_too() {
        let refusal = r#"row 1: there is no column "pasword"; did you mean password?"#;
        assert_eq!(summary(b"id,Pasword\na@x,word"), [refusal]);
        assert!(summary(b"id,name,names\na@x,Ann,A")[0].starts_with("2 sip:a@x"));
    }

    #[test]
    fn each_mistake_names_its_row_as_a_spreadsheet_does() {
        let file = "id,name,priority,pass\nsip:a@x,\"Two\nlines\"\n\nengine7\n,b\nsip:c@x,,256\nsip:d@x,Doe, J,5,x\nsip:e@x,,,\"open\nsip:f@x\n";
        let starts = [
            r#"2 sip:a@x Some("Two lines")"#,
            "row 4: id: must be a sip:",
            "row 5: id: is required",
            "row 6: priority:",
            "row 7: it has more cells",
            "row 8: a quote is opened",
            r#"row 1: the column "pass" is ignored; did you mean password?"#,
        ];
        let found = summary(file.as_bytes());
        assert!(
            found.len() == starts.len()
                && found.iter().zip(starts).all(|(it, start)| it.starts_with(start)),
            "{found:#?}"
        );
        assert!(summary(b"sip:a@x,secret\n")[0].starts_with("row 1: no header"));
        assert!(summary(b"id|name\na@x|Ann")[0].ends_with("commas, semicolons or tabs between"));
    }
}
