//! Floor control under SRTCP, and what its indexes survive.
//!
//! A [`Peer`] with a key panics on a datagram that does not open, or whose index does not rise.

use std::sync::mpsc::channel;

use mcptt_radio::{ClientConfig, Notification, Observation, Opening, Radio, Sockets};
use mcptt_wire::srtcp::MasterKey;
use mcptt_wire::{Body, Message, Ssrc};

use crate::*;

const KEY: &str = "a1b2c3d4e5f60718293a4b5c6d7e8f90";
const SALT: &str = "5a6b7c8d9eafb0c1d2e3f405";
const MKI: &str = "2000cafe";

pub(crate) fn keyed() -> Value {
    json!({ "floor_key": { "key": KEY, "salt": SALT, "mki": MKI } })
}

/// The call `fire`, with a peer that has a key and one that has none.
fn pair(api: &Api) -> [Peer; 2] {
    api.must("PUT", "fire", still());
    [("safe", keyed()), ("plain", json!({}))].map(|(name, it)| Peer::join(api, "fire", name, it))
}

fn turn(peer: &Peer) {
    peer.press(0, "granted");
    peer.release();
    peer.expect("idle");
}

#[track_caller]
fn await_drops(api: &Api, reason: &str, count: u8) {
    let series = format!("mcptt_packets_dropped_total{{reason=\"{reason}\"}}");
    eventually(reason, || api.metric(&series) == f64::from(count));
}

#[test]
fn protected_and_plain_peers_share_a_call_and_the_key_is_shown_nowhere() {
    let mut cluster = Cluster::start(host(), 1, 2, "--log debug");
    let (api, [safe, plain]) = (cluster.api(), pair(&cluster.api()));
    safe.press(0, "granted");
    plain.press(0, "queued 1");
    safe.say("hello");
    assert_eq!(plain.hear(), "hello");
    let mut shown = cluster.nodes[&cluster.owner("fire")].output();
    cluster.fail_over("fire");
    safe.release();
    plain.expect("granted");
    safe.expect("taken plain");

    let (status, refusal) =
        api.send("PUT", "/v1/calls/fire/participants/plain", plain.body(keyed()));
    assert_eq!(
        (status, api.status("PUT", "fire/participants/safe", safe.body(json!({})))),
        (409, 409)
    );
    shown +=
        &json!([refusal, safe.joined, api.get("fire"), api.get("fire/participants")]).to_string();
    shown.extend(cluster.nodes.values().chain([&cluster.gateways[0].0]).map(Process::output));
    assert!(shown.contains("DEBUG"));
    for secret in [KEY, SALT].map(|digits| hex::decode(digits).unwrap()) {
        let listed = secret[..4].iter().map(u8::to_string).collect::<Vec<_>>();
        for form in [hex::encode(&secret), listed.join(", "), listed.join(",")] {
            assert!(!shown.to_lowercase().contains(&form), "{form}");
        }
    }
}

#[test]
fn what_is_not_authentic_or_not_new_does_nothing() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (api, [safe, _plain]) = (cluster.api(), pair(&cluster.api()));
    let used = safe.encode(request(None));
    safe.send_floor(&used);
    safe.expect("granted");
    safe.release();
    safe.expect("idle");

    let fresh = safe.encode(request(None));
    safe.send_floor(&request(None).encode(Ssrc(1)).unwrap());
    // The header, the ciphertext, the tag, the index and the MKI.
    for at in [5, 9, fresh.len() - 9, fresh.len() - 5, fresh.len() - 1] {
        let mut tampered = fresh.clone();
        tampered[at] ^= 1;
        safe.send_floor(&tampered);
    }
    await_drops(&api, "unauthentic", 6);
    safe.send_floor(&used);
    safe.send_floor(safe.datagrams.borrow().last().unwrap());
    await_drops(&api, "replayed", 2);
    assert_eq!((safe.got(), api.floor("fire")), (vec![], "|".into()));
    safe.send_floor(&fresh);
    safe.expect("granted");
}

#[test]
fn what_the_server_sent_in_another_call_is_not_taken_for_the_radio() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let api = cluster.api();
    let [here, there] = ["here", "there"].map(|call| {
        api.must("PUT", call, still());
        Peer::join(&api, call, "a", keyed())
    });
    there.expect("idle");
    here.send_floor(&there.datagrams.borrow()[0]);
    await_drops(&api, "replayed", 1);
}

#[test]
fn only_an_authentic_packet_teaches_an_address() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (api, mut inside) = (cluster.api(), keyed());
    let [_listener] = Peer::crew(&api, "fire", still());
    inside["floor_addr"] = "127.255.0.1:4000".into();
    inside["signalling_ip"] = json!(cluster.host.ip);
    let behind_nat = Peer::join(&api, "fire", "nat", inside);
    let mut neighbour = Peer::new(cluster.host.ip, "neighbour");
    neighbour.joined = behind_nat.joined.clone();
    neighbour.send(request(None));
    await_drops(&api, "unauthentic", 1);
    behind_nat.press(0, "granted");
}

