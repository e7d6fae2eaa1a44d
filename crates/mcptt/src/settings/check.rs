//! `mcptt config check`: reads files as a server would, and binds nothing.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::{Args, FromArgMatches, Subcommand};
use mcptt_cluster::store::{MemoryStore, RedisStore};
use mcptt_cluster::{Instance, Process};
use mcptt_directory::{Directory, Sources};
use mcptt_documents::{Group, read_text};
use mcptt_ua::Tls;
use prometheus::Registry;
use toml::de::DeTable;

use super::file::{self, Setting};
use super::{Front, SERVERS, Sip, keys};
use crate::output;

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
}

/// What is good, in words, or what is wrong.
type Finding = Result<String>;

pub(crate) async fn config(Config::Check(Check { file, server }): Config) -> Result<()> {
    let findings = match server {
        Some(server) => configuration(&file, &server).await?,
        None if file.is_dir() => groups(&file).await?,
        None => any(&file).await?,
    };
    let mistakes: Vec<_> = findings.iter().filter_map(|it| it.as_ref().err()).collect();
    let Some((last, others)) = mistakes.split_last() else {
        return findings.iter().flatten().try_for_each(output::line);
    };
    others.iter().for_each(|mistake| output::note(format_args!("mcptt: {mistake:#}")));
    bail!("{last:#}")
}

/// Tells the kinds of file apart by what they hold.
async fn any(path: &Path) -> Result<Vec<Finding>> {
    let text = read_text(path, MAX_BYTES).map_err(|error| file::fault(path, &error))?;
    if text.trim_start().starts_with('<') || path.extension().is_some_and(|it| it == "xml") {
        return Ok(vec![group(path)]);
    }
    let (table, _) = DeTable::parse_recoverable(&text);
    let is_user = |key: &str| matches!(key.to_lowercase().as_str(), "user" | "users");
    let mut entries = table.get_ref().iter();
    if entries.any(|(key, value)| is_user(key.get_ref()) && !value.get_ref().is_str()) {
        return Ok(vec![users(path)]);
    }
    let names: Vec<&str> = table.get_ref().keys().map(|key| &**key.get_ref()).collect();
    configuration(path, keys::best_server(&names)).await
}

async fn configuration(path: &Path, server: &str) -> Result<Vec<Finding>> {
    let (mut settings, mut findings) = (Vec::new(), Vec::new());
    for setting in file::read(path, &keys::server(server))? {
        match setting {
            Ok(setting) => settings.push(setting),
            Err(mistake) => findings.push(Err(mistake)),
        }
    }
    let count = counted(settings.len(), "setting");
    findings.push(Ok(format!("{}: {count} for `mcptt {server}`", path.display())));
    for setting in &settings {
        let Setting { id, line, .. } = setting;
        match named(setting, &settings).await {
            Ok(more) => findings.extend(more),
            Err(why) => findings.push(Err(file::at(path, *line, format_args!("{id}: {why:#}")))),
        }
    }
    if findings.iter().all(Result::is_ok)
        && let Err(why) = stands_alone(path, server)
    {
        findings.push(Ok(format!("It needs more from flags or variables: {why:#}")));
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
async fn named(Setting { id, values, .. }: &Setting, all: &[Setting]) -> Result<Vec<Finding>> {
    let Some(value) = values.first() else { return Ok(Vec::new()) };
    let read = |path: &str| std::fs::read(path).with_context(|| path.to_owned());
    match id.as_str() {
        "groups" => return groups(Path::new(value)).await,
        "users" => return Ok(vec![Ok(users(Path::new(value))?)]),
        // It connects only when it is used.
        "redis" => drop(RedisStore::new(value, None, &Registry::new())?),
        "sip_ca" | "link_ca" | "redis_ca" => {
            Tls::default().with_authority(&read(value)?).map_err(|why| anyhow!(why))?;
        }
        // It need not exist yet, and checking must not create it.
        "floor_record" => {
            let folder = Path::new(value).with_file_name(".");
            std::fs::metadata(&folder).with_context(|| folder.display().to_string())?;
        }
        "sip_key" | "link_key" => drop(read(value)?),
        "sip_cert" | "link_cert" => {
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

/// Through a directory like a gateway's, so that the same files are read and the same clash.
async fn groups(path: &Path) -> Result<Vec<Finding>> {
    let mut sources = Sources::default();
    sources.groups = Some(path.into());
    let (_cluster, view) = tokio::sync::watch::channel(Default::default());
    let store = Arc::new(MemoryStore::default());
    let me = Process { id: "check".parse()?, instance: Instance(0) };
    let directory = Directory::start(sources, me, store, view, &Registry::new())
        .map_err(|why| without_flag(&why))?;
    let count = counted(directory.entries(None, i32::MAX as usize).await.len(), "group");
    let mut findings = vec![Ok(format!("{}: {count}", path.display()))];
    findings.extend(directory.bad_files().iter().map(|bad| Err(anyhow!("{bad}"))));
    Ok(findings)
}

fn group(path: &Path) -> Finding {
    let (name, document) = (path.display(), std::fs::read(path)?);
    ensure!(document.len() <= Group::MAX_BYTES, "{name}: it is over {} bytes", Group::MAX_BYTES);
    let group = Group::parse(&document).map_err(|error| file::fault(path, &error))?;
    Ok(format!("{name}: the group {}, with {}", group.id, counted(group.members.len(), "member")))
}

fn users(path: &Path) -> Finding {
    let mut sources = Sources::default();
    sources.users = Some(path.into());
    sources.check().map_err(|why| without_flag(&why))?;
    Ok(format!("{}: a users file", path.display()))
}

/// The directory's errors start with a flag, which nobody typed here.
fn without_flag(why: &str) -> anyhow::Error {
    anyhow!("{}", why.trim_start_matches("--groups ").trim_start_matches("--users "))
}

fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}
