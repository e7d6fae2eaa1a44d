//! A gateway and its standby on one host.

use crate::protection::keyed;
use crate::*;

fn paired(flags: &str) -> Cluster {
    let mut cluster = Cluster::on_redis(host(), "").direct();
    cluster.gateway_flags = vec![format!("--standby {flags}")];
    cluster.with(1, 2)
}

/// Words are said before, during and after the fault. Returns those that the listener did not hear,
/// and checks that it heard the rest once each and in order.
#[track_caller]
fn lost_during(scene: &Scene, fault: impl FnOnce()) -> Vec<String> {
    let (talker, to) = (&scene.peers[0].media, scene.peers[0].server("media_addr"));
    let said: Vec<_> = (0..40).map(|number| format!("{number:02}")).collect();
    std::thread::scope(|threads| {
        threads.spawn(|| {
            for word in &said {
                talker.send_to(&Peer::rtp(word), to).unwrap();
                pause(20);
            }
        });
        pause(100);
        fault();
    });
    scene.peers[0].say("end");
    let heard = std::iter::repeat_with(|| scene.peers[3].hear()).take_while(|word| word != "end");
    let heard: Vec<_> = heard.collect();
    assert!(heard.is_sorted_by(|one, next| one < next), "{heard:?}");
    said.into_iter().filter(|word| !heard.contains(word)).collect()
}

fn takeovers(api: &Api, reason: &str) -> f64 {
    api.metric(&format!("mcptt_gateway_takeovers_total{{reason=\"{reason}\"}}"))
}

#[test]
fn a_gateway_that_is_stopped_hands_over_and_no_word_is_lost() {
    let mut cluster = paired("");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    assert_eq!(api.standbys(), 0);
    for _ in 0..2 {
        let standby = cluster.start_standby();
        assert_eq!(api.metric("mcptt_gateway_standbys"), 1.0);
        assert_eq!(lost_during(&scene, || cluster.gateways[0].0.terminate()), [""; 0]);
        assert!(cluster.promote(standby).exit().success());
        assert_eq!(takeovers(&api, "handover"), 1.0);
    }
    scene.is_intact();
}

#[test]
fn a_gateway_that_is_killed_loses_at_most_the_word_that_it_held() {
    let mut cluster = paired("");
    let standby = cluster.start_standby();
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    let owner = cluster.owner("fire");
    assert!(lost_during(&scene, || cluster.gateways[0].0.doom()).len() <= 1);
    cluster.promote(standby);
    assert_eq!((takeovers(&api, "failure"), cluster.owner("fire")), (1.0, owner));
    scene.is_intact();
}

#[test]
fn a_gateway_that_wakes_after_a_takeover_sends_nothing_and_becomes_the_standby() {
    let mut cluster = paired("");
    let scene = Scene::new(&cluster.api(), "fire");
    let standby = cluster.start_standby();
    let mut former = None;
    let lost = lost_during(&scene, || {
        cluster.gateways[0].0.freeze();
        former.insert(cluster.promote(standby)).thaw();
    });
    assert!(lost.len() <= 1, "{lost:?}");
    let former = former.unwrap();
    former.says("ready to take over");
    scene.is_intact();

    cluster.gateways[0].0.doom();
    cluster.promote(former);
    scene.is_intact();
}

#[test]
fn the_standby_forwards_without_any_node_or_redis_and_knows_learned_addresses() {
    let mut cluster = paired("");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    let behind_nat = |name, port| {
        let inside = format!("127.255.0.1:{port}");
        let fields = json!({ "media_addr": inside, "signalling_ip": cluster.host.ip });
        let learned = || api.metric("mcptt_nat_addresses_learned_total");
        let (peer, before) = (Peer::join(&api, "fire", name, fields), learned());
        peer.send_media(&[]);
        eventually("learning", || learned() > before);
        peer
    };
    let early = behind_nat("early", 4000);
    let standby = cluster.start_standby();
    let late = behind_nat("late", 4002);

    cluster.nodes.clear();
    cluster.redis[0].process.kill();
    cluster.gateways[0].0.doom();
    cluster.promote(standby);
    scene.talk("hot");
    assert_eq!([early.hear(), late.hear()], ["hot"; 2]);
}

