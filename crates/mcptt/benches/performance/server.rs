//! Our server in either shape, and what its processes cost.

use std::fmt;
use std::time::Duration;

use mcptt_radio::load::{Field, Shape};
use mcptt_testkit::{Api, Cluster, Host, Process};
use rustix::time::{ClockId, clock_gettime};
use serde_json::{Value, json};

/// Room for a million participants in calls of twenty.
const MAX_CALLS: &str = "--max-calls 60000";

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum Kind {
    Serve,
    /// A gateway, two nodes and Redis.
    Cluster,
    /// The same, with a standby for the gateway.
    Pair,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Serve => "`serve`",
            Self::Cluster => "Cluster",
            Self::Pair => "Cluster with a standby",
        })
    }
}

pub(crate) fn host() -> Host {
    Host::new(env!("CARGO_BIN_EXE_mcptt"))
}

pub(crate) struct Server {
    pub(crate) api: Api,
    /// `serve`, or the standby.
    alone: Option<Process>,
    cluster: Option<Cluster>,
}

impl Server {
    pub(crate) fn start(kind: Kind) -> Self {
        Self::with(kind, "")
    }

    /// The same, with `flags` for its gateway.
    pub(crate) fn with(kind: Kind, flags: &str) -> Self {
        if kind != Kind::Serve {
            // A standby says in its log when it is ready.
            let log = if kind == Kind::Pair { "--log info" } else { "--log warn" };
            let mut cluster = Cluster::on_redis(host(), &format!("{log} {MAX_CALLS}")).direct();
            cluster.gateway_flags = vec![flags.into()];
            let cluster = cluster.with(1, 2);
            let standby = (kind == Kind::Pair).then(|| cluster.start_standby());
            return Self { alone: standby, ..Self::of(cluster) };
        }
        let (process, api) = host().serve(&format!("--log warn {MAX_CALLS} {flags}"));
        Self::alone(process, api)
    }

    pub(crate) fn alone(process: Process, api: Api) -> Self {
        Self { api, alone: Some(process), cluster: None }
    }

    pub(crate) fn of(cluster: Cluster) -> Self {
        Self { api: cluster.api(), alone: None, cluster: Some(cluster) }
    }

    pub(crate) fn cluster(&self) -> Option<&Cluster> {
        self.cluster.as_ref()
    }

    /// The gateways and the nodes.
    pub(crate) fn processes(&self) -> impl Iterator<Item = &Process> {
        let members = self
            .cluster
            .iter()
            .flat_map(|it| it.gateways.iter().map(|it| &it.0).chain(it.nodes.values()));
        self.alone.iter().chain(members)
    }

    fn redis(&self) -> Option<&Process> {
        Some(&self.cluster.as_ref()?.redis[0].process)
    }

    /// Seconds so far, with Redis's.
    pub(crate) fn cpu(&self) -> f64 {
        self.processes().chain(self.redis()).map(Process::cpu).sum()
    }

    /// KiB, without Redis's.
    pub(crate) fn memory(&self) -> f64 {
        self.processes().map(Process::memory).sum()
    }

    pub(crate) fn redis_memory(&self) -> f64 {
        self.redis().map_or(0.0, Process::memory)
    }

    /// Radios that have joined the calls `<prefix>-0`, …, which have the default settings.
    pub(crate) fn populate(&self, prefix: &str, shape: Shape) -> Field {
        self.admit(prefix, Field::open(self.api.address.ip(), shape).unwrap())
    }

    /// The same, for radios that have their sockets.
    pub(crate) fn admit(&self, prefix: &str, mut field: Field) -> Field {
        field
            .join(&|method, path, body| self.request(method, path, body), prefix, &json!({}))
            .unwrap();
        field
    }

    pub(crate) fn request(
        &self,
        method: &str,
        path: &str,
        body: Option<Value>,
    ) -> Result<Value, String> {
        match self.api.send(method, path, body.map(|it| it.to_string()).unwrap_or_default()) {
            (200..300, answer) => Ok(answer),
            (status, answer) => Err(format!("{method} {path}: {status} {answer}")),
        }
    }
}

/// The seconds that this thread has run, in the kernel too.
pub(crate) fn thread_cpu() -> f64 {
    Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap().as_secs_f64()
}
