//! Standard output, for text that others wrote and readers that may go away.

use std::fmt::{self, Write as _};
use std::io::{self, IsTerminal, Write as _};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

/// The reader has all that it wants, as `head` does. The command ends, and has not failed.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub(crate) struct Closed;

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

/// Writes a table of these `fields` of each item.
pub(crate) fn columns(items: &[Value], fields: &[&str]) -> Result<()> {
    let mut rows = vec![fields.iter().map(|field| field.to_uppercase()).collect()];
    rows.extend(items.iter().map(|item| fields.iter().map(|it| plain(&item[it])).collect()));
    table(&rows)
}

/// The same; or as JSON, all of each item, in a list of this `name`.
pub(crate) fn list(as_json: bool, name: &str, items: &[Value], fields: &[&str]) -> Result<()> {
    if as_json { json(&serde_json::json!({ name: items })) } else { columns(items, fields) }
}

/// Says what a command has done, as JSON or in `words`.
pub(crate) fn done(as_json: bool, result: Value, words: impl fmt::Display) -> Result<()> {
    if as_json { json(&result) } else { line(words) }
}

/// Writes the binary `content` of the thing with this `id` to `file`, where `-` is standard output.
pub(crate) fn save(as_json: bool, id: &str, content: &[u8], file: &Path) -> Result<()> {
    if file == Path::new("-") {
        ensure!(!std::io::stdout().is_terminal(), "it is binary: give --output a file, or a pipe");
        return raw(content);
    }
    let (name, bytes) = (file.display().to_string(), content.len());
    std::fs::write(file, content).with_context(|| format!("--output {name}"))?;
    let result = serde_json::json!({ "id": id, "output": name, "bytes": bytes });
    done(as_json, result, format_args!("Wrote {bytes} bytes to {name}"))
}

/// Prints a line. A closed pipe is no reason for a server to stop.
pub(crate) fn say(line: fmt::Arguments<'_>) {
    let _ = writeln!(io::stdout(), "{line}");
}
