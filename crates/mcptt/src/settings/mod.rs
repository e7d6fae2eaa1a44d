//! Settings, from flags, then `MCPTT_*` variables, then the configuration file, then defaults.

mod check;
mod file;
mod flags;
mod keys;
mod sip;

use std::env;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::{Arg, CommandFactory, FromArgMatches};

pub(crate) use self::check::{Config, config};
pub(crate) use self::flags::*;
pub(crate) use self::sip::*;
use crate::cli::Command;

const SERVERS: [&str; 3] = ["serve", "gateway", "node"];

/// The command to run. A mistake in a flag or a variable ends the process with the usage.
pub(crate) fn parse() -> Result<Command> {
    let mut cli = Command::command();
    for server in SERVERS {
        cli = cli.mut_subcommand(server, |command| command.mut_args(with_variable));
    }
    let mut matches = cli.clone().get_matches();
    if let Some((name, given)) = matches.subcommand()
        && let Ok(Some(path)) = given.try_get_one::<PathBuf>("config")
    {
        let command = file::apply(path, cli.find_subcommand(name).expect("it matched").clone())?;
        matches = cli.mut_subcommand(name, |_| command).get_matches();
    }
    Ok(Command::from_arg_matches(&matches)?)
}

/// An empty variable counts as unset, since that is what a Compose file makes of an unset one.
fn with_variable(flag: Arg) -> Arg {
    let name = format!("MCPTT_{}", flag.get_id().as_str().to_uppercase());
    match env::var_os(&name) {
        Some(value) if value.is_empty() => flag,
        _ => flag.env(name).hide_env_values(true),
    }
}

/// A secret. These have no flags, since any user of a host can read its command lines.
pub(crate) fn secret(variable: &str) -> Result<Option<String>> {
    match env::var(variable) {
        // One that was read from a file often ends in a line break.
        Ok(secret) => Ok(Some(secret.trim().to_owned()).filter(|secret| !secret.is_empty())),
        Err(env::VarError::NotPresent) => Ok(None),
        Err(env::VarError::NotUnicode(_)) => Err(anyhow!("{variable} is not UTF-8")),
    }
}
