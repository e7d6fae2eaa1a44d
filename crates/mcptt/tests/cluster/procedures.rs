//! Each kind of call over UDP and the API, with its owner killed in the middle.

use std::time::Instant;

use mcptt_wire::{Body, Indicator, Location, Message, QueuedRequests, Source, TrackInfo};

use crate::*;

fn cluster() -> (Cluster, Api) {
    let cluster = Cluster::start(host(), 1, 2, "");
    let api = cluster.api();
    (cluster, api)
}

fn still_and(fields: Value) -> Value {
    let mut settings = still();
    settings["timers_ms"]["t11"] = 600_000.into();
    settings.as_object_mut().unwrap().extend(fields.as_object().cloned().unwrap());
    settings
}

#[test]
fn ambient_listening_shows_the_location_in_the_ack() {
    let (mut cluster, api) = cluster();
    api.must("PUT", "c", json!({ "kind": "ambient_listening", "ambient": "remote_init" }));
    let listener = Peer::join(&api, "c", "listener", json!({ "initiator": true }));
    let (events, room) = (api.events(""), Peer::join(&api, "c", "room", json!({})));
    assert!(room.expect("granted").ack_required);
    let location = Location::new(6, &[0x40, 0, 0, 0xc0, 0, 0]);
    room.send(Body::Ack { source: Source::PARTICIPANT, message_type: 1, location });
    let place = json!({ "type": 6, "value": "400000c00000", "latitude": 45.0, "longitude": -90.0 });
    assert_eq!(events.expect("location")["location"], place);
    cluster.fail_over("c");
    listener.press(255, "deny 5");
    room.say("overheard");
    assert_eq!(
        (listener.hear(), &api.get("c/participants/room")["location"]),
        ("overheard".into(), &place)
    );
}

#[test]
fn an_emergency_upgrade_pre_empts_and_can_be_cancelled() {
    let (mut cluster, api) = cluster();
    let [a, b] = Peer::crew(&api, "c", still_and(json!({ "kind": "chat", "system": true })));
    a.press(255, "granted");
    api.must("PUT", "c/urgency", json!({ "urgency": "emergency", "participant": "b" }));
    assert!(a.expect("revoke 4").indicates(Indicator::EMERGENCY | Indicator::SYSTEM));
    cluster.fail_over("c");
    a.release();
    assert!(b.expect("granted").indicates(Indicator::EMERGENCY));
    a.got();
    assert_eq!(api.must("PUT", "c/urgency", json!({ "urgency": "normal" }))["urgency"], "normal");
    assert!(!a.expect("taken b").indicates(Indicator::EMERGENCY));
}

#[test]
fn broadcast_cut_in_and_private_calls_keep_their_rules() {
    let (mut cluster, api) = cluster();
    let [hearer] = Peer::crew(&api, "cast", still_and(json!({ "broadcast": true })));
    let _chief =
        Peer::join(&api, "cast", "chief", json!({ "initiator": true, "implicit_request": true }));
    let [first, second] =
        Peer::crew(&api, "cut", still_and(json!({ "floor": { "mode": "audio_cut_in" } })));
    first.press(255, "granted");
    let [caller, _called] = Peer::crew(&api, "half", still_and(json!({ "kind": "private" })));
    let [one] = Peer::crew(&api, "full", json!({ "kind": "private", "floor": { "mode": "none" } }));
    let other = Peer::join(&api, "full", "other", json!({ "floor_addr": null }));
    ["cast", "cut", "half", "full"].iter().for_each(|call| cluster.fail_over(call));

    assert!(hearer.press(255, "deny 5").indicates(Indicator::BROADCAST));
    second.press(0, "granted");
    first.expect("revoke 4");
    caller.press(0, "granted");
    assert_eq!(
        api.status(
            "PUT",
            "half/participants/third",
            Peer::new(cluster.host.ip, "third").body(json!({}))
        ),
        409
    );
    one.say("both");
    other.say("at once");
    assert_eq!((other.hear(), one.hear(), one.got()), ("both".into(), "at once".into(), vec![]));
}

