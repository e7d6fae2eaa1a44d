//! The log, and what a panic does.

mod queue;

use std::fmt::Display;
use std::io::{Write, stderr};
use std::sync::OnceLock;

use mcptt_host::metrics::Registrar;
use prometheus::Registry;
use tracing::error;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use self::queue::Queue;
use crate::output;
use crate::settings::{Common, LogFormat};

static QUEUE: OnceLock<Queue> = OnceLock::new();

/// A word that is not a level would be taken for a module's name, and silence the log.
pub(crate) fn check_filter(text: &str) -> Result<String, String> {
    let level =
        |directive: &str| directive.rsplit('=').next().unwrap_or_default().parse::<LevelFilter>();
    text.split(',')
        .try_for_each(|directive| level(directive).map(drop))
        .map_err(|e| e.to_string())?;
    text.parse::<Targets>().map(|_| text.to_owned()).map_err(|error| error.to_string())
}

pub(crate) fn start(settings: &Common, registry: &Registry) {
    let help = "Log lines that were lost, because nothing was reading them.";
    let dropped = Registrar(registry).counter("log_lines_dropped_total", help);
    let queue = QUEUE.get_or_init(|| Queue::start(stderr(), dropped));
    let filter: Targets = settings.log.parse().expect("the flag has been checked");
    // The SIP stack would log whole messages, with their credentials and key material.
    let quiet = [("actix_server", LevelFilter::WARN), ("rsipstack", LevelFilter::OFF)];
    let log = tracing_subscriber::registry().with(filter.with_targets(quiet));
    let lines =
        tracing_subscriber::fmt::layer().with_writer(move || queue).log_internal_errors(false);
    match settings.log_format {
        LogFormat::Text => log.with(lines.with_target(false).with_ansi(false)).init(),
        LogFormat::Json => log.with(lines.json().flatten_event(true)).init(),
    }
    std::panic::set_hook(Box::new(move |panic| {
        error!(panic = ?panic.to_string(), "panicked");
        // Only actors, SIP's tasks, conversions and reading a roster are expendable. A process that has
        // lost any other task must make way for a successor, not limp on.
        let expendable = [
            "actix",
            mcptt_sip::THREAD,
            mcptt_gateway::CONVERSION_THREAD,
            mcptt_directory::ROSTER_THREAD,
        ];
        let is_expendable = |name: &str| expendable.iter().any(|it| name.starts_with(it));
        if !mcptt_node::is_supervised() && !std::thread::current().name().is_some_and(is_expendable)
        {
            queue.drain();
            std::process::abort();
        }
    }));
}

/// Writes what is left of the log, and then why the process fails, if it does.
pub(crate) fn finish(failure: Option<impl Display>) {
    let Some(mut queue) = QUEUE.get() else {
        return failure.into_iter().for_each(output::note);
    };
    if let Some(failure) = failure {
        let _ = queue.write_all(failure.to_string().as_bytes());
    }
    queue.drain();
}
