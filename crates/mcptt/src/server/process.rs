//! What any server process needs from its host.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixDatagram};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use anyhow::{Context, Result, bail};
use mcptt_cluster::store::{RedisOptions, RedisStore};
use mcptt_proto::{Instance, Process, ProcessId};
use prometheus::Registry;
use prometheus::process_collector::ProcessCollector;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::{info, warn};

use super::CLUSTER_SECRET;
use crate::logging;
use crate::settings::{Common, Member, secret, unknown_variables, vault};

/// This program's file. It is read at the start, since the name changes once an upgrade replaces it.
static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| std::env::current_exe().unwrap_or_default());

/// Starts the log, and has the current thread watched.
pub(super) fn begin(settings: &Common, registry: &Registry) {
    LazyLock::force(&PROGRAM);
    raise_descriptor_limit();
    logging::start(settings, registry);
    unknown_variables().iter().for_each(|warning| warn!("{warning}"));
    mcptt_host::watchdog::when_hopeless(|| fail("a thread has stayed stuck"));
    actix_rt::spawn(mcptt_host::watchdog::watch_this_thread());
}

/// Ends the process from any thread.
pub(super) fn fail(why: &str) -> ! {
    logging::finish(Some(format!("mcptt: {why}")));
    std::process::exit(1)
}

/// Runs this program afresh in this process, from any thread. That drops all its state and sockets.
pub(super) fn start_again(why: &str) -> ! {
    warn!("{why}: starting again as a standby");
    logging::finish(None::<&str>);
    let mut words = std::env::args_os();
    let mut command = std::process::Command::new(&*PROGRAM);
    let error = command.arg0(words.next().unwrap_or_default()).args(words).exec();
    fail(&format!("cannot run {} again: {error}", PROGRAM.display()))
}

/// Tells systemd that the process has started, if it asks to be told.
pub(super) fn notify_ready() {
    let Ok(name) = std::env::var("NOTIFY_SOCKET") else { return };
    let address = match name.strip_prefix('@') {
        Some(name) => net::SocketAddr::from_abstract_name(name),
        None => net::SocketAddr::from_pathname(&name),
    };
    let notify = |address| {
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        socket.send_to_addr(b"READY=1", &address)
    };
    if let Err(error) = address.and_then(notify) {
        warn!(%error, "cannot tell systemd that the process is ready");
    }
}

pub(super) fn identity(id: Option<ProcessId>) -> Result<Process> {
    let id = id.map_or_else(|| host_name().parse(), Ok).context("the host name, as --id")?;
    Ok(Process { id, instance: Instance(fastrand::u64(..)) })
}

pub(super) fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

pub(super) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// A registry with the process's own metrics, under the names that dashboards expect.
pub(super) fn registry() -> Registry {
    let registry = Registry::new();
    registry.register(Box::new(ProcessCollector::for_self())).expect("it is the first");
    registry
}

/// The cluster's store. The process ends if that turns out to be another deployment's.
pub(super) fn redis(member: &Member, registry: &Registry) -> Result<Arc<RedisStore>> {
    let options = RedisOptions {
        ca: member.redis_ca.as_deref().map(|path| read("--redis-ca", path)).transpose()?,
        client_certificate: match (&member.redis_cert, &member.redis_key) {
            (Some(chain), Some(key)) => {
                Some((read("--redis-cert", chain)?, read("--redis-key", key)?))
            }
            (None, None) => None,
            _ => bail!("--redis-cert and --redis-key go together"),
        },
        cluster_secret: Some(secret(CLUSTER_SECRET)?.unwrap_or_default()),
        vault: vault()?,
    };
    let store = Arc::new(RedisStore::new(&member.redis, options, registry).context("--redis")?);
    let watched = Arc::clone(&store);
    actix_rt::spawn(async move { fail(&watched.refused().await.to_string()) });
    Ok(store)
}

pub(super) fn read(flag: &str, path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("{flag} {}", path.display()))
}

/// The usual soft limit, 1,024, is below the limits on connections.
fn raise_descriptor_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

/// SIGTERM and Ctrl-C.
pub(crate) struct Stop([Signal; 2]);

impl Stop {
    pub(crate) fn listen() -> Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub(crate) async fn asked(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        info!("stopping");
    }
}
