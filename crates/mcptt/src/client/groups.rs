//! `mcptt groups`: groups, and who is on duty in them.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Subcommand;
use mcptt_documents::Identity;
use serde_json::{Value, json};

use super::api::{Api, segment};
use crate::output;

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List every group
    List,
    /// Show who in a group is registered, affiliated and in its call
    Members {
        /// The group's ID
        group: Identity,
    },
    /// Print a group as JSON, in the form that `put` takes
    Get {
        /// The group's ID
        group: Identity,
    },
    /// Store a group, in place of any that has its ID
    Put {
        /// The group's ID
        group: Identity,
        /// Its JSON, or its XML document
        file: PathBuf,
        /// Refuse if the group has changed since `get` gave this `etag`
        #[arg(long, value_name = "ETAG")]
        if_match: Option<String>,
    },
    /// Delete a stored group
    Remove {
        /// The group's ID
        group: Identity,
    },
}

pub(crate) fn run(api: &Api, action: Action, json: bool) -> Result<()> {
    let path = |group: &Identity| format!("/v1/groups/{}", segment(group.as_str()));
    match action {
        Action::List => {
            let fields = ["id", "name", "member_count", "source", "disabled"];
            output::list(json, "groups", &api.pages("/v1/groups", "groups")?, &fields)
        }
        Action::Members { group } => {
            let members = api.pages(&(path(&group) + "/members"), "members")?;
            let fields = ["mcptt_id", "name", "registered", "affiliated", "in_call"];
            output::list(json, "members", &members, &fields)
        }
        Action::Get { group } => output::json(&api.get(&path(&group))?),
        Action::Put { group, file, if_match } => {
            let document = std::fs::read(&file).with_context(|| file.display().to_string())?;
            let condition =
                if_match.map(|tag| ("if-match", format!("\"{}\"", tag.trim_matches('"'))));
            let path = path(&group) + "?replace=true";
            let answer = api.transfer_with(condition, "PUT", &path, &document)?;
            let stored: Value = serde_json::from_slice(&answer)?;
            for warning in stored["warnings"].as_array().into_iter().flatten() {
                output::note(output::plain(&warning["text"]));
            }
            output::done(json, stored, format_args!("Stored {group}"))
        }
        Action::Remove { group } => {
            api.text("DELETE", &path(&group), None)?;
            let result = json!({ "id": group.as_str(), "removed": true });
            output::done(json, result, format_args!("Removed {group}"))
        }
    }
}
