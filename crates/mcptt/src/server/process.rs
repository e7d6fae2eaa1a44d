//! What any server process needs from its host.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use mcptt_cluster::store::RedisStore;
use mcptt_cluster::{Instance, Process, ProcessId};
use prometheus::Registry;
use prometheus::process_collector::ProcessCollector;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing::info;

use crate::settings::Member;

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

pub(super) fn redis(member: &Member, registry: &Registry) -> Result<Arc<RedisStore>> {
    let ca = member.redis_ca.as_deref().map(|path| read("--redis-ca", path)).transpose()?;
    Ok(RedisStore::new(&member.redis, ca, registry).context("--redis")?.into())
}

pub(super) fn read(flag: &str, path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).with_context(|| format!("{flag} {}", path.display()))
}

/// The usual soft limit, 1,024, is below the limits on connections.
pub(super) fn raise_descriptor_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

pub(super) fn listen(flag: &str, address: SocketAddr) -> Result<TcpListener> {
    let listener = TcpListener::bind(address).with_context(|| format!("{flag} {address}"))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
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
