//! `mcptt config check`: reads files as a server would, and binds nothing.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Args, FromArgMatches, Subcommand};
use mcptt_cluster::store::{MemoryStore, RedisOptions, RedisStore};
use mcptt_cluster::table::Tables;
use mcptt_directory::{Directory, Scope, Source, Sources};
use mcptt_documents::{Group, read_text};
use mcptt_proto::{Instance, Process};
use mcptt_ua::Tls;
use prometheus::Registry;
use tokio::runtime::Handle;
use toml::de::DeTable;

use super::file::{self, Setting};
use super::{Front, SERVERS, Sip, keys, unknown_variables};
use crate::output::{self, counted};

/// Of a users file, which is the largest kind.
const MAX_BYTES: u64 = 32 << 20;

#[derive(Subcommand)]
pub(crate) enum Config {
    /// Check a configuration file and the files that it names, without starting anything
    Check(Check),
}

#[derive(Args)]
pub(crate) struct Check {
    /// A configuration file, a users file, a group document or a directory of them
    file: PathBuf,
    /// The command that the configuration is for [default: the one that its keys fit]
    #[arg(long = "for", value_name = "COMMAND", value_parser = SERVERS)]
    server: Option<String>,
    /// A users file to check groups' members against [default: the one that the configuration names]
    #[arg(long, value_name = "FILE")]
    users: Option<PathBuf>,
    /// Fail on a warning too
    #[arg(long)]
    strict: bool,
}

enum Note {
    /// What is good, in words.
    Good(String),
    /// What works, but is probably not what was meant.
    Warning(String),
}

type Finding = Result<Note>;

pub(crate) async fn config(
    Config::Check(Check { file, server, users, strict }): Config,
) -> Result<()> {
    let users = users.as_deref();
    let mut findings = match server {
        Some(server) => configuration(&file, &server, users).await?,
        None if file.is_dir() => groups(&file, users).await?,
        None => any(&file, users).await?,
    };
    findings.extend(unknown_variables().into_iter().map(|it| Ok(Note::Warning(it))));
    let (mut good, mut warnings, mut mistakes) = (Vec::new(), 0, Vec::new());
    for finding in findings {
        match finding {
            Ok(Note::Good(text)) => good.push(text),
            Ok(Note::Warning(text)) => {
                output::note(format_args!("warning: {text}"));
                warnings += 1;
            }
            Err(mistake) => mistakes.push(mistake),
        }
    }
    if let Some((last, others)) = mistakes.split_last() {
        others.iter().for_each(|mistake| output::note(format_args!("mcptt: {mistake:#}")));
        bail!("{last:#}")
    }
    ensure!(
        !strict || warnings == 0,
        "{}, which --strict does not allow",
        counted(warnings, "warning")
    );
    good.iter().try_for_each(output::line)
}

/// Tells the kinds of file apart by what they hold.
async fn any(path: &Path, users_file: Option<&Path>) -> Result<Vec<Finding>> {
    let text = read_text(path, MAX_BYTES).map_err(|error| file::fault(path, &error))?;
    if text.trim_start().starts_with('<') || path.extension().is_some_and(|it| it == "xml") {
        return group(path, users_file);
    }
    let (table, _) = DeTable::parse_recoverable(&text);
    let is_user = |key: &str| matches!(key.to_lowercase().as_str(), "user" | "users");
    let mut entries = table.get_ref().iter();
    if entries.any(|(key, value)| is_user(key.get_ref()) && !value.get_ref().is_str()) {
        return Ok(users(path).unwrap_or_else(|error| vec![Err(error)]));
    }
    let names: Vec<&str> = table.get_ref().keys().map(|key| &**key.get_ref()).collect();
    configuration(path, keys::best_server(&names), users_file).await
}

async fn configuration(
    path: &Path,
    server: &str,
    users_file: Option<&Path>,
) -> Result<Vec<Finding>> {
    let (mut settings, mut findings) = (Vec::new(), Vec::new());
    for setting in file::read(path, &keys::server(server))? {
        match setting {
            Ok(setting) => settings.push(setting),
            Err(mistake) => findings.push(Err(mistake)),
        }
    }
    let count = counted(settings.len(), "setting");
    findings.push(Ok(Note::Good(format!("{}: {count} for `mcptt {server}`", path.display()))));
    let own_users = settings.iter().find(|it| it.id == "users").map(|it| Path::new(&it.values[0]));
    // One that has a mistake is reported by itself.
    let users_file = users_file.or(own_users.filter(|path| users(path).is_ok()));
    for setting in &settings {
        let Setting { id, line, .. } = setting;
        match named(setting, &settings, users_file).await {
            Ok(more) => findings.extend(more),
            Err(why) => findings.push(Err(file::at(path, *line, format_args!("{id}: {why:#}")))),
        }
    }
    if findings.iter().all(Result::is_ok)
        && let Err(why) = stands_alone(path, server)
    {
        findings.push(Ok(Note::Good(format!("It needs more from flags or variables: {why:#}"))));
    }
    Ok(findings)
}

