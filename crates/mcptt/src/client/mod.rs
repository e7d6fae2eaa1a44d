//! Commands that use a running server.

mod alerts;
mod api;
mod backup;
mod calls;
mod cluster;
mod diagnosis;
mod drill;
mod events;
mod groups;
mod joining;
mod load;
mod radio;
mod recordings;
mod tokens;
mod users;
mod watch;

use anyhow::Result;
use clap::Args;

pub(crate) use self::alerts::{Alerts, alerts};
use self::api::Server;
pub(crate) use self::backup::{Backup, backup, restore};
pub(crate) use self::calls::{Calls, calls};
pub(crate) use self::cluster::{Cluster, cluster};
pub(crate) use self::drill::{Drill, drill};
pub(crate) use self::groups::{Groups, groups};
pub(crate) use self::load::{Load, load};
pub(crate) use self::radio::{Settings as Radio, radio};
pub(crate) use self::recordings::{Recordings, recordings};
pub(crate) use self::tokens::{Tokens, tokens};
pub(crate) use self::users::{Users, users};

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
