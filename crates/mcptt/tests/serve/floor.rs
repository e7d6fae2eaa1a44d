//! Floor control and voice over UDP.

use crate::*;

#[test]
fn the_floor_is_granted_queued_pre_empted_and_passed_on_with_the_voice() {
    let (_server, api) = host().serve("");
    let [a, b, c] = Peer::crew(&api, "fire", still());
    a.press(5, "granted 600s p5");
    b.expect("taken a");
    a.say("one");
    assert_eq!([b.hear(), c.hear()], ["one", "one"]);

    b.press(5, "queued 1 p5");
    c.press(250, "queued 1 p250");
    a.expect("revoke 4");
    assert_eq!(
        (api.floor("fire"), &api.get("fire")["state"]),
        ("a | c b".into(), &json!("pending_revoke"))
    );
    assert_eq!(api.metric("mcptt_queue_depth"), 2.0);
    a.release();
    c.expect("granted");
    c.say("two");
    assert_eq!([a.hear(), b.hear()], ["two", "two"], "a never heard itself");

    c.release();
    b.expect("granted");
    b.release();
    a.expect("idle");
    assert_eq!(api.metric("mcptt_floor_grants_total"), 3.0);
    assert_eq!(api.metric("mcptt_floor_revokes_total{cause=\"4\"}"), 1.0);
    assert_eq!(api.metric("mcptt_floor_messages_received_total{type=\"request\"}"), 3.0);
    assert_eq!(api.metric("mcptt_floor_request_duration_seconds_count"), 3.0);
    assert_eq!(api.metric("mcptt_packets_forwarded_total"), 4.0);
}

#[test]
fn voice_without_the_floor_is_dropped_and_revoked_but_keep_alives_are_not() {
    let (_server, api) = host().serve("");
    let [a, b, c] = Peer::crew(&api, "fire", still());
    a.press(0, "granted");
    c.expect("taken a");
    let receiver_report = [0x80, 201, 0, 1, 0, 0, 0, 1];
    for keep_alive in [&[][..], &Peer::rtp(""), &receiver_report] {
        a.send_media(keep_alive);
        c.send_media(keep_alive);
    }
    b.say("stray");
    b.expect("revoke 3");
    a.say("mine");
    assert_eq!(c.heard(), ["mine"]);
    assert_eq!(c.got(), [""; 0]);
    assert_eq!((dropped(&api, "keep_alive"), dropped(&api, "not_permitted")), (6.0, 1.0));
}

#[test]
fn voice_keeps_the_floor_until_t2_and_silence_loses_it_at_t1() {
    let (_server, api) = host().serve("");
    let events = api.events("");
    let [a, _b] =
        Peer::crew(&api, "long", json!({ "timers_ms": { "t1": 1500, "t2": 2500, "t3": 0 } }));
    a.press(0, "granted 3s");
    for _ in 0..150 {
        a.say("on");
        pause(20);
    }
    a.expect("revoke 2");
    assert_eq!(events.expect("released")["reason"], "revoked");

    let [a, b] = Peer::crew(&api, "quiet", json!({ "timers_ms": { "t1": 100 } }));
    a.press(0, "granted");
    b.expect("taken a");
    b.expect("idle");
    assert_eq!(events.expect("released")["reason"], "silence");
}

#[test]
fn t4_reports_inactivity_or_ends_the_call() {
    let (_server, api) = host().serve("");
    let events = api.events("");
    api.must("PUT", "ends", json!({ "timers_ms": { "t4": 50 }, "on_inactivity": "release" }));
    let kinds = [(); 4].map(|()| events.any()["type"].clone());
    assert_eq!(kinds, ["created", "inactive", "releasing", "ended"]);
    assert_eq!(api.status("GET", "ends", ""), 404);

    api.must("PUT", "stays", json!({ "timers_ms": { "t4": 50 } }));
    events.expect("inactive");
    events.expect("inactive");
    assert_eq!(api.get("stays")["state"], "idle");
}

#[test]
fn a_malformed_datagram_is_counted_and_changes_nothing() {
    let (_server, api) = host().serve("");
    let [a, b] = Peer::crew(&api, "fire", still());
    a.expect("idle");
    let good = request(Some(1)).encode(Ssrc(1)).unwrap();
    let unknown_subtype = [&[0x8c], &good[1..]].concat();
    let oversized = [good.clone(), vec![0; 3000]].concat();
    for bad in [b"hello", &good[..good.len() - 1], &unknown_subtype, &oversized] {
        a.send_floor(bad);
    }
    a.send_media(b"not RTP");
    eventually("all counted", || dropped(&api, "malformed") == 5.0);
    assert_eq!((a.got(), b.heard(), api.floor("fire")), (vec![], vec![], "|".into()));
}

#[test]
fn several_messages_in_a_datagram_are_each_answered() {
    let (_server, api) = host().serve("");
    let [a, _b] = Peer::crew(&api, "fire", still());
    let release = Message { ack_required: true, ..Body::Release.into() };
    a.press(0, "granted");
    a.send_floor(&[release, request(Some(7))].map(|it| it.encode(Ssrc(1)).unwrap()).concat());
    for answer in ["ack 4 from 2", "idle", "granted 600s p7"] {
        a.expect(answer);
    }
}

#[test]
fn a_flood_from_one_participant_is_cut_to_its_rate() {
    let (_server, api) = host().serve("--floor-rate 5");
    let [a, b] = Peer::crew(&api, "fire", still());
    a.send_floor(&request(None).encode(Ssrc(1)).unwrap().repeat(100));
    b.expect("taken a");
    b.press(0, "queued 1");
    let answered = a.got().iter().filter(|it| it.starts_with("granted")).count() as f64;
    assert!((5.0..20.0).contains(&answered), "{answered}");
    assert_eq!(
        api.metric("mcptt_floor_messages_dropped_total{reason=\"rate_limit\"}"),
        100.0 - answered
    );
}

#[test]
fn the_payload_type_is_each_listener_s_own_unless_the_voice_is_protected() {
    let (_server, api) = host().serve("");
    for (call, protected, expected) in [("plain", false, 104), ("protected", true, 96)] {
        let [a] = Peer::crew(&api, call, json!({ "protected_media": protected }));
        let b = Peer::join(&api, call, "b", json!({ "payload_type": 104 }));
        a.press(0, "granted");
        let mut marked = Peer::rtp("word");
        marked[1] |= 0x80;
        a.send_media(&marked);
        marked[1] = 0x80 | expected;
        assert_eq!(b.hear_packet(), marked);
    }
}

#[test]
fn a_call_takes_five_thousand_participants() {
    let host = host();
    let (_server, api) = host.serve("");
    let [a] = Peer::crew(&api, "all", still());
    for n in 0..4998 {
        let (floor, media) = (host.at(10_001 + 2 * n), host.at(10_000 + 2 * n));
        let body = json!({ "mcptt_id": n.to_string(), "floor_addr": floor, "media_addr": media });
        api.must("PUT", &format!("all/participants/{n}"), body);
    }
    let last = Peer::join(&api, "all", "last", json!({}));
    a.press(0, "granted");
    last.expect("taken a");
    a.say("everyone");
    assert_eq!(last.hear(), "everyone");
    eventually("the fan-out", || api.metric("mcptt_packets_forwarded_total") == 4999.0);
    assert_eq!(api.metric("mcptt_participants"), 5000.0);
}
