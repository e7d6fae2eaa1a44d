//! Commands that use a running server.

mod api;
mod drill;
mod load;

use anyhow::Result;
use clap::Args;

use self::api::Server;
pub(crate) use self::drill::{Drill, drill};
pub(crate) use self::load::{Load, load};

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
