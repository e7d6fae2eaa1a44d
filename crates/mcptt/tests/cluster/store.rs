//! Redis down, slow, emptied, failed over, and out of one node's reach.

use crate::*;

fn records(redis: &Redis) -> usize {
    redis.ask(&["ZCARD", "mcptt:calls"])
}

#[test]
fn calls_go_on_without_redis_even_through_a_takeover_and_are_written_back() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    cluster.redis[0].process.kill();
    scene.is_intact();
    eventually("not ready", || api.send("GET", "/readyz", "").0 == 503);
    let late = Peer::new(cluster.host.ip, "late").body(json!({}));
    assert_eq!(
        [api.status("PUT", "new", ""), api.status("PUT", "fire/participants/late", &late)],
        [503; 2]
    );
    assert!(api.metric("mcptt_redis_errors_total") > 0.0);
    cluster.nodes.remove(&cluster.owner("fire"));
    scene.is_intact();

    cluster.redis[0].restart("");
    eventually("the record", || records(&cluster.redis[0]) == 1);
    cluster.settle();
    assert_eq!(api.status("PUT", "fire/participants/late", &late), 201);
    cluster.redis[0].ask::<()>(&["FLUSHALL"]);
    eventually("the record again", || records(&cluster.redis[0]) == 1);

    // What was written back is all that a wholly new cluster has.
    cluster.nodes.clear();
    cluster.start_gateway(0);
    cluster.start_node("node-7");
    eventually("adoption", || api.status("GET", "fire/participants/late", "") == 200);
    scene.is_intact();
}

#[test]
fn the_floor_does_not_wait_for_a_redis_that_hangs() {
    let cluster = Cluster::start(host(), 1, 2, "");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    cluster.redis[0].process.freeze();
    let late = Peer::new(cluster.host.ip, "late").body(json!({}));
    assert_eq!(api.status("PUT", "fire/participants/late", &late), 503);
    assert_eq!(api.get("fire")["participants"], 4, "a join that fails leaves nothing");
    scene.is_intact();
    cluster.redis[0].process.thaw();
    eventually("the join", || api.status("PUT", "fire/participants/late", &late) == 201);
}

#[test]
fn an_owner_that_loses_redis_alone_hands_its_calls_over() {
    let cluster = Cluster::start(host(), 1, 2, "");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    let owner = cluster.owner("fire");
    cluster.store_proxies[&owner].cut("");
    scene.is_intact();
    eventually("a handover", || cluster.owner("fire") != owner);
    Peer::join(&api, "fire", "late", json!({})).expect("taken a");
    cluster.store_proxies[&owner].heal();
    scene.is_intact();
    assert_eq!(api.metric("mcptt_takeovers_total{reason=\"failure\"}"), 0.0);
}

#[test]
fn the_cluster_follows_sentinel_to_the_new_master() {
    let host = host();
    let mut cluster = Cluster::on(Redis::with_sentinel(&host).into(), host, "").with(1, 2);
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    cluster.redis[0].process.kill();
    scene.is_intact();
    eventually("a new call", || api.status("PUT", "new", "") < 300);
    eventually("both records", || records(&cluster.redis[1]) == 2);
    cluster.fail_over("fire");
    scene.is_intact();
}

#[test]
fn a_call_that_ended_while_redis_was_away_does_not_come_back_with_it() {
    let mut cluster = Cluster::start(host(), 1, 1, "");
    let (api, _scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    cluster.redis[0].ask::<()>(&["SAVE"]);
    cluster.redis[0].process.kill();
    api.must("DELETE", "fire", "");
    cluster.nodes.clear();
    cluster.redis[0].restart("");
    eventually("the old record", || {
        cluster.redis[0].ask::<String>(&["INFO"]).contains("loading:0")
    });
    assert_eq!(records(&cluster.redis[0]), 1);
    let events = api.events("");
    cluster.start_node("node-1");
    eventually("its removal", || records(&cluster.redis[0]) == 0);
    assert_eq!([api.status("GET", "fire", ""), api.status("PUT", "fire", "")], [404, 201]);
    assert_eq!(events.any()["type"], "created");
}

#[test]
fn a_merged_call_takes_its_floor_back_when_the_other_ends_without_redis() {
    let mut cluster = Cluster::start(host(), 1, 1, "");
    let api = cluster.api();
    let ([_], [a, _b]) = (Peer::crew(&api, "upper", still()), Peer::crew(&api, "lower", still()));
    api.must("PUT", "lower/merge", json!({ "into": "upper" }));
    cluster.redis[0].process.kill();
    api.must("DELETE", "upper", "");
    eventually("a split", || api.get("lower")["merged_into"].is_null());
    a.press(0, "granted");
}

#[test]
fn an_owner_that_dies_while_it_ends_a_call_still_has_it_end_with_its_event() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let (api, _scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    let (owner, events) = (cluster.owner("fire"), api.events(""));
    // Redis gets the deletion, and the owner dies waiting for the answer.
    cluster.store_proxies[&owner].slow(300);
    std::thread::scope(|threads| {
        let delete = threads.spawn(|| api.status("DELETE", "fire", ""));
        eventually("the deletion", || records(&cluster.redis[0]) == 0);
        cluster.nodes.remove(&owner);
        assert_eq!(delete.join().unwrap(), 204);
    });
    events.expect("ended");
}

#[test]
fn an_idle_call_writes_nothing_until_someone_waits_for_the_store() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (api, settings) = (cluster.api(), json!({ "timers_ms": { "t4": 20, "t7": 0 } }));
    let [a] = Peer::crew(&api, "idle", settings);
    let stored = || cluster.redis[0].ask::<String>(&["HGET", "mcptt:call:idle", "version"]);
    let (before, events) = (stored(), api.events("?call=idle"));
    (0..10).for_each(|_| drop(events.expect("inactive")));
    assert_eq!(stored(), before);
    assert_eq!(
        api.status("PUT", "idle/participants/a", a.body(json!({ "multi_talker": true }))),
        200
    );
    assert_ne!(stored(), before);
}
