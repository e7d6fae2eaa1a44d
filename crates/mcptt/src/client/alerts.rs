//! `mcptt alerts`: emergency alerts.

use anyhow::Result;
use clap::Subcommand;
use mcptt_documents::Identity;
use serde_json::json;

use super::api::{Api, segment};
use crate::output;

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List the alerts that nobody has cancelled
    List,
    /// Cancel an alert, and tell the group's members
    Cancel {
        /// The group's ID
        group: Identity,
        /// The MCPTT ID of the user who raised it
        user: Identity,
    },
}

pub(crate) fn run(api: &Api, action: Action, json: bool) -> Result<()> {
    match action {
        Action::List => {
            let mut alerts = api.pages("/v1/alerts", "alerts")?;
            api.add_names(&mut alerts, "user")?;
            let fields = ["raised_at", "user", "group", "location", "name"];
            output::list(json, "alerts", &alerts, &fields)
        }
        Action::Cancel { group, user } => {
            let path = format!("/v1/alerts/{}/{}", segment(group.as_str()), segment(user.as_str()));
            api.text("DELETE", &path, None)?;
            let result =
                json!({ "group": group.as_str(), "user": user.as_str(), "cancelled": true });
            output::done(json, result, format_args!("Cancelled the alert of {user}"))
        }
    }
}