#[test]
fn several_talkers_are_all_heard() {
    let (mut cluster, api) = cluster();
    let [a, b, c] =
        Peer::crew(&api, "c", still_and(json!({ "floor": { "mode": "multi_talker" } })));
    let old = Peer::join(
        &api,
        "c",
        "old",
        json!({ "compat": "rel13", "privacy": true, "multi_talker": true }),
    );
    a.press(1, "granted");
    b.press(2, "granted");
    c.expect("taken a,b");
    old.expect("taken b");
    cluster.fail_over("c");
    for (talker, word) in [(&a, "from a"), (&b, "from b")] {
        talker.say(word);
        assert_eq!(c.hear(), word);
    }
    old.press(200, "queued 1");
    a.expect("revoke 4");
    a.release();
    c.expect("stopped a");
    c.expect("taken b,sip:anonymous@anonymous.invalid");
    old.expect("granted");
    assert!(
        old.datagrams.take().iter().all(|it| it[0] & 0x0f != 15),
        "Release 13 has no such message"
    );
}

#[test]
fn in_dual_floor_each_hears_whom_it_should() {
    let (mut cluster, api) = cluster();
    let [a, b, both] = Peer::crew(&api, "c", still_and(json!({ "floor": { "mode": "dual" } })));
    let [only_b, only_a] =
        ["overriding", "overridden"].map(|it| Peer::join(&api, "c", it, json!({ "hears": it })));
    a.press(0, "granted");
    b.press(200, "granted 30s p200 +G");
    cluster.fail_over("c");
    a.say("a");
    assert_eq!(both.hear(), "a");
    b.say("b");
    assert_eq!(
        [&a, &b, &both, &only_b, &only_a].map(|it| it.heard().concat()),
        ["b", "a", "b", "b", "a"]
    );
    b.release();
    both.expect("idle +G");
    assert_eq!(api.floor("c"), "a |");
}

#[test]
fn a_dispatcher_cancels_and_revokes_by_radio_and_through_the_api() {
    let (mut cluster, api) = cluster();
    let [a, b, c, d] = Scene::new(&api, "c").peers;
    let desk = Peer::join(&api, "c", "desk", json!({ "participant_type": "dispatcher" }));
    d.press(0, "queued 3");
    cluster.fail_over("c");
    desk.send(Body::QueuedRequests(QueuedRequests::Cancel { users: Some(vec!["b".into()]) }));
    desk.expect("result 0");
    api.must("DELETE", "c/queue/c", "");
    assert_eq!(api.floor("c"), "a | d");
    api.must("DELETE", "c/queue", "");
    [&b, &c, &d].iter().for_each(|peer| drop(peer.expect("cancelled")));

    assert_eq!(api.status("DELETE", "c/talkers/b", ""), 409);
    assert_eq!(api.must("DELETE", "c/talkers/a", "")["grants"][0]["revoked"], 7);
    a.release();
    b.press(0, "granted");
    desk.send(Body::RevokeRequest { priority: None, user: "b".into(), ssrc: None });
    b.expect("revoke 7");
}

#[test]
fn flow_control_stops_and_resumes_one_listener_s_voice() {
    let (mut cluster, api) = cluster();
    let (scene, events) = (Scene::new(&api, "c"), api.events(""));
    let flow = |resume| {
        scene.peers[1].send(Body::MediaFlowControl { user: None, resume });
        assert_eq!(events.expect("media_flow")["stopped"], !resume);
    };
    flow(false);
    cluster.fail_over("c");
    scene.talk("unheard");
    flow(true);
    scene.talk("heard");
    assert_eq!(scene.peers[1].heard(), ["heard"]);
}

