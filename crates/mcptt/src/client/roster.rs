//! `mcptt users import`: many users at once.

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use mcptt_directory::MAX_ROSTER_BYTES;
use serde_json::Value;

use super::api::{Api, notes};
use super::backup::read_file;
use crate::output::{self, counted};

#[derive(Args)]
pub(crate) struct Import {
    /// It has the column id, and any of name, login, password, groups and priority; - is standard input
    file: PathBuf,
}

pub(super) fn run(api: &Api, Import { file }: &Import, json: bool) -> Result<()> {
    let report = import(api, &read_file(file, MAX_ROSTER_BYTES)?)?;
    if json { output::json(&report) } else { summarise(&report) }
}

pub(super) fn import(api: &Api, roster: &[u8]) -> Result<Value> {
    let report: Value = serde_json::from_slice(&api.transfer("POST", "/v1/roster", roster)?)?;
    notes(&report["warnings"]).for_each(|note| output::note(format_args!("warning: {note}")));
    Ok(report)
}

fn summarise(report: &Value) -> Result<()> {
    let count = |field: &str| report[field].as_u64().unwrap_or(0) as usize;
    output::line(format_args!(
        "{} added, {} changed and {} unchanged; {} made and {} changed",
        counted(count("users_created"), "user"),
        count("users_updated"),
        count("users_unchanged"),
        counted(count("groups_created"), "group"),
        count("groups_updated"),
    ))
}
