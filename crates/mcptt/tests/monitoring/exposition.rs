//! Each kind of process's `/metrics` keeps Prometheus's conventions.

use std::fs::File;
use std::process::Command;

use crate::*;

/// `expected` is one of the metrics, since promtool finds nothing wrong with an empty page.
#[track_caller]
fn is_clean(host: &Host, api: &Api, expected: &str) {
    let page = api.send("GET", "/metrics", "").1;
    let page = page.as_str().unwrap();
    assert!(page.contains(expected), "{page}");
    let input = File::open(host.write("metrics", page)).unwrap();
    let checked =
        Command::new("promtool").args(["check", "metrics"]).stdin(input).output().unwrap();
    assert!(checked.status.success(), "{}", String::from_utf8_lossy(&checked.stderr));
}

#[test]
fn a_gateway_and_a_node() {
    let cluster = site::cluster(1);
    is_clean(&cluster.host, &cluster.api(), "mcptt_sip_dialogs");
    is_clean(&cluster.host, &cluster.node_api("node-0"), "mcptt_participants");
}

#[test]
fn a_single_server() {
    let host = host();
    let (_server, api) = host.serve(&site::every_feature(&host));
    is_clean(&host, &api, "mcptt_sip_dialogs");
}
