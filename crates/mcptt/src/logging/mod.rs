//! The log, and what a panic does.

use std::io::{IsTerminal, stderr};

use tracing::error;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::settings::{Common, LogFormat};

/// A word that is not a level would be taken for a module's name, and silence the log.
pub(crate) fn check_filter(text: &str) -> Result<String, String> {
    let level =
        |directive: &str| directive.rsplit('=').next().unwrap_or_default().parse::<LevelFilter>();
    text.split(',')
        .try_for_each(|directive| level(directive).map(drop))
        .map_err(|e| e.to_string())?;
    text.parse::<Targets>().map(|_| text.to_owned()).map_err(|error| error.to_string())
}

pub(crate) fn start(settings: &Common) {
    let filter: Targets = settings.log.parse().expect("the flag has been checked");
    // The SIP stack would log whole messages, with their credentials and key material.
    let quiet = [("actix_server", LevelFilter::WARN), ("rsipstack", LevelFilter::OFF)];
    let log = tracing_subscriber::registry().with(filter.with_targets(quiet));
    let lines = tracing_subscriber::fmt::layer().with_writer(stderr).log_internal_errors(false);
    match settings.log_format {
        LogFormat::Text => {
            log.with(lines.with_target(false).with_ansi(stderr().is_terminal())).init()
        }
        LogFormat::Json => log.with(lines.json().flatten_event(true)).init(),
    }
    std::panic::set_hook(Box::new(|panic| {
        error!(panic = ?panic.to_string(), "panicked");
        // Only actors and SIP's tasks are expendable. A process that has lost any other task must
        // make way for a successor, not limp on.
        let is_expendable = |name: &str| name.starts_with("actix") || name == mcptt_sip::THREAD;
        if !mcptt_node::is_supervised() && !std::thread::current().name().is_some_and(is_expendable)
        {
            std::process::abort();
        }
    }));
}
