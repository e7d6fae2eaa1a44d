//! Settings, from flags, then `MCPTT_*` variables, then the configuration file, then defaults.

mod check;
mod file;
mod flags;
mod handsets;
mod keys;
mod sip;
mod variables;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, FromArgMatches};

pub(crate) use self::check::{Config, config};
pub(crate) use self::flags::*;
pub(crate) use self::handsets::Handsets;
pub(crate) use self::sip::*;
use self::variables::with_variable;
pub(crate) use self::variables::{API_TOKEN, secret, unknown_variables, vault};
use crate::cli::Command;

const SERVERS: [&str; 3] = ["serve", "gateway", "node"];

/// The command to run. A mistake in a flag or a variable ends the process with the usage.
pub(crate) fn parse() -> Result<Command> {
    let mut cli = Command::command();
    for server in SERVERS {
        cli = cli.mut_subcommand(server, |command| command.mut_args(with_variable));
    }
    let mut matches = cli.clone().get_matches();
    variables::check_spelling()?;
    if let Some((name, given)) = matches.subcommand()
        && let Ok(Some(path)) = given.try_get_one::<PathBuf>("config")
    {
        let command = file::apply(path, cli.find_subcommand(name).expect("it matched").clone())?;
        check_data(path, &command, given)?;
        matches = cli.mut_subcommand(name, |_| command).get_matches();
    }
    Ok(Command::from_arg_matches(&matches)?)
}

/// A variable outranks the file, but here that would look as if every user had been lost.
fn check_data(file: &Path, with_file: &clap::Command, given: &ArgMatches) -> Result<()> {
    let flag = with_file.get_arguments().find(|flag| flag.get_id() == "data");
    if let Some(filed) = flag.and_then(|flag| flag.get_default_values().first())
        && given.value_source("data") == Some(ValueSource::EnvVariable)
        && let Some(set) = given.get_one::<PathBuf>("data")
    {
        ensure!(
            std::path::absolute(filed)? == std::path::absolute(set)?,
            "MCPTT_DATA is {}, but {} has data = {filed:?}: take one of them away",
            set.display(),
            file.display()
        );
    }
    Ok(())
}