/// Applies the rules between settings, which a file need not meet by itself.
fn stands_alone(path: &Path, server: &str) -> Result<()> {
    if server == "node" {
        return Ok(());
    }
    let given = file::apply(path, keys::server(server))?.try_get_matches_from([server])?;
    crate::server::check_front(&Front::from_arg_matches(&given)?, Sip::from_arg_matches(&given)?)
}

/// Checks what a setting names. A server finds these mistakes only as it starts.
async fn named(
    Setting { id, values, .. }: &Setting,
    all: &[Setting],
    users_file: Option<&Path>,
) -> Result<Vec<Finding>> {
    let Some(value) = values.first() else { return Ok(Vec::new()) };
    let read = |path: &str| std::fs::read(path).with_context(|| path.to_owned());
    match id.as_str() {
        "groups" => return groups(Path::new(value), users_file).await,
        "users" => return users(Path::new(value)),
        // It connects only when it is used.
        "redis" => drop(RedisStore::new(value, RedisOptions::default(), &Registry::new())?),
        "sip_ca" | "link_ca" | "redis_ca" | "oidc_ca" => {
            Tls::default().with_authority(&read(value)?).map_err(|why| anyhow!(why))?;
        }
        // It need not exist yet, and checking must not create it.
        "floor_record" | "data" | "recordings" => {
            let folder = Path::new(value).with_file_name(".");
            std::fs::metadata(&folder).with_context(|| folder.display().to_string())?;
        }
        "sip_key" | "link_key" | "http_key" | "redis_key" => drop(read(value)?),
        "sip_cert" | "link_cert" | "http_cert" | "redis_cert" => {
            let (chain, key_id) = (read(value)?, id.replace("cert", "key"));
            let key = all.iter().find(|other| other.id == key_id);
            if let Some(Ok(key)) = key.map(|key| read(&key.values[0])) {
                let pair = Tls::default().with_certificate(&chain, &key);
                pair.map_err(|why| anyhow!("with {key_id}: {why}"))?;
            }
        }
        _ => {}
    }
    Ok(Vec::new())
}

/// One like a gateway's, so that the same files are read and the same clash.
fn directory(groups: Option<&Path>, users: Option<&Path>) -> Result<Directory> {
    let (groups, users) = (groups.map(Into::into), users.map(Into::into));
    let sources = Sources { groups, users, ..Sources::default() };
    let (_cluster, view) = tokio::sync::watch::channel(Default::default());
    let me = Process { id: "check".parse()?, instance: Instance(0) };
    let tables = Tables::new(Handle::current(), Arc::new(MemoryStore::default()), None);
    Directory::start(sources, me, tables, view, &Registry::new()).map_err(|why| without_flag(&why))
}

async fn groups(path: &Path, users: Option<&Path>) -> Result<Vec<Finding>> {
    let directory = directory(Some(path), users)?;
    let entries = directory.entries(&Scope::default(), None, usize::MAX).await?;
    let count = counted(entries.len(), "group");
    let mut findings = vec![Ok(Note::Good(format!("{}: {count}", path.display())))];
    for entry in entries {
        if let Source::File(name) = &entry.source {
            findings.extend(warnings(&path.join(name), &entry.group, &directory));
        }
    }
    findings.extend(directory.bad_files().iter().map(|bad| Err(anyhow!("{bad}"))));
    Ok(findings)
}

fn group(path: &Path, users: Option<&Path>) -> Result<Vec<Finding>> {
    let (name, document) = (path.display(), std::fs::read(path)?);
    ensure!(document.len() <= Group::MAX_BYTES, "{name}: it is over {} bytes", Group::MAX_BYTES);
    let group = Group::parse(&document).map_err(|error| file::fault(path, &error))?;
    group.check_for_slips().map_err(|error| file::fault(path, &error))?;
    let mut findings = warnings(path, &group, &directory(None, users)?);
    let members = counted(group.members.len(), "member");
    findings.push(Ok(Note::Good(format!("{name}: the group {}, with {members}", group.id))));
    Ok(findings)
}

fn warnings(path: &Path, group: &Group, directory: &Directory) -> Vec<Finding> {
    let note = |warning| Ok(Note::Warning(format!("{}, {warning}", path.display())));
    directory.warnings(group).into_iter().map(note).collect()
}

fn users(path: &Path) -> Result<Vec<Finding>> {
    let twins = directory(None, Some(path))?.twin_notes().into_iter();
    let twins = twins.map(|note| Note::Warning(format!("{}: {note}", path.display())));
    Ok(twins.chain([Note::Good(format!("{}: a users file", path.display()))]).map(Ok).collect())
}

/// The directory's errors start with a flag, which nobody typed here.
fn without_flag(why: &str) -> anyhow::Error {
    anyhow!("{}", why.trim_start_matches("--groups ").trim_start_matches("--users "))
}
