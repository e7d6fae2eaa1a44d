//! Standard output, for text that others wrote and readers that may go away.

use std::fmt::{self, Write as _};
use std::io::{self, Write as _};

use anyhow::{Context, Result};
use serde_json::Value;

/// The reader has all that it wants, as `head` does. The command ends, and has not failed.
#[derive(Debug)]
pub(crate) struct Closed;

impl fmt::Display for Closed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("standard output is closed")
    }
}

impl std::error::Error for Closed {}

/// Writes `bytes` as they are.
pub(crate) fn raw(bytes: &[u8]) -> Result<()> {
    let mut out = io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Closed.into()),
        written => written.context("standard output"),
    }
}

/// Writes one line, whatever `text` holds.
pub(crate) fn line(text: impl fmt::Display) -> Result<()> {
    raw((printable(text) + "\n").as_bytes())
}

/// The same to standard error, for what is not the command's result.
pub(crate) fn note(text: impl fmt::Display) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}

/// Writes indented JSON.
pub(crate) fn json(value: &Value) -> Result<()> {
    format!("{value:#}").lines().try_for_each(line)
}

/// Writes rows, with their columns aligned.
pub(crate) fn table(rows: &[Vec<String>]) -> Result<()> {
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let width = |column| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell: &String| printable(cell).chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<_> = (0..columns).map(width).collect();
    rows.iter().try_for_each(|row| {
        let cells = row.iter().zip(&widths).map(|(cell, w)| format!("{:w$}  ", printable(cell)));
        line(cells.collect::<String>().trim_end())
    })
}

/// A JSON value as a person reads it.
pub(crate) fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => "-".into(),
        other => other.to_string(),
    }
}

/// `text` without what would command a terminal or reorder a line. The escapes are JSON's, so a
/// line of JSON keeps its meaning.
pub(crate) fn printable(text: impl fmt::Display) -> String {
    let mut safe = String::new();
    for it in text.to_string().chars() {
        let reorders = matches!(it, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if it.is_control() || reorders {
            let _ = write!(safe, "\\u{:04x}", u32::from(it));
        } else {
            safe.push(it);
        }
    }
    safe
}

/// A number of things, in words.
pub(crate) fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}
