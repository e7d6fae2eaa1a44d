//! `mcptt tokens`: named tokens, for programs that use the API.

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::api::{Server, segment};
use super::users::role_of;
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
        /// An agency that its role holds for, like fire.example [default: all that yours does]
        #[arg(long, value_name = "DOMAIN", value_delimiter = ',')]
        domain: Vec<String>,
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
            let mut tokens = api.pages("/v1/tokens", "tokens")?;
            tokens.iter_mut().for_each(|token| token["role"] = role_of(token).into());
            output::columns(&tokens, &["name", "role", "created"])
        }
        Action::Add { name, role, domain } => {
            let domains = Some(domain).filter(|it| !it.is_empty());
            let holder = json!({ "name": name, "role": role, "domains": domains });
            let made = api.bytes("POST", "/v1/tokens", Some(&holder))?;
            output::line(plain(&serde_json::from_slice::<Value>(&made)?["token"]))
        }
        Action::Revoke { name } => {
            api.text("DELETE", &format!("/v1/tokens/{}", segment(&name)), None)?;
            output::line(format_args!("{name} is revoked"))
        }
    }
}
