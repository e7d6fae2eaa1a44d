//! Our server in either shape, and what its processes cost.

use std::{fmt, fs};

use mcptt_load::{Field, Shape};
use mcptt_testkit::{Api, Cluster, Host, Process};
use serde_json::{Value, json};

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
            let mut cluster = Cluster::on_redis(host(), log).direct();
            cluster.gateway_flags = vec![flags.into()];
            let cluster = cluster.with(1, 2);
            let standby = (kind == Kind::Pair).then(|| cluster.start_standby());
            return Self { alone: standby, ..Self::of(cluster) };
        }
        let (process, api) = host().serve(&format!("--log warn {flags}"));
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
        self.processes().chain(self.redis()).map(cpu).sum()
    }

    /// KiB, without Redis's.
    pub(crate) fn memory(&self) -> f64 {
        self.processes().map(memory).sum()
    }

    pub(crate) fn redis_memory(&self) -> f64 {
        self.redis().map_or(0.0, memory)
    }

    /// Radios that have joined the calls `<prefix>-0`, …, which have the default settings.
    pub(crate) fn populate(&self, prefix: &str, shape: Shape) -> Field {
        let mut field = Field::open(self.api.address.ip(), shape).unwrap();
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

/// The seconds that a process's threads have run, in the kernel too.
pub(crate) fn cpu(process: &Process) -> f64 {
    let threads = fs::read_dir(format!("/proc/{}/task", process.id())).unwrap().flatten();
    threads.map(|thread| thread_cpu(&thread.path().display().to_string())).sum()
}

pub(crate) fn thread_cpu(directory: &str) -> f64 {
    let times = fs::read_to_string(format!("{directory}/schedstat")).unwrap_or_default();
    times.split(' ').next().and_then(|ns| ns.parse::<f64>().ok()).unwrap_or(0.0) / 1e9
}

/// A process's resident KiB.
pub(crate) fn memory(process: &Process) -> f64 {
    let status = fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim().trim_end_matches(" kB").parse().unwrap()
}
