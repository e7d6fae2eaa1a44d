//! What released versions stored in Redis must open whole in this one.
//!
//! `golden/vN.json` is a dump of Redis, with hashes' values in hexadecimal, and what the API showed
//! of it. A file is never changed: a new format version gets a new one, from [`write_golden`].

use std::collections::BTreeMap;

use mcptt_wire::{Body, Location, Message, Source, TrackInfo};

use crate::*;

const GOLDEN: [&str; 4] = [
    include_str!("golden/v1.json"),
    include_str!("golden/v2.json"),
    include_str!("golden/v3.json"),
    include_str!("golden/v4.json"),
];

fn load(redis: &Redis, golden: &Value) {
    let (seconds, _): (u64, u64) = redis.ask(&["TIME"]);
    for (call, fields) in golden["records"].as_object().unwrap() {
        let key = format!("mcptt:call:{call}");
        for (field, value) in fields.as_object().unwrap() {
            let value = hex::decode(value.as_str().unwrap()).unwrap();
            redis.ask::<()>(&[b"HSET", key.as_bytes(), field.as_bytes(), &value]);
        }
        // As if it had just been written, or every timer would have run out.
        redis.ask::<()>(&["HSET", &key, "saved", &format!("{seconds}000000")]);
        redis.ask::<()>(&["ZADD", "mcptt:calls", "0", call]);
    }
}

/// A call and its participants, without what a new owner and gateway change.
fn shown(api: &Api, call: &str) -> Value {
    let mut shown = api.get(call);
    shown["participants"] = api.get(&format!("{call}/participants"))["participants"].take();
    for participant in shown["participants"].as_array_mut().unwrap() {
        participant
            .as_object_mut()
            .unwrap()
            .retain(|field, _| !matches!(&**field, "floor_addr" | "media_addr"));
    }
    shown.as_object_mut().unwrap().retain(|field, _| !matches!(&**field, "owner" | "epoch"));
    shown
}

/// Later releases may show more.
fn includes(shown: &Value, expected: &Value) -> bool {
    match (shown, expected) {
        (_, Value::Object(fields)) => {
            fields.iter().all(|(name, value)| includes(&shown[name], value))
        }
        (Value::Array(shown), Value::Array(expected)) => {
            shown.len() == expected.len() && shown.iter().zip(expected).all(|(a, b)| includes(a, b))
        }
        _ => shown == expected,
    }
}

fn restored(golden: &Value, damage: impl Fn(&Redis)) -> Cluster {
    let host = host();
    let redis = Redis::start(&host, host.at(6379), "");
    load(&redis, golden);
    damage(&redis);
    Cluster::on(vec![redis], host, "").with(1, 1)
}

#[test]
fn every_stored_format_opens_whole() {
    for golden in GOLDEN.map(|text| serde_json::from_str::<Value>(text).unwrap()) {
        let cluster = restored(&golden, |_| {});
        for (call, expected) in golden["shown"].as_object().unwrap() {
            let shown = shown(&cluster.api(), call);
            assert!(includes(&shown, expected), "{shown:#}\nis not\n{expected:#}");
        }
        cluster.api().must("DELETE", "busy/participants/a", "");
        assert_eq!(cluster.api().floor("busy"), "chief | b group");
        cluster.api().must("POST", "forming/initialised", "");
        assert_eq!(cluster.api().get("forming")["grants"][0]["mcptt_id"], "sip:cached@x");
    }
}

#[test]
fn a_snapshot_that_cannot_be_read_is_logged_and_kept_and_harms_no_other_call() {
    let damage = |redis: &Redis| {
        redis.ask::<()>(&["HSET", "mcptt:call:busy", "floor", "\x7fof a later release"])
    };
    let cluster = restored(&serde_json::from_str(GOLDEN[0]).unwrap(), damage);
    cluster.nodes["node-0"].says("format version 127 is unknown");
    assert_eq!(cluster.api().get("forming")["state"], "initialising");
    assert_eq!(cluster.api().status("PUT", "busy", ""), 409);
    assert_eq!(cluster.node_api("node-0").metric("mcptt_snapshots_unreadable_total"), 1.0);
    assert_eq!(
        cluster.redis[0].ask::<String>(&["HGET", "mcptt:call:busy", "floor"]),
        "\x7fof a later release"
    );
}

