//! The configuration file. Its values become the flags' defaults, so they are checked alike.

use std::error::Error;
use std::fmt::Display;
use std::path::Path;

use anyhow::{Result, anyhow};
use clap::{Arg, ArgAction, Command};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::keys;

const MAX_BYTES: u64 = 1 << 20;

/// A key whose values its flag would take.
pub(super) struct Setting {
    pub(super) id: String,
    pub(super) line: usize,
    /// As they would be typed.
    pub(super) values: Vec<String>,
}

/// What is wrong, and the offset in the text where it is.
type Mistake = (usize, String);

/// `command`, with the file's values as its defaults.
pub(super) fn apply(path: &Path, mut command: Command) -> Result<Command> {
    for setting in read(path, &command)? {
        let Setting { id, values, .. } = setting?;
        command = command.mut_arg(id, |flag| {
            // A value may hold a password, which `--help` must not show. A switch shows none anyway.
            let takes_values = flag.get_action().takes_values();
            flag.default_values(values).hide_default_value(takes_values)
        });
    }
    Ok(command)
}

/// Each key in the file's order, or what is wrong with it.
pub(super) fn read(path: &Path, command: &Command) -> Result<Vec<Result<Setting>>> {
    let text = mcptt_documents::read_text(path, MAX_BYTES).map_err(|error| fault(path, &error))?;
    let breaks: Vec<_> = text.match_indices('\n').map(|(offset, _)| offset).collect();
    let line = |offset: usize| 1 + breaks.partition_point(|end| *end < offset);
    let table = DeTable::parse(&text).map_err(|error| {
        let number = line(error.span().unwrap_or_default().start);
        // Text pasted from a web page has them, and they cannot be seen.
        let is_pasted = text.lines().nth(number - 1).is_some_and(|it| it.contains('\u{a0}'));
        let hint = if is_pasted { "; the line has a no-break space (U+00A0)" } else { "" };
        at(path, number, format_args!("{}{hint}", error.message()))
    })?;
    let mut entries: Vec<_> = table.get_ref().iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    let mut seen = Vec::new();
    let mut setting = |key: &str, start: usize, value: &Spanned<DeValue<'_>>| {
        let id = key.replace('-', "_");
        if value.get_ref().is_table() {
            return Err((start, format!("{key:?} is a TOML table, but this file has only keys")));
        }
        let flag = keys::find(command, &id).map_err(|why| (start, why))?;
        if seen.contains(&id) {
            return Err((start, format!("{id} is set twice")));
        }
        seen.push(id.clone());
        let values = values(flag, value, path).map_err(|(at, why)| (at, format!("{id}: {why}")))?;
        Ok(Setting { id, line: line(start), values })
    };
    let settings = entries.into_iter().map(|(key, value)| {
        setting(key.get_ref(), key.span().start, value)
            .map_err(|(offset, why)| at(path, line(offset), why))
    });
    Ok(settings.collect())
}

pub(super) fn at(path: &Path, line: usize, why: impl Display) -> anyhow::Error {
    anyhow!("{}, line {line}: {why}", path.display())
}

pub(super) fn fault(path: &Path, error: &mcptt_documents::Error) -> anyhow::Error {
    match error.line() {
        Some(line) => at(path, line, error.reason()),
        None => anyhow!("{}: {error}", path.display()),
    }
}

fn values(flag: &Arg, value: &Spanned<DeValue<'_>>, file: &Path) -> Result<Vec<String>, Mistake> {
    let items = match value.get_ref().as_array() {
        Some(items) if matches!(flag.get_action(), ArgAction::Append) => items.iter().collect(),
        _ => vec![value],
    };
    if items.is_empty() && !flag.get_default_values().is_empty() {
        return Err((value.span().start, "expected at least one value".into()));
    }
    let mut values = Vec::new();
    for item in items {
        let here = |why| (item.span().start, why);
        let text = typed(flag, item.get_ref(), file).map_err(here)?;
        let parts = match flag.get_value_delimiter() {
            Some(comma) => text.split(comma).map(str::trim).collect(),
            None => vec![text.as_str()],
        };
        for part in parts {
            check(flag, part).map_err(here)?;
            values.push(part.to_owned());
        }
    }
    Ok(values)
}

fn typed(flag: &Arg, item: &DeValue<'_>, file: &Path) -> Result<String, String> {
    let is_path = flag.get_value_names().is_some_and(|names| names == ["FILE"] || names == ["DIR"]);
    match item {
        // Relative to the file, not to wherever the process happens to start.
        DeValue::String(path) if is_path => {
            Ok(file.with_file_name("").join(&**path).display().to_string())
        }
        DeValue::String(text) => Ok(text.to_string()),
        DeValue::Boolean(switch) => Ok(switch.to_string()),
        DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
            .map(|number| number.to_string())
            .map_err(|error| error.to_string()),
        other => Err(format!("a TOML {} cannot be used here", other.type_str())),
    }
}

fn check(flag: &Arg, text: &str) -> Result<(), String> {
    let alone = Arg::new("value").value_parser(flag.get_value_parser().clone());
    let alone = alone.ignore_case(flag.is_ignore_case_set());
    let Err(error) = Command::new("").arg(alone).try_get_matches_from(["", "--", text]) else {
        return Ok(());
    };
    let choices: Vec<_> =
        flag.get_possible_values().iter().map(|it| it.get_name().to_owned()).collect();
    Err(match error.source() {
        _ if matches!(flag.get_action(), ArgAction::SetTrue) => "expected true or false".into(),
        _ if !choices.is_empty() => format!("expected one of {}", choices.join(", ")),
        Some(why) => why.to_string(),
        None => error.kind().to_string(),
    })
}
