//! The SIP front: the controlling function's call control (TS 24.379).
//!
//! It runs on a thread of its own, and drives calls through the same interface as HTTP. A dialog is
//! stored with its participant, so it is as safe as the call, and any gateway can take it up.
//!
//! This crate is internal to `mcptt`: its items may change in any release.

mod access;
mod codecs;
mod contents;
mod enforcing;
mod front;
mod leg;
mod metrics;
mod negotiation;
mod refusal;
mod registrar;
mod restoring;
mod roster;
mod setup;
mod watching;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use mcptt_cluster::ProcessId;
use mcptt_directory::Directory;
use mcptt_gateway::CallControl;
use mcptt_ua::digest::Algorithm;
use mcptt_ua::sdp::Codec;
use mcptt_ua::{Listeners, Stack};
use prometheus::Registry;
use tokio::sync::Semaphore;

pub use self::codecs::check_merge;
use self::front::{Front, MAX_PENDING};
use self::metrics::Metrics;

/// The name of the front's thread. A panic on it costs one request or dialog.
pub const THREAD: &str = "sip";

/// The front's settings.
#[derive(Clone, Debug)]
pub struct Config {
    /// The gateway that it is part of.
    pub gateway: ProcessId,
    /// The host name or address that peers are given.
    pub host: String,
    /// Whose P-Asserted-Identity is believed.
    pub trusted: Vec<IpNet>,
    /// The route to users who have not registered here.
    pub proxy: Option<String>,
    /// Whether the passwords of the shipped examples, which anyone can read, are accepted.
    pub example_passwords: bool,
    /// The realm of digest challenges.
    pub realm: String,
    /// Their hash function.
    pub digest: Algorithm,
    /// Refuse an INVITE that lacks the MCPTT feature tags.
    pub strict: bool,
    /// The codecs that a call may use, the preferred first.
    pub codecs: Vec<Codec>,
    /// The longest session interval (RFC 4028).
    pub session_time: Duration,
    /// How long an invited user may take to answer.
    pub ring_time: Duration,
    /// Whether floor messages are protected where no group document says.
    pub protect_floor: bool,
    /// Whether voice is encrypted end to end where no group document says.
    pub protect_media: bool,
}

/// Shows from another thread what the front is doing.
pub struct Activity(Arc<Semaphore>);

impl Activity {
    /// Whether no request waits for its answer.
    pub fn is_idle(&self) -> bool {
        self.0.available_permits() == MAX_PENDING
    }
}

/// Starts the front. It runs until the process ends.
pub fn start(
    config: Config,
    listeners: Listeners,
    control: CallControl,
    directory: Directory,
    registry: &Registry,
) -> io::Result<Activity> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (metrics, events) = (Metrics::new(registry), control.events());
    let (started, outcome) = std::sync::mpsc::channel();
    let pending = Arc::new(Semaphore::new(MAX_PENDING));
    let activity = Activity(Arc::clone(&pending));
    let run = move || async move {
        match Stack::start(listeners, &config.host).await {
            Ok(stack) => {
                let _ = started.send(Ok(()));
                tokio::task::spawn_local(mcptt_watchdog::watch_this_thread());
                Front::new(config, stack, control, directory, metrics, pending).run(events).await;
            }
            Err(error) => drop(started.send(Err(error))),
        }
    };
    let thread = std::thread::Builder::new().name(THREAD.into());
    thread.spawn(move || tokio::task::LocalSet::new().block_on(&runtime, run()))?;
    outcome.recv().map_err(io::Error::other)?.map(|()| activity)
}
