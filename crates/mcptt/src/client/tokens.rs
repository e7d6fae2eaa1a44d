//! `mcptt tokens`: named tokens for the API and the console.

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::api::{Server, segment};
use crate::output::{self, plain};

#[derive(Args)]
pub(crate) struct Tokens {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    server: Server,
}

#[derive(Subcommand)]
enum Action {
    /// List the tokens' names and roles
    List,
    /// Make a token and print it; it is never shown again
    Add {
        /// Whose it is, for the log
        name: String,
        /// A viewer reads, a dispatcher also acts on calls, and an admin does all
        #[arg(long, value_parser = ["viewer", "dispatcher", "admin"])]
        role: String,
    },
    /// Make a token useless
    Revoke {
        /// Its name
        name: String,
    },
}

pub(crate) fn tokens(Tokens { action, server }: Tokens) -> Result<()> {
    let api = server.connect()?;
    match action {
        Action::List => {
            output::columns(&api.pages("/v1/tokens", "tokens")?, &["name", "role", "created"])
        }
        Action::Add { name, role } => {
            let made =
                api.bytes("POST", "/v1/tokens", Some(&json!({ "name": name, "role": role })))?;
            output::line(plain(&serde_json::from_slice::<Value>(&made)?["token"]))
        }
        Action::Revoke { name } => {
            api.text("DELETE", &format!("/v1/tokens/{}", segment(&name)), None)?;
            output::line(format_args!("{name} is revoked"))
        }
    }
}
