//! The metrics, alert rules and dashboard, against real processes, Prometheus and promtool.

mod exposition;
mod prometheus;
mod queries;
mod rules;
mod site;

pub(crate) use mcptt_testkit::*;
pub(crate) use serde_json::{Value, json};

pub(crate) use self::prometheus::Prometheus;

const ALERTS: &str = include_str!("../../../../deploy/monitoring/alerts.yml");

/// A host whose directory has the project's `deploy`.
fn host() -> Host {
    let host = Host::new(env!("CARGO_BIN_EXE_mcptt"));
    let deploy = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy");
    std::os::unix::fs::symlink(deploy, host.path("deploy")).unwrap();
    host
}
