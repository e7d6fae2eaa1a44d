//! Finding turns: by group, user and time, on any gateway, and long after they were said.

use crate::*;

const WHO_AND_WHERE: [&str; 2] = ["call", "mcptt_id"];

/// All that `query` finds, when it is asked for so many at a time.
fn paged(api: &Api, query: &str, limit: usize) -> Vec<Value> {
    let (mut all, mut after) = (Vec::new(), String::new());
    loop {
        let page = page(api, &format!("limit={limit}{query}{after}"));
        let turns = page["recordings"].as_array().unwrap();
        assert!(turns.len() <= limit);
        all.extend(turns.iter().cloned());
        let Some(next) = page["next"].as_str() else { return all };
        after = format!("&after={next}");
    }
}

#[test]
fn turns_are_found_by_group_user_and_time_a_page_at_a_time() {
    let (_server, api) = host().serve(RECORDING);
    let ([a, b], [other_a, other_b]) = (pair(&api, "fire"), pair(&api, "fire2"));
    let speech = Speech::new(0.1, 1);
    for (talker, listener) in [(&a, &b), (&other_a, &other_b), (&b, &a), (&other_b, &other_a)] {
        speech.take_turn(talker, listener);
        // Times are in milliseconds, and no two turns are to share one.
        pause(5);
    }
    let all = found(&api, "");
    let finds = |query: &str| summary(&found(&api, query), &WHO_AND_WHERE).join(", ");
    assert_eq!(finds(""), "fire2 b, fire b, fire2 a, fire a");
    assert_eq!(finds("group=fire"), "fire b, fire a");
    assert_eq!(finds("user=a"), "fire2 a, fire a");
    assert_eq!(finds("group=fire2&user=b"), "fire2 b");
    assert_eq!([finds("group=a"), finds("user=fire"), finds("group=fir")], [""; 3]);

    let (from, until) = (all[2]["until"].as_str().unwrap(), all[1]["from"].as_str().unwrap());
    assert_eq!(finds(&format!("from={from}")), "fire2 b, fire b, fire2 a");
    assert_eq!(finds(&format!("from={from}&until={until}")), "fire b, fire2 a");
    assert_eq!([finds("until=2020-01-01T00:00:00Z"), finds("from=9999-01-01T00:00:00Z")], [""; 2]);

    for limit in 1..=5 {
        assert_eq!(paged(&api, "", limit), all);
    }
    assert_eq!(paged(&api, "&user=a", 1), all[2..]);
}

#[test]
fn a_group_and_a_user_are_found_by_whatever_they_are_called() {
    let (_server, api) = host().serve(RECORDING);
    let roster = "id,name,groups\nsip:e7@x,Engine 7,ops\nsip:m1@x,Medic,ops\nsip:m2@x,Medic,ops\n";
    assert_eq!(api.send("POST", "/v1/roster", roster).0, 200);
    for call in ["sip:ops@x", "ops"] {
        let [listener, _] = pair(&api, call);
        let talker = Peer::join(&api, call, "radio", json!({ "mcptt_id": "sip:e7@x" }));
        talker.press(0, "granted");
        listener.expect("taken");
    }
    let calls = |query: &str| summary(&found(&api, query), &["call"]);
    for group in ["sip:ops@X", "ops@x", "OPS"] {
        for user in ["sip:e7@X", "e7@x", "e7", "engine%207"] {
            assert_eq!(calls(&format!("group={group}&user={user}")), ["sip:ops@x"], "{user}");
        }
    }
    assert_eq!(calls("call=ops"), ["ops"]);
    assert!(calls("user=engine").is_empty());
    let (status, problem) = api.send("GET", "/v1/recordings?user=medic", "");
    assert_eq!((status, &problem["field"]), (400, &json!("user")), "{problem}");
}

#[test]
fn a_bad_search_names_its_field() {
    let (_server, api) = host().serve(RECORDING);
    for (query, field) in [
        ("from=yesterday", "from"),
        ("until=2026-13-01T00:00:00Z", "until"),
        ("from=1969-12-31T23:59:59Z", "from"),
        ("after=1", "after"),
        ("limit=0", "limit"),
        ("talker=a", "talker"),
    ] {
        let (status, problem) = api.send("GET", &format!("/v1/recordings?{query}"), "");
        assert_eq!((status, &problem["field"]), (400, &json!(field)), "{query}: {problem}");
    }
}