#[test]
fn a_request_that_the_dead_gateway_held_is_answered_and_the_call_outlives_its_owner_too() {
    let mut cluster = paired("");
    let standby = cluster.start_standby();
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    cluster.nodes.values().for_each(Process::freeze);
    scene.peers[3].send(request(Some(0)));
    // It is read after the request, on the same thread.
    scene.peers[3].send_floor(&[]);
    eventually("its arrival", || {
        api.metric("mcptt_packets_dropped_total{reason=\"keep_alive\"}") > 0.0
    });
    cluster.gateways[0].0.doom();
    cluster.nodes.clear();
    cluster.promote(standby);
    cluster.start_node("node-0");
    scene.peers[3].expect("queued 3");
    assert_eq!(api.floor("fire"), "a | b c d");
}

#[test]
fn indexes_rise_and_replays_are_refused_across_takeovers_while_redis_is_away() {
    let mut cluster = paired("");
    let api = cluster.api();
    let [_listener] = Peer::crew(&api, "fire", still());
    let safe = Peer::join(&api, "fire", "safe", keyed());
    safe.expect("idle");
    let turn = || {
        let press = safe.encode(request(None));
        safe.send_floor(&press);
        safe.expect("granted");
        safe.release();
        safe.expect("idle");
        press
    };
    let standby = cluster.start_standby();
    turn();
    cluster.gateways[0].0.terminate();
    cluster.promote(standby);

    let standby = cluster.start_standby();
    let used = turn();
    // The standby reserves indexes of its own in the background.
    pause(1000);
    cluster.redis[0].process.kill();
    cluster.gateways[0].0.doom();
    cluster.promote(standby);
    safe.send_floor(&used);
    eventually("a refusal", || {
        api.metric("mcptt_packets_dropped_total{reason=\"replayed\"}") == 1.0
    });
    turn();
}

#[test]
fn the_floor_record_and_a_merge_go_on() {
    let mut cluster = paired("--floor-record floor.jsonl");
    let api = cluster.api();
    let [upper, lower] = ["upper", "lower"].map(|call| {
        api.must("PUT", call, still());
        Peer::join(&api, call, &format!("in-{call}"), json!({}))
    });
    api.must("PUT", "lower/merge", json!({ "into": "upper" }));
    upper.press(0, "granted");
    let standby = cluster.start_standby();
    lower.press(0, "queued 1");
    cluster.gateways[0].0.doom();
    cluster.promote(standby);

    upper.say("down");
    assert_eq!(lower.hear(), "down");
    upper.release();
    lower.expect("granted");
    lower.say("up");
    assert_eq!(upper.hear(), "up");
    let file = || std::fs::read_to_string(cluster.host.path("floor.jsonl")).unwrap();
    eventually("the turn's line", || file().contains("in-upper"));
    let turn: Value = serde_json::from_str(file().lines().next().unwrap()).unwrap();
    assert!(turn["ended_by"] == "release" && turn["from"].is_string(), "{turn}");
}

#[test]
fn a_standby_with_another_secret_or_other_addresses_does_not_follow() {
    let cluster = paired("");
    let (host, command) = (&cluster.host, cluster.standby_command());
    let stranger = host.run(&command.replace(Cluster::SECRET, "MCPTT_CLUSTER_SECRET=other"));
    stranger.says("the cluster secrets differ");
    drop(stranger);
    let (succeeded, output) = host.finish(&format!("{command} --advertise-ip 127.255.0.9"));
    assert!(!succeeded && output.contains("a standby needs the same"), "{output}");
    assert_eq!(cluster.api().standbys(), 0);
}

#[test]
fn the_loss_of_a_standby_shows_and_disturbs_nothing() {
    let cluster = paired("");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    let standby = cluster.start_standby();
    let status = || cluster.host.must(&format!("mcptt cluster status --url {}", api.address));
    assert_eq!(status().split_whitespace().last(), Some("1"));
    assert_eq!(lost_during(&scene, || standby.freeze()), [""; 0]);
    eventually("its loss", || api.metric("mcptt_gateway_standbys") == 0.0);
    assert_eq!(status().split_whitespace().last(), Some("0"));
    standby.thaw();
    eventually("its return", || api.standbys() == 1);
    assert!(!standby.output().contains("taking over"));
    scene.is_intact();
}