#[test]
fn indexes_rise_across_a_takeover_restarts_a_rejoin_and_an_emptied_redis() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let (api, [safe, _plain]) = (cluster.api(), pair(&cluster.api()));
    turn(&safe);
    cluster.fail_over("fire");
    turn(&safe);
    cluster.start_gateway(0);
    cluster.settle();
    api.get("fire");
    turn(&safe);
    api.must("DELETE", "fire/participants/safe", "");
    let safe = safe.enter(&api, "fire", keyed());
    turn(&safe);

    let counters = |redis: &Redis| redis.ask::<Vec<String>>(&["KEYS", "mcptt:srtcp:*"]);
    let name = counters(&cluster.redis[0]).remove(0);
    let mark: u64 = cluster.redis[0].ask(&["GET", &name]);
    assert!(cluster.redis[0].ask::<i64>(&["TTL", &name]) > 29 * 24 * 3600);
    cluster.redis[0].ask::<()>(&["FLUSHALL"]);
    turn(&safe);
    eventually("the counter", || !counters(&cluster.redis[0]).is_empty());
    // Not by the luck of a random start.
    assert!((mark..mark + (1 << 21)).contains(&cluster.redis[0].ask(&["GET", &name])));
    cluster.start_gateway(0);
    cluster.settle();
    api.get("fire");
    turn(&safe);
}

#[test]
fn indexes_rise_when_a_call_moves_to_a_gateway_that_had_the_key_first() {
    let mut cluster = Cluster::start(host(), 2, 1, "");
    let api = cluster.api();
    let on = |gateway: &str| {
        let mut calls = (0..).map(|number| format!("call-{number}"));
        calls.find(|call| api.must("PUT", call, still())["gateway"] == gateway).unwrap()
    };
    let [stays, mut moves] = ["gateway-0", "gateway-1"].map(|gateway| {
        let peer = Peer::join(&api, &on(gateway), "safe", keyed());
        Peer::join(&api, &on(gateway), "plain", json!({}));
        turn(&peer);
        peer
    });
    let events = api.events("");
    cluster.gateways[1].0.kill();
    moves.joined = events.expect("moved");
    turn(&moves);
    turn(&stays);
}

#[test]
fn a_replay_is_still_refused_by_the_next_gateway() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let (api, [safe, _plain]) = (cluster.api(), pair(&cluster.api()));
    // A message that changes nothing, so that no commit carries its index.
    let ask = || {
        let question = safe.encode(Message { ack_required: true, ..Body::Release.into() });
        safe.send_floor(&question);
        safe.expect("ack");
        question
    };
    let refused_after_restart = |cluster: &mut Cluster, datagram: &[u8]| {
        cluster.start_gateway(0);
        cluster.settle();
        api.get("fire");
        safe.send_floor(datagram);
        await_drops(&api, "replayed", 1);
    };
    refused_after_restart(&mut cluster, &ask());

    let question = ask();
    cluster.fail_over("fire");
    refused_after_restart(&mut cluster, &question);

    let press = safe.encode(request(None));
    safe.send_floor(&press);
    safe.expect("granted");
    // A join is acknowledged only once Redis has all before it.
    Peer::join(&api, "fire", "last", json!({}));
    cluster.nodes.clear();
    cluster.gateways[0].0.kill();
    cluster.start_node("node-0");
    refused_after_restart(&mut cluster, &press);
}

#[test]
fn the_simulated_radio_speaks_srtcp_and_talks_on_a_grant_from_signalling() {
    let host = host();
    let (_server, api) = host.serve("");
    let [_, plain] = pair(&api);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let sockets = runtime.block_on(Sockets::bind(host.ip)).unwrap();
    let mut body = plain.body(keyed());
    (body["floor_addr"], body["media_addr"]) =
        (json!(sockets.floor_addr()), json!(sockets.media_addr()));
    (body["mcptt_id"], body["implicit_request"], body["mc_granted"]) =
        ("radio".into(), true.into(), true.into());
    let joined = api.must("PUT", "fire/participants/radio", body);
    let server =
        ["floor_addr", "media_addr"].map(|it| joined[it].as_str().unwrap().parse().unwrap());

    let mut config = ClientConfig::new(Ssrc(77));
    config.floor_key = MasterKey::from_hex(KEY, SALT, MKI).ok();
    (config.opening, config.payload_type) = (Opening::Granted, 104);
    let ((observe, observed), (stop, stopped)) = (channel(), tokio::sync::oneshot::channel::<()>());
    let radio = {
        let _context = runtime.enter();
        Radio::start(sockets, server.into(), config, move |it| drop(observe.send(it)))
    };
    let running = std::thread::spawn(move || runtime.block_on(stopped));
    assert_eq!(plain.hear_packet()[1], 104);
    radio.release();
    let mut observations = std::iter::from_fn(|| observed.recv_timeout(PATIENCE).ok());
    assert!(observations.any(|it| it == Observation::Notified(Notification::Idle)));
    assert_eq!(api.floor("fire"), "|");
    drop((stop, running));
}