#[test]
fn early_voice_is_played_whole_and_at_its_pace_to_the_first_who_answers() {
    let (mut cluster, api) = cluster();
    api.must("PUT", "c", still());
    let a = Peer::join(
        &api,
        "c",
        "a",
        json!({ "initiator": true, "implicit_request": true, "mc_granted": true }),
    );
    assert_eq!(a.joined["mc_granted"], true);
    let say = |words: std::ops::Range<u32>| {
        words.for_each(|word| {
            a.say(&word.to_string());
            pause(20);
        })
    };
    say(0..40);
    cluster.fail_over("c");
    let (started, b) = (Instant::now(), Peer::join(&api, "c", "b", json!({})));
    a.say("40");
    assert!((0..=40).all(|word| b.hear() == word.to_string()));
    assert!(started.elapsed().as_millis() >= 39 * 20, "it came in a burst");
}

#[test]
fn a_talker_who_fills_the_buffer_is_told_to_stop() {
    let (_cluster, api) = cluster();
    api.must("PUT", "c", still());
    let a = Peer::join(&api, "c", "a", json!({ "initiator": true, "implicit_request": true }));
    for batch in 1..=20 {
        (0..50).for_each(|_| a.say("on and on"));
        eventually("the batch", || {
            api.metric("mcptt_packets_received_total") + api.metric("mcptt_packets_dropped_total")
                == f64::from(batch * 50)
        });
    }
    a.expect("revoke 6");
    assert_eq!(api.metric("mcptt_packets_dropped_total{reason=\"buffer_full\"}"), 1000.0 - 768.0);
}

#[test]
fn a_temporary_group_picks_its_talker_from_the_cached_bodies() {
    let (mut cluster, api) = cluster();
    api.must("PUT", "c", still_and(json!({ "temporary": true })));
    let [one, two] =
        ["one", "two"].map(|name| Peer::join(&api, "c", name, json!({ "role": "constituent" })));
    let post = |group, xml| {
        api.send("POST", &format!("/v1/calls/c/participants/{group}/floor-request"), xml)
    };
    let good = floor_request_xml("sip:a&amp;b@x", 9, 2);
    assert_eq!(post("one", floor_request_xml("sip:low@x", 3, 1)).1["state"], "initialising");
    assert_eq!(post("two", good.clone()).0, 200);
    assert_eq!(post("two", good.replace(" 9 ", "256")).1["field"], "floor-priority");
    let deep = good.replace("<note/>", &"<a>".repeat(4000));
    for bad in [
        good.replace("?>", "?><!DOCTYPE x [<!ENTITY e 'e'>]>"),
        good[..200].into(),
        deep,
        "<other/>".into(),
    ] {
        assert_eq!(post("two", bad).0, 400);
    }
    one.send(Message { track: Some(TrackInfo::new(true, "unknown", 7)), ..request(None) });
    one.expect("queued 1 p0 @7");

    cluster.fail_over("c");
    api.must("POST", "c/initialised", "");
    one.expect("revoke 4 @1");
    one.expect("taken sip:a&b@x");
    assert!(two.expect("granted 600s p9 @2").indicates(Indicator::TEMPORARY_GROUP));
}

