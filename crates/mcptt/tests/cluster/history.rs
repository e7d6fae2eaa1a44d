//! The floor record and the pcap, across takeovers and gateways.

use std::io::Read;

use crate::*;

fn lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn download(api: &Api, path: &str) -> Vec<u8> {
    let (mut response, mut body) =
        (api.exchange("GET", &format!("/v1/calls/{path}"), "").unwrap(), Vec::new());
    assert_eq!(response.status(), 200);
    response.body_mut().as_reader().read_to_end(&mut body).unwrap();
    body
}

#[test]
fn the_record_says_who_talked_and_why_that_ended_whatever_the_nodes_did() {
    let mut cluster = Cluster::on_redis(host(), "");
    cluster.gateway_flags = vec!["--floor-record floor.jsonl".into(); 2];
    let mut cluster = cluster.with(2, 2);
    let [a, b, c] = Peer::crew(&cluster.api(), "fire", still());
    a.press(5, "granted");
    cluster.fail_over("fire");
    b.send(request(Some(250)));
    a.expect("revoke");
    a.release();
    b.expect("granted");
    c.press(1, "queued");
    cluster.api().must("DELETE", "fire/participants/b", "");
    c.expect("granted");

    let record = |gateway: usize| {
        lines(&String::from_utf8(download(&cluster.gateways[gateway].1, "fire/record")).unwrap())
    };
    let summary = |turn: &Value| {
        json!([turn["participant"], turn["priority"], turn["ended_by"], turn["revoke_cause"]])
    };
    let expected = [
        json!(["a", 5, "release", 4]),
        json!(["b", 250, "left", null]),
        json!(["c", 1, null, null]),
    ];
    let turns = record(0);
    assert_eq!(turns.iter().map(summary).collect::<Vec<_>>(), expected);
    assert!(
        turns[0]["takeovers"].as_u64() >= Some(1)
            && turns[0]["from"].as_str() < turns[0]["until"].as_str()
    );

    cluster.api().must("DELETE", "fire", "");
    let file = || std::fs::read_to_string(cluster.host.path("floor.jsonl")).unwrap();
    eventually("the last line", || file().contains("call_ended"));
    assert_eq!([record(0), record(1)], [lines(&file()), lines(&file())]);
    let events = lines(&String::from_utf8(download(&cluster.api(), "fire/events")).unwrap());
    assert!(
        events[0]["type"] == "created"
            && events.iter().any(|it| it["type"] == "takeover" && it["time"].is_string())
    );
    assert_eq!(cluster.api().status("GET", "never/record", ""), 404);
}

#[test]
fn wireshark_reads_a_calls_floor_messages_even_protected_ones() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (api, key) = (cluster.api(), json!({ "key": "11".repeat(16), "salt": "22".repeat(12) }));
    let [_other, _company] = Peer::crew(&api, "other", still());
    let [listener] = Peer::crew(&api, "fire", still());
    let talker = Peer::join(&api, "fire", "sip:engine7@x", json!({ "floor_key": key }));
    // It waits for an SRTCP index, and could otherwise cross the request.
    talker.expect("idle");
    talker.press(0, "granted");
    listener.expect("taken");
    cluster.host.write("fire.pcap", download(&api, "fire/pcap"));

    let shown = cluster.host.must("tshark -n -r fire.pcap -T fields -e udp.srcport -e rtcp.app.name -e rtcp.app.subtype -e _ws.expert");
    let (own, server) =
        (talker.floor.local_addr().unwrap().port(), talker.server("floor_addr").port());
    let rows: Vec<_> = shown.lines().filter(|line| line.contains('\t')).map(str::trim).collect();
    assert_eq!(rows.len(), 5, "{shown}");
    assert_eq!(rows[2..4], [format!("{own}\tMCPT\t0"), format!("{server}\tMCPT\t1")], "{shown}");
}
