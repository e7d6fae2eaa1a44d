//! Nodes that die, stop, freeze, are cut off and join.

use std::time::Instant;

use crate::*;

#[test]
fn a_killed_owner_is_replaced_and_a_request_sent_once_is_answered() {
    let mut cluster = Cluster::start(host(), 1, 3, "");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    let events = api.events("");
    for epoch in [2, 3] {
        let owner = cluster.owner("fire");
        // Frozen first, so that the request dies unread with it.
        cluster.nodes[&owner].freeze();
        let d = &scene.peers[3];
        d.send(request(None));
        cluster.nodes.remove(&owner);
        scene.talk("mid-sentence");
        d.expect("queued 3");
        d.release();
        events.expect("dequeued");
        let call = api.get("fire");
        assert!(call["owner"] != owner && call["epoch"] == epoch, "{call}");
        scene.is_intact();
    }
    assert_eq!(api.metric("mcptt_takeovers_total{reason=\"failure\"}"), 2.0);
    assert_eq!(api.metric("mcptt_takeover_duration_seconds_count"), 2.0);
}

#[test]
fn a_frozen_or_cut_off_owner_comes_back_and_reaches_no_radio() {
    let cluster = Cluster::start(host(), 1, 2, "");
    let api = cluster.api();
    for (call, freezes) in [("frozen", true), ("cut", false)] {
        // The old owner hears of no more voice, so its T1 runs out.
        let [a, b] = Peer::crew(&api, call, json!({ "timers_ms": { "t1": 3000 } }));
        let (owner, events) = (cluster.owner(call), api.events(&format!("?call={call}")));
        a.press(0, "granted");
        b.press(0, "queued 1");
        let talk = |words| {
            (0..words).for_each(|_| {
                a.say("on");
                assert_eq!(b.hear(), "on");
                pause(100);
            })
        };
        if freezes {
            cluster.nodes[&owner].freeze()
        } else {
            cluster.gateways[0].2.cut(&owner)
        }
        talk(35);
        assert_ne!(events.expect("takeover")["owner"], owner);
        if freezes {
            cluster.nodes[&owner].thaw()
        } else {
            cluster.gateways[0].2.heal()
        }
        talk(15);
        assert!(b.got().iter().all(|it| it == "taken a" || it == "queued 1 p0"));
        assert!(a.got().iter().all(|it| it.starts_with("granted")));
        assert_eq!(api.floor(call), "a | b");
        api.must("DELETE", call, "");
        cluster.settle();
    }
}

#[test]
fn a_rolling_restart_hands_every_call_over() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let scenes: Vec<_> = (0..6).map(|n| Scene::new(&cluster.api(), &format!("call-{n}"))).collect();
    for name in ["node-0", "node-1"] {
        let node = cluster.nodes.get_mut(name).unwrap();
        node.terminate();
        assert!(node.exit().success());
        node.says("calls_left=0");
        cluster.start_node(name);
        cluster.settle();
    }
    scenes.iter().for_each(Scene::is_intact);
    assert_eq!(cluster.api().metric("mcptt_takeovers_total{reason=\"failure\"}"), 0.0);
    assert!(cluster.api().metric("mcptt_takeovers_total{reason=\"handover\"}") >= 6.0);
}

#[test]
fn a_new_node_gets_its_share() {
    let mut cluster = Cluster::start(host(), 1, 1, "");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    (1..200).for_each(|n| drop(api.must("PUT", &n.to_string(), "")));
    cluster.start_node("node-1");
    eventually("an even share", || {
        let calls: Vec<_> = api.census("nodes").into_iter().map(|(_, calls)| calls).collect();
        matches!(calls[..], [one @ 60..=140, other] if one + other == 200)
    });
    assert_eq!(cluster.node_api("node-1").metric("mcptt_linked_gateways"), 1.0);
    scene.is_intact();
}

#[test]
fn timers_keep_their_remaining_time_and_the_call_outlives_them_all() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let timers = json!({ "t1": 2000, "t2": 8000, "t3": 200, "t4": 300, "t7": 100, "t20": 100 });
    let [a, b] = Peer::crew(&cluster.api(), "fire", json!({ "timers_ms": timers }));
    let events = cluster.api().events("");
    a.press(0, "granted 8s");
    let started = Instant::now();
    let talk_until = |seconds| {
        while started.elapsed().as_secs() < seconds {
            a.say("on");
            pause(50);
        }
    };
    talk_until(3);
    cluster.nodes.remove(&cluster.owner("fire"));
    // The new owner repeats the grant, with what is left of T2.
    let mcptt_wire::Body::Granted { duration, .. } = a.expect("granted").body else {
        unreachable!()
    };
    assert!((1..=6).contains(&duration), "{duration} s are left");
    talk_until(9);
    a.expect("revoke 2");
    events.expect("inactive");
    b.heard();
    a.release();
    a.press(0, "granted 8s");
    a.say("again");
    assert_eq!(b.hear(), "again");
}

