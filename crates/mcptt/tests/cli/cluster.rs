//! `mcptt cluster`.

use crate::*;

#[test]
fn a_node_is_drained_and_taken_back() {
    let cluster = Cluster::start(host(), 1, 2, "");
    let (host, api) = (&cluster.host, cluster.api());
    for number in 0..8 {
        api.must("PUT", &format!("call-{number}"), still());
    }
    let (node, run) = (cluster.owner("call-0"), |words: &str| host.must(&client(&api, words)));
    let other = cluster.nodes.keys().find(|name| **name != node).unwrap();
    has(&run(&format!("cluster drain {node}")), &["has no calls"]);
    has(&run("cluster status"), &[&format!("node {node} 0 draining"), "gateway gateway-0 8 up"]);
    assert_eq!(cluster.owner("call-0"), *other);
    has(&refusal(host, &client(&api, &format!("cluster drain {other}"))), &["409"]);
    has(&refusal(host, &client(&api, "cluster drain nobody")), &["404"]);

    let undone = json_of(host, &client(&api, &format!("cluster drain {node} --undo --json")));
    assert_eq!(undone["draining"], false);
    eventually("it to take calls", || {
        let status = json_of(host, &client(&api, "cluster status --json"));
        status["nodes"].as_array().unwrap().iter().all(|it| it["draining"] == false)
    });
}
