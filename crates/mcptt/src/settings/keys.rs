//! Which flag a key of the file stands for, or was meant to.

use clap::{Arg, Command, CommandFactory};

use super::SERVERS;
use super::variables::SECRETS;

/// Below this, a suggestion is more likely to mislead than to help.
const MIN_LIKENESS: f64 = 0.5;

/// The flags of one of [`SERVERS`].
pub(super) fn server(name: &str) -> Command {
    crate::cli::Command::command().find_subcommand(name).expect("it is a server").clone()
}

/// The server whose flags are most like `keys`; of equals, the first.
pub(super) fn best_server(keys: &[&str]) -> &'static str {
    let fit = |name| {
        let command = server(name);
        (name, keys.iter().map(|key| nearest(&command, key).1).sum::<f64>())
    };
    let best = SERVERS.map(fit).into_iter().rev().max_by(|a, b| a.1.total_cmp(&b.1));
    best.expect("there are servers").0
}

pub(super) fn find<'a>(command: &'a Command, id: &str) -> Result<&'a Arg, String> {
    if let Some(secret) = SECRETS.into_iter().find(|it| it.eq_ignore_ascii_case(&bare(id))) {
        return Err(format!("{id} is set only by the variable MCPTT_{secret}"));
    }
    let (flag, likeness) = nearest(command, id);
    if flag.get_id() == id {
        return Ok(flag);
    }
    let unknown = format!("`mcptt {}` has no setting {id:?}", command.get_name());
    let owner = SERVERS.iter().find(|name| nearest(&server(name), id).0.get_id() == id);
    Err(match owner {
        Some(owner) => format!("{unknown}; it is for `mcptt {owner}`"),
        None if likeness >= MIN_LIKENESS => format!("{unknown}; did you mean {}?", flag.get_id()),
        None => unknown,
    })
}

fn nearest<'a>(command: &'a Command, key: &str) -> (&'a Arg, f64) {
    let (key, flags) = (bare(key), command.get_arguments());
    let likeness =
        |flag: &Arg| strsim::normalized_damerau_levenshtein(flag.get_id().as_str(), &key);
    let rated = flags.filter(|flag| flag.get_id() != "config").map(|flag| (flag, likeness(flag)));
    rated.max_by(|a, b| a.1.total_cmp(&b.1)).expect("a server has flags")
}

/// People also write a setting as its flag or its variable.
fn bare(key: &str) -> String {
    let key = key.to_lowercase().replace('-', "_");
    key.trim_start_matches('_').trim_start_matches("mcptt_").to_owned()
}
