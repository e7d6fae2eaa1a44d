//! `mcptt users import`: many users at once.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use clap::Args;
use mcptt_directory::MAX_ROSTER_BYTES;
use mcptt_documents::Identity;
use serde_json::Value;

use super::api::{Api, notes, segment, status};
use super::backup::read_file;
use crate::output::{self, counted, plain};

/// An import of fewer rows is over before its progress could be read.
const MANY_ROWS: u64 = 2000;
/// A log gets a line for each stage, and one this often.
const LINE_EVERY: Duration = Duration::from_secs(3);
const MAX_NAMED_GROUPS: usize = 20;

#[derive(Args)]
pub(crate) struct Import {
    /// It has the column id, and any of name, login, password, groups and priority; - is standard input
    file: PathBuf,
    /// Show what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// That of a CSV file, like windows-1250 [default: UTF-8, or what a byte-order mark says]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Also undo what has been changed or removed since an earlier import
    #[arg(long)]
    overwrite: bool,
}

pub(super) fn run(api: &Api, settings: &Import, json: bool) -> Result<()> {
    let Import { file, dry_run, encoding, overwrite } = settings;
    let encoding = encoding.as_ref().map(|it| format!("&encoding={}", segment(it)));
    let query = format!("dry_run={dry_run}&overwrite={overwrite}{}", encoding.unwrap_or_default());
    let report = import(api, &query, &read_file(file, MAX_ROSTER_BYTES)?)?;
    if json { output::json(&report) } else { summarise(&report, *dry_run) }
}

/// Puts a user in these groups, in one step and whatever a roster has said.
pub(super) fn join(
    api: &Api,
    user: &Identity,
    groups: &[Identity],
    priority: Option<u8>,
) -> Result<()> {
    let groups = groups.iter().map(Identity::to_uri).collect::<Vec<_>>().join(";");
    let (id, priority) = (user.to_uri(), priority.map(|it| it.to_string()).unwrap_or_default());
    let roster = format!("id,groups,priority\n{id},{groups},{priority}\n");
    let report = import(api, "by_hand=true", roster.as_bytes()).map_err(|error| {
        // The server's summary speaks of a roster, and its causes have been printed.
        let why = if status(&error) == Some(400) { String::new() } else { format!(": {error:#}") };
        anyhow!("{user} is stored, but has not been put in these groups{why}")
    })?;
    name_new_groups(&report);
    Ok(())
}

/// A slip in a name makes a group too. They come first among the changes.
fn name_new_groups(report: &Value) {
    let made = report["groups_created"].as_u64().unwrap_or(0) as usize;
    for it in report["changes"].as_array().into_iter().flatten().take(made.min(MAX_NAMED_GROUPS)) {
        output::note(format_args!("{}: {}", plain(&it["id"]), plain(&it["text"])));
    }
    if made > MAX_NAMED_GROUPS {
        output::note(format_args!("and {}", counted(made - MAX_NAMED_GROUPS, "more new group")));
    }
}

fn import(api: &Api, query: &str, roster: &[u8]) -> Result<Value> {
    let mut meter = Meter { since: Instant::now(), stage: None };
    let report = api.post_with_progress("/v1/roster", query, roster, move |it| meter.show(it))?;
    notes(&report["warnings"]).for_each(|note| output::note(format_args!("warning: {note}")));
    Ok(report)
}

/// Progress on standard error. A terminal has it in one line, which is wiped at the end.
struct Meter {
    /// The start, or when it last wrote.
    since: Instant,
    /// The one that it last wrote of.
    stage: Option<String>,
}

impl Meter {
    fn show(&mut self, progress: &Value) {
        let (stage, total) = (plain(&progress["stage"]), progress["total"].as_u64().unwrap_or(0));
        let is_terminal = io::stderr().is_terminal();
        let is_news = match &self.stage {
            Some(shown) => is_terminal || *shown != stage,
            None => total >= MANY_ROWS,
        };
        if !is_news && self.since.elapsed() < LINE_EVERY {
            return;
        }
        let share = format!("{} of {total}", plain(&progress["done"]));
        let text = match &*stage {
            "reading" => "Reading the file".into(),
            "checking" => format!("Checking rows: {share}"),
            "groups" => format!("Preparing groups: {share}"),
            "users" => format!("Preparing users: {share}"),
            _ => "Storing".into(),
        };
        match is_terminal {
            true => drop(write!(io::stderr(), "\r\x1b[K{}", output::printable(text))),
            false => output::note(text),
        }
        (self.since, self.stage) = (Instant::now(), Some(stage));
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if self.stage.is_some() && io::stderr().is_terminal() {
            let _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}

fn summarise(report: &Value, is_dry_run: bool) -> Result<()> {
    let count = |field: &str| report[field].as_u64().unwrap_or(0) as usize;
    let list = |field: &str, start: &str| {
        let first = report[field].as_array().map(Vec::as_slice).unwrap_or_default();
        for it in first {
            let (id, text) = (plain(&it["id"]), plain(&it["text"]));
            output::line(format_args!("{start}row {}: {id}: {text}", it["row"]))?;
        }
        match count(&format!("{field}_total")).saturating_sub(first.len()) {
            0 => Ok(()),
            more => output::line(format_args!("{start}and {more} more")),
        }
    };
    if is_dry_run {
        list("changes", "")?;
    } else {
        name_new_groups(report);
    }
    list("kept", "kept: ")?;
    output::line(format_args!(
        "{}{} added, {} changed and {} unchanged; {} made and {} changed",
        if is_dry_run { "Nothing was changed. The import would come to " } else { "" },
        counted(count("users_created"), "user"),
        count("users_updated"),
        count("users_unchanged"),
        counted(count("groups_created"), "group"),
        count("groups_updated"),
    ))?;
    match count("kept_total") {
        0 => Ok(()),
        _ => output::line("What is marked as kept is newer than the roster; --overwrite undoes it"),
    }
}