#[test]
fn set_up_that_a_death_interrupts_is_completed_by_the_next_owner() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let (api, ip) = (cluster.api(), cluster.host.ip);
    let [a] = Peer::crew(&api, "fire", still());
    let owner = cluster.owner("fire");
    cluster.store_proxies[&owner].cut("");
    std::thread::scope(|threads| {
        let join = threads.spawn(|| {
            let b = Peer::new(ip, "b");
            eventually("the join", || {
                api.status("PUT", "fire/participants/b", b.body(json!({}))) < 300
            });
            b.enter(&api, "fire", json!({}))
        });
        let create = |n: u8| eventually("the call", || api.status("PUT", &n.to_string(), "") < 300);
        (0..8).for_each(|n| drop(threads.spawn(move || create(n))));
        pause(100);
        cluster.nodes.remove(&owner);
        join.join().unwrap().press(0, "granted");
    });
    a.expect("taken b");
    assert_eq!((api.census("nodes")[0].1, &api.get("fire")["participants"]), (9, &json!(2)));
}

#[test]
fn calls_wait_on_the_gateway_while_there_is_no_node() {
    let mut cluster = Cluster::start(host(), 1, 1, "");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    cluster.nodes.clear();
    eventually("not ready", || api.send("GET", "/readyz", "").0 == 503);
    assert_eq!((api.status("PUT", "new", ""), api.metric("mcptt_ownerless_calls")), (503, 1.0));
    scene.talk("nobody decides");
    cluster.start_node("node-5");
    cluster.settle();
    scene.is_intact();
}

#[test]
fn a_drained_node_gives_its_calls_up_until_it_is_told_to_take_them_again() {
    let cluster = Cluster::start(host(), 1, 2, "");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    let drain =
        |method, node: &str| api.send(method, &format!("/v1/cluster/nodes/{node}/drain"), "").0;
    let first = cluster.owner("fire");
    assert_eq!([drain("PUT", "nobody"), drain("PUT", &first)], [404, 204]);
    eventually("the handover", || cluster.owner("fire") != first);
    scene.is_intact();
    let nodes = api.send("GET", "/v1/cluster", "").1["nodes"].take();
    assert!(
        nodes.as_array().unwrap().iter().all(|node| node["draining"] == (node["id"] == *first)),
        "{nodes}"
    );
    assert_eq!([drain("PUT", &cluster.owner("fire")), drain("DELETE", &first)], [409, 204]);
    eventually("its return", || cluster.owner("fire") == first);
}

#[test]
fn a_drain_that_is_refused_for_nodes_of_one_name_says_so() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (api, name) = (cluster.api(), cluster.nodes.keys().next().unwrap());
    let (secret, redis, http) = (Cluster::SECRET, cluster.redis_url(), cluster.host.at(0));
    let _twin =
        cluster.host.run(&format!("{secret} mcptt node --id {name} --redis {redis} --http {http}"));
    eventually("the twin", || api.send("GET", "/v1/cluster", "").1["nodes"][1].is_object());
    let (status, problem) = api.send("PUT", &format!("/v1/cluster/nodes/{name}/drain"), "");
    assert_eq!(status, 409);
    assert!(problem.to_string().contains("2 nodes have this ID"), "{problem}");
}

#[test]
fn a_call_that_waits_for_a_frozen_node_is_moved_before_its_link_ends() {
    let cluster = Cluster::start(host(), 1, 2, "");
    let [a, _b] = Peer::crew(&cluster.api(), "fire", still());
    let owner = &cluster.nodes[&cluster.owner("fire")];
    owner.freeze();
    pause(20);
    a.press(0, "granted");
    owner.thaw();
    cluster.gateways[0].0.says("its waiting calls are moved");
    a.release();
    a.press(0, "granted");
}

#[test]
#[cfg(feature = "fault-injection")]
fn a_node_with_a_stuck_worker_is_not_ready_and_unlinks_until_it_works_again() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (api, node) = (cluster.api(), cluster.node_api("node-0"));
    let [a, b] = Peer::crew(&api, "fire", still());
    let user = Some("stall:call".into());
    a.send(mcptt_wire::Body::Request { priority: None, user, alias: None, location: None });
    eventually("no link", || api.metric("mcptt_linked_nodes") == 0.0);
    assert_eq!(node.send("GET", "/readyz", "").0, 503);
    cluster.settle();
    a.release();
    b.press(0, "granted");
}
