//! The `MCPTT_*` variables, and those that look like one and are not.

use std::env;

use anyhow::{Result, anyhow};
use clap::Arg;
use mcptt_documents::likeliest;

use super::{SERVERS, keys};

const PREFIX: &str = "MCPTT_";
/// The servers' secrets, which have no flags, since any user of a host can read its command lines.
pub(super) const SECRETS: [&str; 3] = ["API_TOKEN", "CLUSTER_SECRET", "DATA_SECRET"];
pub(crate) const API_TOKEN: &str = "MCPTT_API_TOKEN";
/// Those of the client commands and of the Compose files, which often share a server's environment.
const OTHERS: [&str; 5] = ["URL", "CA", "SIP_PASSWORD", "ACCESS_TOKEN", "IMAGE"];

/// An empty variable counts as unset, since that is what a Compose file makes of an unset one.
pub(super) fn with_variable(flag: Arg) -> Arg {
    let name = format!("{PREFIX}{}", flag.get_id().as_str().to_uppercase());
    match env::var_os(&name) {
        Some(value) if value.is_empty() => flag,
        _ => flag.env(name).hide_env_values(true),
    }
}

/// The value of a variable that holds a secret.
pub(crate) fn secret(variable: &str) -> Result<Option<String>> {
    match env::var(variable) {
        // One that was read from a file often ends in a line break.
        Ok(secret) => Ok(Some(secret.trim().to_owned()).filter(|secret| !secret.is_empty())),
        Err(env::VarError::NotPresent) => Ok(None),
        Err(env::VarError::NotUnicode(_)) => Err(anyhow!("{variable} is not UTF-8")),
    }
}

/// A warning for each variable that looks like one of ours, and is not read by any command.
pub(crate) fn unknown_variables() -> Vec<String> {
    let servers = SERVERS.map(keys::server);
    let flags = servers.iter().flat_map(|server| server.get_arguments());
    let flags: Vec<_> = flags.map(|flag| flag.get_id().as_str().to_uppercase()).collect();
    let known = || flags.iter().map(String::as_str).chain(SECRETS).chain(OTHERS);
    let names = env::vars_os().map(|(name, _)| name.to_string_lossy().into_owned());
    let warning = |name: String| {
        let upper = name.to_uppercase();
        let bare = upper
            .strip_prefix(PREFIX)
            .filter(|bare| name != upper || known().all(|it| it != *bare))?;
        let hint = likeliest(bare, known()).map(|it| format!("; did you mean {PREFIX}{it}?"));
        Some(format!("the variable {} is ignored{}", name.escape_debug(), hint.unwrap_or_default()))
    };
    names.filter_map(warning).collect()
}
