//! The `MCPTT_*` variables, and those that look like one and are not.

use std::env;

use anyhow::{Result, anyhow, bail};
use clap::Arg;
use mcptt_cluster::store::Vault;
use mcptt_documents::likeliest;

use super::{SERVERS, keys};

const PREFIX: &str = "MCPTT_";
/// The servers' secrets, which have no flags, since any user of a host can read its command lines.
pub(super) const SECRETS: [&str; 5] =
    ["API_TOKEN", "CLUSTER_SECRET", "DATA_SECRET", "FORMER_DATA_SECRET", "OIDC_SECRET"];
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

/// What stored passwords, keys, backups and recordings are encrypted with, if anything.
pub(crate) fn vault() -> Result<Option<Vault>> {
    match (secret("MCPTT_DATA_SECRET")?, secret("MCPTT_FORMER_DATA_SECRET")?) {
        (None, Some(_)) => bail!("MCPTT_FORMER_DATA_SECRET needs MCPTT_DATA_SECRET"),
        (current, former) => Ok(current.map(|it| Vault::new(&it).with_former(former.as_deref()))),
    }
}

/// Refuses a variable that was meant to be one of ours. Its setting would otherwise have its default.
pub(super) fn check_spelling() -> Result<()> {
    match strangers().into_iter().find_map(|(name, meant)| Some((name, meant?))) {
        Some((name, meant)) => bail!("there is no variable {name}; did you mean {PREFIX}{meant}?"),
        None => Ok(()),
    }
}

/// A warning for each other variable that has our prefix, and is not read by any command.
pub(crate) fn unknown_variables() -> Vec<String> {
    strangers().into_iter().map(|(name, _)| format!("the variable {name} is ignored")).collect()
}

/// The variables that look like ours and are not, each with what it was probably meant to be.
fn strangers() -> Vec<(String, Option<String>)> {
    let servers = SERVERS.map(keys::server);
    let flags = servers.iter().flat_map(|server| server.get_arguments());
    let flags: Vec<_> = flags.map(|flag| flag.get_id().as_str().to_uppercase()).collect();
    let known = || flags.iter().map(String::as_str).chain(SECRETS).chain(OTHERS);
    let set = env::vars_os().filter(|(_, value)| !value.is_empty());
    let names: Vec<_> = set.map(|(name, _)| name.to_string_lossy().into_owned()).collect();
    // Kubernetes sets these for each service, and ours are likely to be named after us.
    let services: Vec<_> = names.iter().filter_map(|it| it.strip_suffix("SERVICE_HOST")).collect();
    let is_kubernetes = |name: &str| {
        let mut rests = services.iter().filter_map(|service| name.strip_prefix(service));
        rests.any(|rest| rest.starts_with("SERVICE_") || rest.starts_with("PORT"))
    };
    let stranger = |name: &String| {
        let upper = name.to_uppercase().replace('-', "_");
        let (prefix, bare) = upper.split_at(upper.find('_')? + 1);
        let exact = known().find(|it| *it == bare);
        let meant = match strsim::osa_distance(prefix, PREFIX) {
            0 if exact.is_some() && *name == upper => return None,
            0 => {
                let stem = ["_DIR", "_PATH"].iter().find_map(|it| bare.strip_suffix(it));
                likeliest(stem.unwrap_or(bare), known())
            }
            1 => Some(exact?),
            _ => return None,
        };
        Some((name.clone(), meant.map(str::to_owned)))
    };
    names.iter().filter(|name| !is_kubernetes(name)).filter_map(stranger).collect()
}
