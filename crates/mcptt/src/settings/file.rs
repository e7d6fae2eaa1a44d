//! The configuration file. Its values become the flags' defaults, so they are checked alike.

use std::error::Error;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use clap::{Arg, ArgAction, Command};
use toml::de::{DeTable, DeValue};

const MAX_BYTES: u64 = 1 << 20;

/// `command`, with the file's values as its defaults.
pub(super) fn apply(path: &Path, mut command: Command) -> Result<Command> {
    let text =
        mcptt_documents::read_text(path, MAX_BYTES).with_context(|| path.display().to_string())?;
    let at = |offset: usize, why: &dyn std::fmt::Display| {
        let line = 1 + text.as_bytes().iter().take(offset).filter(|byte| **byte == b'\n').count();
        anyhow!("{}, line {line}: {why}", path.display())
    };
    let table =
        DeTable::parse(&text).map_err(|e| at(e.span().unwrap_or_default().start, &e.message()))?;
    let mut entries: Vec<_> = table.get_ref().iter().collect();
    entries.sort_by_key(|(key, _)| key.span().start);
    let mut seen = Vec::new();
    for (key, value) in entries {
        let (id, start) = (key.get_ref().replace('-', "_"), key.span().start);
        let flag = find(&command, &id).map_err(|why| at(start, &why))?;
        if seen.contains(&id) {
            return Err(at(start, &format!("{id} is set twice")));
        }
        let values = values(flag, value.get_ref(), path)
            .map_err(|why| at(start, &format!("{id}: {why}")))?;
        command = command.mut_arg(&id, |flag| flag.default_values(values).hide_default_value(true));
        seen.push(id);
    }
    Ok(command)
}

fn find<'a>(command: &'a Command, id: &str) -> Result<&'a Arg, String> {
    if matches!(id, "api_token" | "cluster_secret") {
        return Err(format!("{id} is set only by the variable MCPTT_{}", id.to_uppercase()));
    }
    let flags = command.get_arguments().filter(|flag| flag.get_id() != "config");
    let likeness = |flag: &&Arg| {
        strsim::normalized_damerau_levenshtein(flag.get_id().as_str(), &id.to_lowercase())
    };
    let unknown = format!("`mcptt {}` has no setting {id:?}", command.get_name());
    match flags.max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(flag) if flag.get_id() == id => Ok(flag),
        Some(flag) if likeness(&flag) >= 0.5 => {
            Err(format!("{unknown}; did you mean {}?", flag.get_id()))
        }
        _ => Err(unknown),
    }
}

/// The flag's values as they would be typed.
fn values(flag: &Arg, value: &DeValue<'_>, file: &Path) -> Result<Vec<String>, String> {
    let items = match value.as_array() {
        Some(items) if matches!(flag.get_action(), ArgAction::Append) => {
            items.iter().map(|item| item.get_ref()).collect()
        }
        _ => vec![value],
    };
    let is_path = flag.get_value_names().is_some_and(|names| names == ["FILE"] || names == ["DIR"]);
    let typed = |item: &DeValue<'_>| match item {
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
    };
    items.into_iter().map(|item| typed(item).and_then(|text| check(flag, text))).collect()
}

fn check(flag: &Arg, text: String) -> Result<String, String> {
    let alone = Arg::new("value").value_parser(flag.get_value_parser().clone());
    let alone = alone.value_delimiter(flag.get_value_delimiter()).action(ArgAction::Append);
    let Err(error) = Command::new("").arg(alone).try_get_matches_from(["", "--", &text]) else {
        return Ok(text);
    };
    let choices: Vec<_> =
        flag.get_possible_values().iter().map(|it| it.get_name().to_owned()).collect();
    Err(match error.source() {
        _ if !choices.is_empty() => format!("expected one of {}", choices.join(", ")),
        Some(why) => why.to_string(),
        None => error.kind().to_string(),
    })
}