#[test]
fn merged_calls_share_one_floor_through_takeovers_and_split_again() {
    let mut cluster = Cluster::start(host(), 2, 2, "");
    let api = cluster.api();
    // By their names, these two land on different gateways.
    let upper = (0..)
        .map(|n| format!("upper-{n}"))
        .find(|it| api.must("PUT", it, still())["gateway"] == "gateway-0")
        .unwrap();
    let lower = (0..)
        .map(|n| format!("lower-{n}"))
        .find(|it| api.must("PUT", it, still())["gateway"] == "gateway-1")
        .unwrap();
    let [x, y] = ["x", "y"].map(|name| Peer::join(&api, &upper, name, json!({})));
    let [a, b, c, d] = Scene::new(&api, &lower).peers;
    let merge = |call: &str, into: &str| {
        api.status("PUT", &format!("{call}/merge"), json!({ "into": into }))
    };
    assert_eq!([merge(&lower, "nowhere"), merge(&lower, &lower)], [400, 400]);
    assert_eq!(
        [merge(&lower, &upper), merge(&lower, &upper), merge(&upper, &lower)],
        [201, 200, 409]
    );

    x.expect("taken a");
    eventually("the queue", || api.get(&upper)["queue"][1]["mcptt_id"] == "c");
    x.press(0, "queued 3");
    cluster.fail_over(&upper);
    cluster.fail_over(&lower);
    a.say("up");
    assert_eq!([y.hear(), d.hear()], ["up", "up"]);
    c.release();
    a.release();
    b.expect("granted");
    y.expect("taken b");
    b.release();
    x.expect("granted");
    d.expect("taken x");
    x.say("down");
    assert_eq!(d.hear(), "down");
    d.press(0, "queued 1");

    assert_eq!(api.must("DELETE", &format!("{lower}/merge"), "")["merged_into"], Value::Null);
    d.expect("granted");
    assert_eq!((api.floor(&upper), api.floor(&lower)), ("x |".into(), "d |".into()));
    assert_eq!(merge(&lower, &upper), 201);
    d.expect("revoke 4");
    api.must("DELETE", &upper, "");
    eventually("a split", || api.get(&lower)["merged_into"].is_null());
    a.press(0, "granted");
}

#[test]
fn calls_on_one_gateway_merge_too() {
    let (_server, api) = host().serve("--media-ports 28000-28003");
    let ([upper], [lower]) =
        (Peer::crew(&api, "upper", still()), Peer::crew(&api, "lower", still()));
    api.must("PUT", "lower/merge", json!({ "into": "upper" }));
    for (talker, listener) in [(&lower, &upper), (&upper, &lower)] {
        talker.press(0, "granted");
        talker.say("once");
        assert_eq!((listener.heard(), talker.heard()), (vec!["once".into()], vec![]));
        talker.release();
        talker.expect("idle");
    }
}

#[test]
fn release_step_one_stops_voice_and_messages_until_step_two() {
    let (mut cluster, api) = cluster();
    let [a, b, ..] = Scene::new(&api, "c").peers;
    assert_eq!(api.must("POST", "c/release", "")["state"], "releasing");
    b.got();
    cluster.fail_over("c");
    a.say("too late");
    b.send(request(None));
    assert_eq!((b.heard(), b.got()), (vec![], vec![]));
    assert_eq!(
        api.status("PUT", "c/participants/e", Peer::new(cluster.host.ip, "e").body(json!({}))),
        409
    );
    assert_eq!([api.status("DELETE", "c", ""), api.status("GET", "c", "")], [204, 404]);
}

#[test]
fn a_radio_gateway_takes_the_floor_through_the_api_and_follows_it_by_events() {
    let (mut cluster, api) = cluster();
    let [a] = Peer::crew(&api, "c", still_and(json!({ "homed_on": "iwf" })));
    let (events, lmr) = (
        api.events(""),
        Peer::join(&api, "c", "lmr", json!({ "role": "iwf", "floor_addr": null })),
    );
    let floor = |method| api.must(method, "c/participants/lmr/floor", "");
    let granted = floor("PUT");
    let Body::Taken(taken) = a.expect("taken lmr").body else { unreachable!() };
    assert_eq!(granted, json!({ "result": "granted", "ssrc": taken.ssrc.unwrap().0 }));
    a.press(0, "queued 1");
    cluster.fail_over("c");
    lmr.say("over");
    assert_eq!(a.hear(), "over");
    floor("DELETE");
    a.expect("granted");
    assert_eq!(floor("PUT"), json!({ "result": "queued", "position": 1 }));
    a.say("copy");
    assert_eq!(lmr.hear(), "copy");
    a.release();
    assert_eq!(
        [(); 3].map(|()| events.expect("granted")["participant"].clone()),
        ["lmr", "a", "lmr"]
    );
    assert_eq!(api.status("PUT", "c/participants/a/floor", ""), 409);
}