#[test]
fn turns_outlast_their_call_and_the_server() {
    let host = host();
    let (mut server, api) = host.serve(RECORDING);
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(1.0, 1));
    a.press(0, "granted");
    say(&speech.packets(), &a, &b);
    api.must("DELETE", "fire", "");
    eventually("its end", || found(&api, "")[0]["ended_by"] == "call_ended");
    let turns = found(&api, "");
    speech.is_played_by(&api, &turns[0]);

    server.kill();
    let (_server, api) = host.serve(RECORDING);
    assert_eq!([&found(&api, "group=fire"), &record(&api, "fire")], [&turns; 2]);
    speech.is_played_by(&api, &turns[0]);
}

#[test]
fn what_was_said_just_before_a_clean_stop_is_kept() {
    let host = host();
    let (mut server, api) = host.serve(RECORDING);
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(0.2, 1));
    speech.take_turn(&a, &b);
    server.terminate();
    assert!(server.exit().success());

    let (_server, api) = host.serve(RECORDING);
    let turns = found(&api, "");
    assert_eq!(summary(&turns, &["mcptt_id", "ended_by"]), ["a release"]);
    speech.is_played_by(&api, &turns[0]);
}

#[test]
fn any_gateway_finds_and_plays_the_turns_of_all_and_names_one_that_does_not_answer() {
    let mut cluster = cluster(2, 1);
    let apis = [0, 1].map(|n| cluster.gateways[n].1.clone());
    let calls = call_on_each_gateway(&apis[0]);
    let speeches = [1, 2].map(|seed| Speech::new(1.0, seed));
    for (call, speech) in calls.iter().zip(&speeches) {
        let [a, b] = pair(&apis[0], call);
        speech.take_turn(&a, &b);
    }
    for api in &apis {
        let turns = paged(api, "", 1);
        assert_eq!(summary(&turns, &["call"]), [calls[1].as_str(), &calls[0]]);
        speeches.iter().zip(turns.iter().rev()).for_each(|(it, turn)| it.is_played_by(api, turn));
        assert_eq!(record(api, &calls[0]), turns[1..]);
    }

    cluster.gateways[1].0.freeze();
    let partial = page(&apis[0], "");
    assert_eq!(summary(partial["recordings"].as_array().unwrap(), &["call"]), calls[..1]);
    assert!(partial["unanswered"][0].as_str().unwrap().starts_with("gateway-1: "), "{partial}");

    // It is still named once it has left the cluster, and by a gateway that has started since.
    cluster.gateways.pop();
    cluster.start_gateway(0);
    cluster.settle();
    let unanswered = |query| page(&cluster.api(), query)["unanswered"].clone();
    let notice = "gateway-1: no running gateway has its directory, which holds ";
    let mut marker = None;
    eventually("the notice", || {
        marker =
            unanswered("")[0].as_str().and_then(|it| it.strip_prefix(notice)).map(str::to_owned);
        marker.is_some()
    });
    assert_eq!(unanswered("from=2999-01-01T00:00:00Z"), json!([]));
    cluster.host.write(&format!("kept-0/{}", marker.unwrap()), "");
    assert_eq!(unanswered(""), json!([]));
}

#[test]
fn a_long_turn_crosses_from_another_gateway_whole() {
    let mut cluster = Cluster::on_redis(host(), "").direct();
    cluster.gateway_flags = vec![String::new(), format!("{RECORDING} {UNPOLICED}")];
    let cluster = cluster.with(2, 1);
    let api = cluster.api();
    let [a, b] = pair(&api, &call_on_each_gateway(&api)[1]);
    // Its file is more than two of the pieces in which files are sent.
    let speech = Speech::of(Format::PCMU, &Sound::tone(8000, 70.0, 437.0));
    speech.take_turn(&a, &b);
    speech.is_played_by(&api, &found(&api, "")[0]);
}

#[test]
fn gateways_that_share_a_directory_list_each_turn_once() {
    let mut cluster = Cluster::on_redis(host(), "").direct();
    cluster.gateway_flags = vec![RECORDING.into(); 2];
    let cluster = cluster.with(2, 1);
    let (api, speech) = (cluster.api(), Speech::new(0.4, 1));
    let calls = call_on_each_gateway(&api);
    for call in &calls {
        let [a, b] = pair(&api, call);
        speech.take_turn(&a, &b);
    }
    let turns = found(&api, "");
    assert_eq!(summary(&turns, &["call"]), [calls[1].as_str(), &calls[0]]);
    turns.iter().for_each(|turn| speech.is_played_by(&api, turn));
}
