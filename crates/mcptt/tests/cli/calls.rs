//! `mcptt calls`.

use crate::*;

#[test]
fn a_call_is_listed_shown_and_ended() {
    let host = host();
    let (_server, api) = host.serve("");
    let [a, b, _c] = Peer::crew(&api, "fire", still());
    a.press(5, "granted");
    b.expect("taken a");
    b.send(messages::request(Some(3)));
    eventually("a queue", || api.floor("fire") == "a | b");

    has(&host.must(&client(&api, "calls list")), &["ID STATE PARTICIPANTS", "fire taken 3"]);
    let shown = host.must(&client(&api, "calls show fire"));
    has(&shown, &["Talking a (a), priority 5", "Queued b (b), priority 3", "\nc c client"]);
    let call = json_of(&host, &format!("mcptt calls show fire --json --url {}", api.address));
    assert_eq!((&call["talkers"], &call["members"][2]["id"]), (&json!(["a"]), &json!("c")));

    assert_eq!(json_of(&host, &client(&api, "calls --json end fire"))["ended"], true);
    has(&refusal(&host, &client(&api, "calls show fire")), &["404"]);
}

#[test]
fn the_list_has_every_page() {
    let host = host();
    let (_server, api) = host.serve("");
    for number in 0..1003 {
        api.must("PUT", &format!("a%26b%20{number:04}"), "{}");
    }
    let list = json_of(&host, &client(&api, "calls list --json"));
    let ids: Vec<_> = list["calls"].as_array().unwrap().iter().map(|it| it["id"].clone()).collect();
    assert_eq!(ids, (0..1003).map(|number| format!("a&b {number:04}")).collect::<Vec<_>>());
}

#[test]
fn an_id_cannot_reorder_the_line_and_stays_the_same_in_json() {
    let host = host();
    let (_server, api) = host.serve("");
    api.must("PUT", "K%C3%B6ln%E2%80%AEx", "{}");
    for words in ["calls list", "calls list --json"] {
        has(&host.must(&client(&api, words)), &["Köln\\u202ex"]);
    }
    let list = json_of(&host, &client(&api, "calls list --json"));
    assert_eq!(list["calls"][0]["id"], "Köln\u{202e}x");
}

#[test]
fn a_missing_server_or_token_is_named() {
    let host = host();
    let api = Api::new(host.at(8380));
    has(&refusal(&host, &client(&api, "calls watch")), &["cannot reach", &api.address.to_string()]);
    let flags = format!("--http {} --media-ip {}", api.address, host.ip);
    let _server = host.run(&format!("MCPTT_API_TOKEN=t mcptt serve {flags}"));
    let api = api.ready();
    has(&refusal(&host, &client(&api, "calls list")), &["401", "MCPTT_API_TOKEN"]);
    host.must(&format!("MCPTT_API_TOKEN=t {}", client(&api, "calls list")));
}

#[test]
fn watching_outlasts_the_request_deadline_and_the_server() {
    let host = host();
    let (mut server, api) = host.serve("");
    let watchers = ["calls watch", "calls watch fire --json"].map(|it| host.run(&client(&api, it)));
    watchers.iter().for_each(|watcher| watcher.says("Watching"));
    pause(11_000);
    api.must("PUT", "other", "{}");
    api.must("PUT", "fire", still());
    Peer::join(&api, "fire", "a", json!({})).send(messages::request(Some(0)));
    watchers[0].says("cause=#3 (nobody else in the call)");
    watchers[1].says(r#""type":"denied""#);
    assert!(watchers[0].output().contains("other") && !watchers[1].output().contains("other"));
    assert!(!watchers[0].output().contains("lost"));

    server.kill();
    watchers[0].says("lost");
    let (_server, api) = host.serve("");
    watchers[0].says("Connected again");
    api.must("PUT", "later", "{}");
    watchers[0].says("later  created");
}

#[test]
fn a_record_and_a_capture_are_fetched() {
    let host = host();
    let (_server, api) = host.serve("");
    let [a, _b] = Peer::crew(&api, "fire", still());
    a.press(0, "granted");
    a.release();
    a.expect("idle");
    let record = host.must(&client(&api, "calls record fire"));
    assert!(record.lines().all(|line| serde_json::from_str::<Value>(line).is_ok()), "{record}");
    has(&record, &[r#""a""#]);

    has(&host.must(&client(&api, "calls pcap fire --output fire.pcap")), &["Wrote"]);
    refusal(&host, &client(&api, "calls pcap absent --output fire.pcap"));
    let (capture, granted) = (std::fs::read(host.path("fire.pcap")).unwrap(), a.datagrams.borrow());
    let granted = granted.iter().find(|datagram| datagram[0] & 0x0f == 1).unwrap();
    assert!(capture.windows(granted.len() - 8).any(|octets| octets == &granted[8..]));
}
