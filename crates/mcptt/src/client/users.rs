//! `mcptt users`: who can log in.

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use mcptt_documents::Identity;
use serde_json::{Value, json};

use super::api::{Api, if_found, segment};
use super::devices::{self, Link};
use super::roster::{self, Import};
use crate::output::{self, plain};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the users, with their groups and who is registered
    List,
    /// Find people by a part of their name or ID
    Search {
        /// Case and accents do not count
        text: String,
    },
    /// Store a user
    Add(Add),
    /// Delete a user, which signs it out and takes it out of its groups
    Remove {
        /// Its MCPTT ID
        id: Identity,
    },
    /// Add or update the users in a workbook or a CSV file; if any row is wrong, nothing changes
    Import(Import),
    /// List what a user is logged in on: its registrations, browsers and apps
    Devices {
        /// Its MCPTT ID
        id: Identity,
    },
    /// Sign a user out on one device, or on all
    SignOut {
        /// Its MCPTT ID
        id: Identity,
        /// The device's ID, as `devices` lists it [default: all]
        device: Option<String>,
    },
    /// Make a link and a QR code with which a user chooses its password, once
    Link(Link),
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
    /// What it may do in the console
    #[arg(long, value_parser = ["none", "viewer", "dispatcher", "admin"])]
    role: Option<String>,
    /// An agency that its role holds for, like fire.example [default: all that yours does]
    #[arg(long, value_name = "DOMAIN", value_delimiter = ',', requires = "role")]
    domain: Vec<String>,
    /// Change what is given, if the user exists
    #[arg(long)]
    replace: bool,
    /// Give a removed ID again, although a group's file still lists it
    #[arg(long)]
    overwrite: bool,
}

pub(super) fn path(user: &Identity) -> String {
    format!("/v1/users/{}", segment(user.as_str()))
}

pub(crate) fn run(api: &Api, action: Action, json: bool) -> Result<()> {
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
        Action::Import(settings) => roster::run(api, &settings, json),
        Action::Devices { id } => devices::list(api, &id, json),
        Action::SignOut { id, device } => devices::sign_out(api, &id, device.as_deref(), json),
        Action::Link(settings) => devices::link(api, &settings, json),
    }
}

/// That of a user or a token, with its domains.
pub(super) fn role_of(holder: &Value) -> String {
    let domains =
        holder["domains"].as_array().map(|it| it.iter().map(plain).collect::<Vec<_>>().join(", "));
    match (holder["role"].as_str(), domains) {
        (Some(role), Some(domains)) => format!("{role} of {domains}"),
        (role, _) => role.unwrap_or_default().into(),
    }
}

fn table(users: &[Value]) -> Result<()> {
    let row = |user: &Value| {
        let groups: Vec<_> = user["groups"].as_array().into_iter().flatten().map(plain).collect();
        let registered =
            user["registered"].as_bool().map_or("?", |it| if it { "yes" } else { "no" });
        for twin in user["twins"].as_array().into_iter().flatten() {
            output::note(format_args!(
                "{} differs from {} only in how it is written",
                plain(&user["id"]),
                plain(twin)
            ));
        }
        vec![
            plain(&user["id"]),
            plain(&user["name"]),
            registered.into(),
            groups.join(" "),
            role_of(user),
        ]
    };
    let header = ["ID", "NAME", "REGISTERED", "GROUPS", "ROLE"].map(String::from).to_vec();
    output::table(&[header].into_iter().chain(users.iter().map(row)).collect::<Vec<_>>())
}

fn add(api: &Api, path: &str, settings: &Add) -> Result<()> {
    let stored = if settings.replace { if_found(api.get(path))? } else { None };
    let mut user = stored.unwrap_or(json!({}));
    for (field, value) in [("name", &settings.name), ("login", &settings.login)] {
        value.iter().for_each(|value| user[field] = value.as_str().into());
    }
    if let Some(role) = &settings.role {
        user["role"] = json!(Some(role).filter(|it| *it != "none"));
    }
    if !settings.domain.is_empty() {
        user["domains"] = json!(settings.domain);
    }
    if settings.password_stdin {
        let line = std::io::stdin().lines().next().transpose()?.unwrap_or_default();
        ensure!(!line.is_empty(), "standard input has no password");
        user["password"] = line.into();
    }
    let Add { replace, overwrite, .. } = settings;
    api.text("PUT", &format!("{path}?replace={replace}&overwrite={overwrite}"), Some(&user))?;
    if !settings.group.is_empty() {
        roster::join(api, &settings.id, &settings.group, settings.priority)?;
    }
    Ok(())
}
