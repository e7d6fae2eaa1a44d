//! Gateways that restart, share the calls, and go for good.

use crate::*;

#[test]
fn a_restarted_gateway_is_refilled_with_the_same_ports_and_learned_addresses() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    let inside = json!({ "media_addr": "127.255.0.1:4000", "signalling_ip": cluster.host.ip });
    let behind_nat = Peer::join(&api, "fire", "nat", inside);
    behind_nat.send_media(&[]);
    eventually("learning", || api.metric("mcptt_nat_addresses_learned_total") == 1.0);
    Peer::join(&api, "fire", "last", json!({}));

    cluster.start_gateway(0);
    cluster.settle();
    scene.is_intact();
    assert_eq!(behind_nat.hear(), "still here");
}

#[test]
fn any_gateway_serves_any_call_and_tells_of_its_events() {
    let cluster = Cluster::start(host(), 2, 2, "");
    let [one, other] = [0, 1].map(|n| cluster.gateways[n].1.clone());
    let events = other.events("");
    // Of all who create one name at once, through either gateway, exactly one does.
    for call in (0..30).map(|n| format!("call-{n}")) {
        let mut statuses = std::thread::scope(|threads| {
            [&one, &other, &one, &other]
                .map(|api| threads.spawn(|| api.status("PUT", &call, "")))
                .map(|it| it.join().unwrap())
        });
        statuses.sort();
        assert_eq!(statuses, [200, 200, 200, 201]);
        assert_eq!(events.expect("created")["call"], call);
        assert_eq!(one.get(&call), other.get(&call));
    }
    let shares = one.census("gateways");
    assert!(
        shares.iter().all(|(_, calls)| *calls >= 5) && shares[0].1 + shares[1].1 == 30,
        "{shares:?}"
    );
    (0..30).for_each(|n| drop(other.must("DELETE", &format!("call-{n}"), "")));
    assert_eq!(one.send("GET", "/v1/calls", "").1["calls"], json!([]));
}

#[test]
fn the_calls_of_a_gateway_that_is_gone_move_with_an_event_that_gives_the_new_addresses() {
    let mut cluster = Cluster::start(host(), 2, 2, "");
    let mut scene = Scene::new(&cluster.api(), "fire");
    let doomed = usize::from(scene.api.get("fire")["gateway"] == "gateway-1");
    scene.api = cluster.gateways[1 - doomed].1.clone();
    let events = scene.api.events("");
    cluster.gateways[doomed].0.kill();
    for peer in &mut scene.peers {
        let moved = events.expect("moved");
        assert_eq!(
            (&moved["participant"], &moved["gateway"]),
            (&peer.joined["id"], &json!(format!("gateway-{}", 1 - doomed)))
        );
        assert_ne!(moved["media_addr"], peer.joined["media_addr"]);
        peer.joined = moved;
    }
    scene.is_intact();
}

#[test]
fn a_call_is_never_said_to_be_gone_when_its_gateway_and_redis_die_together() {
    let mut cluster = Cluster::start(host(), 2, 2, "");
    let _scene = Scene::new(&cluster.api(), "fire");
    let doomed = usize::from(cluster.api().get("fire")["gateway"] == "gateway-1");
    let api = cluster.gateways[1 - doomed].1.clone();
    cluster.redis[0].process.kill();
    cluster.gateways[doomed].0.kill();
    assert_eq!(api.status("GET", "fire", ""), 503);

    cluster.redis[0].restart("");
    eventually("the move", || {
        let status = api.status("GET", "fire", "");
        assert_ne!(status, 404);
        status == 200
    });
    assert_eq!(api.get("fire")["participants"], 4);
    assert_eq!(api.status("GET", "never", ""), 404);
}

#[test]
fn a_second_gateway_with_one_id_stops_and_says_why() {
    let cluster = Cluster::start(host(), 1, 2, "");
    let (host, scene) = (&cluster.host, Scene::new(&cluster.api(), "fire"));
    pause(1500);
    let (succeeded, output) = host.finish(&format!(
        "{} mcptt gateway --id gateway-0 --redis {} --http {} --link {} --media-ip {} \
         --media-ports 29000-29003",
        Cluster::SECRET,
        cluster.redis_url(),
        host.at(8450),
        host.at(8550),
        host.ip
    ));
    assert!(!succeeded && output.contains("another gateway is running as gateway-0"), "{output}");
    scene.is_intact();
}

#[test]
fn a_gateway_that_wakes_plays_no_old_voice() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (api, scene) = (cluster.api(), Scene::new(&cluster.api(), "fire"));
    cluster.gateways[0].0.freeze();
    pause(100);
    (0..5).for_each(|_| scene.peers[0].say("old"));
    pause(1200);
    cluster.gateways[0].0.thaw();
    scene.talk("new");
    assert_eq!(api.metric("mcptt_packets_dropped_total{reason=\"stale\"}"), 5.0);
}

#[test]
fn a_drained_gateway_gives_its_calls_to_another_and_takes_no_more_until_that_is_undone() {
    let cluster = Cluster::start(host(), 2, 2, "");
    let api = cluster.api();
    let mut peers: [Peer; 2] = Peer::crew(&api, "fire", still());
    let (events, drained) = (api.events(""), api.get("fire")["gateway"].clone());
    let drain = format!("mcptt cluster drain {} --url {}", drained.as_str().unwrap(), api.address);
    cluster.host.must(&drain);
    for peer in &mut peers {
        peer.joined = events.expect("moved");
        assert_ne!(peer.joined["gateway"], drained);
    }
    peers[0].press(0, "granted");
    peers[0].say("moved");
    assert_eq!(peers[1].hear(), "moved");

    let gets_a_call = |prefix: &str| {
        (0..20).any(|n| api.must("PUT", &format!("{prefix}-{n}"), "")["gateway"] == drained)
    };
    assert!(!gets_a_call("during"));
    cluster.host.must(&format!("{drain} --undo"));
    let mut round = 0..;
    eventually("a new call there", || gets_a_call(&format!("after-{}", round.next().unwrap())));
}
