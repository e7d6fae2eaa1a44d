//! `mcptt load`, and calls large enough to be served in turns.

use crate::*;

fn load(host: &Host, flags: &str) -> Process {
    host.run(&format!(
        "mcptt load --url {} --calls 4 --size 3 --talking 1 --burst-ms 400 {flags}",
        host.at(8380)
    ))
}

fn report(load: &Process) -> Value {
    let output = load.output();
    serde_json::Deserializer::from_str(&output[output.find("\n{").unwrap()..])
        .into_iter()
        .next()
        .unwrap()
        .unwrap()
}

#[test]
fn its_counts_are_the_servers_and_it_ends_its_calls() {
    let host = host();
    let (_server, api) = host.serve("");
    let mut load = load(&host, "--seconds 3 --emergencies 1 --json");
    load.exit();
    let report = report(&load);
    let done = |name: &str| {
        report[name]["count"].as_f64().unwrap() - report[name]["missed"].as_f64().unwrap()
    };
    assert!(
        done("request_to_grant") >= 4.0
            && done("request_to_grant") <= api.metric("mcptt_floor_grants_total")
    );
    assert_eq!(done("mouth_to_ear"), api.metric("mcptt_packets_forwarded_total"));
    assert!((1.0..done("mouth_to_ear")).contains(&done("emergency_mouth_to_ear")));
    assert_eq!(api.send("GET", "/v1/calls", "").1["calls"], json!([]));
}

#[test]
fn a_server_that_stalls_is_still_pressed_and_fails_the_verdict() {
    let host = host();
    let (server, api) = host.serve("");
    let mut load = load(&host, "--seconds 600");
    load.says("Joined");
    server.freeze();
    load.says("    3 s ");
    server.thaw();
    load.terminate();
    assert!(!load.exit().success());
    let output = load.output();
    let row: Vec<_> = output
        .lines()
        .find(|it| it.starts_with("request to grant"))
        .unwrap()
        .split_whitespace()
        .collect();
    assert!(
        row[3].parse::<u32>().unwrap() > 8 && row[6] == "never" && output.contains("NOT met"),
        "{output}"
    );
    assert_eq!(api.send("GET", "/v1/calls", "").1["calls"], json!([]));
}

#[test]
fn in_a_large_call_everyone_gets_each_announcement_in_order() {
    let (_server, api) = host().serve("");
    let [a, b] = Peer::crew(&api, "large", still());
    let listeners: Vec<_> =
        (0..200).map(|n| Peer::join(&api, "large", &format!("n{n}"), json!({}))).collect();
    // An announcement that is overtaken before its turn is dropped, so each is awaited before the next.
    let everyone_gets = |text| listeners.iter().for_each(|listener| drop(listener.expect(text)));
    everyone_gets("idle");
    a.press(0, "granted");
    everyone_gets("taken a");
    b.send(request(None));
    b.expect("queued");
    a.release();
    b.expect("granted");
    everyone_gets("taken b");
    b.release();
    everyone_gets("idle");
}
