//! Commands that use a running server.

pub(crate) mod alerts;
mod api;
mod backup;
pub(crate) mod calls;
pub(crate) mod cluster;
mod devices;
mod diagnosis;
mod drill;
mod events;
pub(crate) mod groups;
mod joining;
mod load;
mod radio;
pub(crate) mod recordings;
mod roster;
mod tokens;
pub(crate) mod users;
mod watch;

use anyhow::Result;
use clap::{Args, Subcommand};

use self::api::Api;

use self::api::Server;
pub(crate) use self::backup::{Backup, Restore, backup, restore};

pub(crate) use self::drill::{Drill, drill};

pub(crate) use self::load::{Load, load};
pub(crate) use self::radio::{Settings as Radio, radio};

pub(crate) use self::tokens::{Tokens, tokens};

// A command that has subcommands. A doc comment here would replace its help.
#[derive(Args)]
pub(crate) struct Request<A: Subcommand> {
    #[command(subcommand)]
    action: A,
    #[command(flatten)]
    server: Server,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

impl<A: Subcommand> Request<A> {
    pub(crate) fn send(self, run: fn(&Api, A, bool) -> Result<()>) -> Result<()> {
        run(&self.server.connect()?, self.action, self.json)
    }
}

#[derive(Args)]
pub(crate) struct Health {
    #[command(flatten)]
    server: Server,
    /// Ask whether it can take a call, not only whether it is alive
    #[arg(long)]
    ready: bool,
}

pub(crate) fn health(settings: &Health) -> Result<()> {
    let path = if settings.ready { "/readyz" } else { "/healthz" };
    settings.server.connect()?.text("GET", path, None).map(drop)
}
