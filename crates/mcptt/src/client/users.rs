//! `mcptt users`: who can log in.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use mcptt_directory::MAX_ROSTER_BYTES;
use mcptt_documents::Identity;
use serde_json::{Value, json};

use super::api::{Api, if_found, notes, segment};
use super::backup::read_file;
use crate::output::{self, counted, plain};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the users, with their groups and who is registered
    List,
    /// Find people by a part of their name or ID
    Search {
        /// Upper and lower case count as the same
        text: String,
    },
    /// Store a user
    Add(Add),
    /// Delete a user, which hangs it up and unregisters it
    Remove {
        /// Its MCPTT ID
        id: Identity,
    },
    /// Add or update the users in a CSV file; if any row is wrong, nothing changes
    Import {
        /// It has the column id, and any of name, login, password, groups and priority; - is standard input
        file: PathBuf,
    },
}

#[derive(Args)]
pub(crate) struct Add {
    /// Its MCPTT ID, like sip:engine7@fire.example
    id: Identity,
    /// What people call it
    #[arg(long)]
    name: Option<String>,
    /// Its name when it logs in [default: the ID's user part]
    #[arg(long)]
    login: Option<String>,
    /// Read its password from the first line of standard input
    #[arg(long)]
    password_stdin: bool,
    /// A group to add it to, which is made if it does not exist
    #[arg(long, value_name = "GROUP")]
    group: Vec<Identity>,
    /// Its highest floor priority in those groups
    #[arg(long, value_name = "N", requires = "group")]
    priority: Option<u8>,
    /// Change what is given, if the user exists
    #[arg(long)]
    replace: bool,
}

pub(crate) fn run(api: &Api, action: Action, json: bool) -> Result<()> {
    let path = |id: &Identity| format!("/v1/users/{}", segment(id.as_str()));
    match action {
        Action::List if json => output::json(&api.pages("/v1/users", "users")?.into()),
        Action::List => table(&api.pages("/v1/users", "users")?),
        Action::Search { text } => {
            let found = api.pages(&format!("/v1/people?search={}", segment(&text)), "users")?;
            if json { output::json(&found.into()) } else { table(&found) }
        }
        Action::Add(settings) => {
            add(api, &path(&settings.id), &settings)?;
            let user = api.get(&path(&settings.id))?;
            if json { output::json(&user) } else { table(&[user]) }
        }
        Action::Remove { id } => {
            api.text("DELETE", &path(&id), None)?;
            output::done(json, json!({ "id": id.as_str() }), format_args!("{id} is removed"))
        }
        Action::Import { file } => {
            let report = import(api, &read_file(&file, MAX_ROSTER_BYTES)?)?;
            if json { output::json(&report) } else { summarise(&report) }
        }
    }
}

fn table(users: &[Value]) -> Result<()> {
    let row = |user: &Value| {
        let groups: Vec<_> = user["groups"].as_array().into_iter().flatten().map(plain).collect();
        let registered =
            user["registered"].as_bool().map_or("?", |it| if it { "yes" } else { "no" });
        vec![plain(&user["id"]), plain(&user["name"]), registered.into(), groups.join(" ")]
    };
    let header = ["ID", "NAME", "REGISTERED", "GROUPS"].map(String::from).to_vec();
    output::table(&[header].into_iter().chain(users.iter().map(row)).collect::<Vec<_>>())
}

fn add(api: &Api, path: &str, settings: &Add) -> Result<()> {
    let stored = if settings.replace { if_found(api.get(path))? } else { None };
    let mut user = stored.unwrap_or(json!({}));
    for (field, value) in [("name", &settings.name), ("login", &settings.login)] {
        value.iter().for_each(|value| user[field] = value.as_str().into());
    }
    if settings.password_stdin {
        let line = std::io::stdin().lines().next().transpose()?.unwrap_or_default();
        ensure!(!line.is_empty(), "standard input has no password");
        user["password"] = line.into();
    }
    api.text("PUT", &format!("{path}?replace={}", settings.replace), Some(&user))?;
    if !settings.group.is_empty() {
        let groups: Vec<_> = settings.group.iter().map(Identity::to_uri).collect();
        let priority = settings.priority.map(|it| it.to_string()).unwrap_or_default();
        let (id, groups) = (settings.id.to_uri(), groups.join(";"));
        import(api, format!("id,groups,priority\n{id},{groups},{priority}\n").as_bytes())?;
    }
    Ok(())
}

fn import(api: &Api, roster: &[u8]) -> Result<Value> {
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
