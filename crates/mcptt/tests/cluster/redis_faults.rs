//! Redis as it really behaves: silent, full, restricted, shared, and back from an old dump.

use crate::*;

#[test]
fn a_connection_that_goes_silent_is_replaced() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let scene = Scene::new(&cluster.api(), "fire");
    // Only the connection for records starts with this, so the lease goes on being renewed.
    cluster.store_proxies["node-0"].forget("$4\r\nINFO");
    cluster.nodes["node-0"].says("a Redis operation has failed");
    eventually("a new call", || scene.api.status("PUT", "new", "") < 300);
    scene.is_intact();
}

#[test]
fn a_full_redis_refuses_calls_until_some_have_ended() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (api, redis) = (cluster.api(), &cluster.redis[0]);
    let scene = Scene::new(&api, "fire");
    api.must("PUT", "large", "");
    redis.ask::<()>(&["HSET", "mcptt:call:large", "ballast", &"x".repeat(4 << 20)]);
    redis.ask::<()>(&["CONFIG", "SET", "maxmemory", "4mb"]);
    assert_eq!(api.status("PUT", "new", ""), 503);
    cluster.nodes["node-0"].says("Redis is full");
    pause(500);
    api.must("DELETE", "large", "");
    eventually("room", || api.status("PUT", "new", "") < 300);
    scene.is_intact();
}

#[test]
fn the_log_follows_the_reason_and_warns_of_eviction() {
    let host = host();
    let node = host.run(&format!(
        "mcptt node --http {} --redis redis://:a/b+c@{}",
        host.at(8381),
        host.at(6379)
    ));
    node.says("refused");
    let mut redis = Redis::start(&host, host.at(6379), "--requirepass other");
    node.says("WRONGPASS");
    redis.process.kill();
    let _redis =
        Redis::start(&host, host.at(6379), "--requirepass a/b+c --maxmemory-policy volatile-lru");
    node.says("the store is reachable");
    node.says("maxmemory-policy");
}

#[test]
fn an_ended_call_stays_ended_when_redis_comes_back_from_an_old_dump() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let api = cluster.api();
    let _peers: [Peer; 2] = Peer::crew(&api, "ended", still());
    let scene = Scene::new(&api, "fire");
    cluster.redis[0].ask::<()>(&["SAVE"]);
    api.must("DELETE", "ended", "");
    // None of the processes that saw it end is left.
    cluster.start_gateway(0);
    for node in ["node-0", "node-1"] {
        cluster.start_node(node);
        cluster.settle();
        api.get("fire");
        pause(700);
    }
    cluster.redis[0].restart("");
    eventually("its removal", || !cluster.redis[0].ask::<bool>(&["EXISTS", "mcptt:call:ended"]));
    assert_eq!(api.status("GET", "ended", ""), 404);
    scene.is_intact();
}

#[test]
fn another_deployment_is_refused_the_database_until_this_one_has_stopped() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (host, scene) = (cluster.host.clone(), Scene::new(&cluster.api(), "fire"));
    let stranger = format!(
        "MCPTT_CLUSTER_SECRET=other mcptt node --http {} --redis {}",
        host.at(8381),
        cluster.redis_url()
    );
    let (succeeded, said) = host.finish(&stranger);
    assert!(!succeeded && said.contains("another deployment uses this Redis database"), "{said}");
    scene.is_intact();
    let Cluster { redis: _redis, nodes, gateways, .. } = cluster;
    drop((nodes, gateways));
    host.run(&stranger).says("the store is reachable");
}

#[test]
fn the_manuals_acl_is_enough_with_a_client_certificate_and_a_sentinel_user() {
    let host = host();
    host.certify();
    let manual = include_str!("../../../../docs/configuration.md");
    let [server, sentinel] = ["mcptt ", "watcher "].map(|user| {
        manual
            .lines()
            .find(|line| line.starts_with(&format!("user {user}")))
            .unwrap()
            .replace("PASSWORD", "p")
    });
    let tls = |port| {
        format!(
            "bind {}\nport 0\ntls-port {port}\ntls-cert-file cert.pem\ntls-key-file key.pem\ntls-ca-cert-file ca.pem\ntls-replication yes\n",
            host.ip
        )
    };
    host.write("redis.conf", format!("{}{server}\nuser default on >root ~* &* +@all\n", tls(6379)));
    let watched =
        format!("sentinel monitor floor {} 6379 1\nsentinel auth-pass floor root", host.ip);
    host.write("sentinel.conf", format!("{}{sentinel}\nuser default off\n{watched}\n", tls(26379)));
    let _servers =
        ["redis-server redis.conf", "redis-sentinel sentinel.conf"].map(|it| host.run(it));
    let redis = format!(
        "--redis rediss+sentinel://mcptt:p@{}/floor/1?sentinel_username=watcher&sentinel_password=p \
         --redis-ca ca.pem --redis-cert cert.pem --redis-key key.pem",
        host.ip
    );
    let gateway = host.run(&format!(
        "mcptt gateway {redis} --http {} --link {} --media-ip {ip} --sip {ip}:5060",
        host.at(8380),
        host.at(8390),
        ip = host.ip
    ));
    let node = host.run(&format!("mcptt node {redis} --http {}", host.at(8381)));
    let api = Api::new(host.at(8380)).ready();
    Scene::new(&api, "fire").is_intact();
    Peer::join(&api, "fire", "safe", protection::keyed()).expect("taken");
    api.must("DELETE", "fire/participants/safe", "");
    api.must("DELETE", "fire", "");
    let rows: String = (0..2000).map(|n| format!("sip:{n}@x\n")).collect();
    for (method, path, body) in [
        ("POST", "roster", format!("id\n{rows}")),
        ("DELETE", "users/sip:1@x", String::new()),
        ("GET", "users", String::new()),
        ("GET", "calls", String::new()),
    ] {
        assert!(api.send(method, &format!("/v1/{path}"), body).0 < 300);
    }
    let said = gateway.output() + &node.output();
    assert!(!said.contains("operation has failed") && said.contains("appendonly"), "{said}");
}