/// Calls that between them use every part of the format.
fn populate(api: &Api) -> [&'static str; 5] {
    let location = Location::new(6, &[0x48, 0, 0, 0x05, 0, 0]);
    let mut settings = still();
    settings["timers_ms"]["t9"] = 7000.into();
    settings["floor"] = json!({ "queue_depth": 7, "preemptive_priority": 150, "max_talkers": 3 });
    let flags = json!({ "kind": "chat", "system": true, "homed_on": "iwf", "urgency": "imminent_peril", "protected_media": true });
    settings.as_object_mut().unwrap().extend(flags.as_object().cloned().unwrap());
    api.must("PUT", "busy", settings);
    let join = |name, fields| Peer::join(api, "busy", name, fields);
    let a = join(
        "a",
        json!({ "ssrc": 7, "initiator": true, "functional_alias": "sip:pump@x", "payload_type": 104 }),
    );
    let b = join(
        "b",
        json!({ "privacy": true, "compat": "rel13", "participant_type": "dispatcher", "hears": "overriding" }),
    );
    let group =
        join("group", json!({ "role": "constituent", "multi_talker": true, "max_priority": 9 }));
    let quiet = join(
        "quiet",
        json!({ "receive_only": true, "queueing": false, "signalling_ip": "127.255.0.9" }),
    );
    a.send(Body::Request {
        priority: Some(5),
        user: None,
        alias: None,
        location: location.clone(),
    });
    a.expect("granted");
    a.send(Body::Ack { source: Source::PARTICIPANT, message_type: 1, location });
    quiet.send(Body::MediaFlowControl { user: None, resume: false });
    b.press(4, "queued 1");
    group.send(Message { track: Some(TrackInfo::new(true, "medic", 77)), ..request(Some(3)) });
    group.expect("queued 2");
    join("chief", json!({})).press(200, "queued 1");

    api.must(
        "PUT",
        "forming",
        json!({ "temporary": true, "setup": "confirmed", "floor": { "mode": "dual" } }),
    );
    Peer::join(
        api,
        "forming",
        "first",
        json!({ "initiator": true, "implicit_request": true, "max_priority": 1 }),
    );
    Peer::join(api, "forming", "group", json!({ "role": "constituent" }));
    api.must(
        "POST",
        "forming/participants/group/floor-request",
        floor_request_xml("sip:cached@x", 9, 5),
    );
    api.must("PUT", "listening", json!({ "kind": "ambient_listening", "ambient": "remote_init" }));
    Peer::join(api, "listening", "room", json!({ "mc_granted": true }));
    api.must(
        "PUT",
        "cast",
        json!({ "broadcast": true, "floor": { "mode": "multi_talker" }, "counters": { "c7": 4 } }),
    );
    api.must("PUT", "keyed", still());
    Peer::join(api, "keyed", "plain", json!({}));
    Peer::join(api, "keyed", "safe", protection::keyed()).press(0, "granted");
    ["busy", "forming", "listening", "cast", "keyed"]
}

/// Dumps today's format, to the file that `MCPTT_WRITE_GOLDEN` names if it is set.
fn write_golden() -> Value {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (api, redis) = (cluster.api(), &cluster.redis[0]);
    let mut golden = json!({});
    for call in populate(&api) {
        // A leave is acknowledged only once Redis has all before it.
        Peer::join(&api, call, "flush", json!({ "initiator": true }));
        api.must("DELETE", &format!("{call}/participants/flush"), "");
        let fields: BTreeMap<String, Vec<u8>> =
            redis.ask(&["HGETALL", &format!("mcptt:call:{call}")]);
        golden["records"][call] =
            fields.into_iter().map(|(name, value)| (name, hex::encode(value))).collect();
        golden["shown"][call] = shown(&api, call);
    }
    if let Ok(path) = std::env::var("MCPTT_WRITE_GOLDEN") {
        std::fs::write(path, format!("{golden:#}\n")).unwrap();
    }
    golden
}

#[test]
fn what_is_written_today_is_the_latest_golden_format() {
    let (today, latest) =
        (write_golden(), serde_json::from_str::<Value>(GOLDEN[GOLDEN.len() - 1]).unwrap());
    for (call, record) in today["records"].as_object().unwrap() {
        let golden = &latest["records"][call];
        assert!(record.as_object().unwrap().keys().eq(golden.as_object().unwrap().keys()));
        for (field, value) in record
            .as_object()
            .unwrap()
            .iter()
            .filter(|it| it.0.starts_with("leg:") || it.0 == "floor")
        {
            let version = |part: &Value| part.as_str().unwrap()[..2].to_owned();
            assert_eq!(version(value), version(&golden[field]), "{call} {field}");
        }
        // The other parts hold times and ports.
        assert_eq!(
            (&record["settings"], &record["state"]),
            (&golden["settings"], &golden["state"])
        );
    }
}
