//! `--media-path xdp`, with the server in a network namespace of its own and real listeners outside it.
//!
//! The tests that are ignored change the network, so `tests/run` runs them in a private one.

mod site;

use std::net::IpAddr;

use mcptt_testkit::*;
use serde_json::json;

use self::site::{Site, V4, V6};

/// Payloads of odd and of even lengths.
fn words(count: usize) -> Vec<String> {
    (0..count).map(|n| format!("word {n:0width$}", width = n % 7)).collect()
}

/// Says each word, and has `listener` hear it before the next.
#[track_caller]
fn talk(talker: &Peer, listener: &Peer, count: usize) {
    for word in words(count) {
        talker.say(&word);
        assert_eq!(listener.hear(), word);
        pause(10);
    }
}

/// Talks until a packet that is heard has left through AF_XDP.
#[track_caller]
fn talk_until_by_xdp(site: &Site, talker: &Peer, listener: &Peer) {
    eventually("voice through AF_XDP", || {
        let before = site.by_xdp();
        talk(talker, listener, 2);
        site.by_xdp() > before
    });
}

#[test]
fn without_the_privilege_it_stops_and_says_what_it_needs() {
    let host = Host::new(env!("CARGO_BIN_EXE_mcptt"));
    let is_root = rustix::process::geteuid().is_root();
    let unprivileged = if is_root { "setpriv --bounding-set -net_raw" } else { "" };
    let line = format!("{unprivileged} mcptt serve --http {} --media-path xdp", host.at(8380));
    let (has_succeeded, said) = host.finish(&line);
    assert!(!has_succeeded && said.contains("--media-path xdp"), "{said}");
    assert!(said.contains("CAP_NET_RAW") || said.contains("CONFIG_XDP_SOCKETS"), "{said}");
}

#[test]
#[ignore = "needs a network namespace"]
fn in_a_namespace_frames_are_right_by_tshark_and_are_heard_over_both_ip_versions() {
    let site = Site::new();
    let _server =
        site.serve(&format!("--media-ip :: --advertise-ip {},{} --dscp 34", V4.server, V6.server));
    let (talker, _) = site.call(V4.outside);
    let listeners = [V4.outside, V4.routed, V6.outside, V6.routed].map(|ip| site.join(ip));
    eventually("every path", || {
        let before = site.by_xdp();
        talk(&talker, &listeners[0], 1);
        site.by_xdp() == before + 5.0
    });
    listeners.iter().for_each(|listener| drop(listener.heard()));

    let mut capture = site.host.run(&format!(
        "tshark -i outside -c 100 -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -T fields \
         -e ip.checksum.status -e udp.checksum.status -e ip.dsfield.dscp -e ipv6.tclass.dscp \
         -E separator=, ether src {} and udp",
        site::SERVER_MAC
    ));
    capture.says("Capture started");
    let before = (site.by_xdp(), site.api.metric("mcptt_packets_forwarded_total"));
    talk(&talker, &listeners[0], 40);
    for listener in &listeners[1..] {
        assert_eq!(listener.heard(), words(40));
    }
    assert_eq!(site.by_xdp() - before.0, 200.0);
    assert_eq!(site.api.metric("mcptt_packets_forwarded_total") - before.1, 200.0);
    assert!(capture.exit().success());
    let output = capture.output();
    let count = |line| output.lines().filter(|it| *it == line).count();
    assert_eq!((count("1,1,34,"), count(",1,,34")), (60, 40), "{output}");
}

#[test]
#[ignore = "needs a network namespace"]
fn in_a_namespace_what_it_cannot_send_goes_by_the_socket_in_order_and_is_counted() {
    let site = Site::new();
    site.inside(&format!("ip route change default via {} mtu 1300", V4.outside));
    let _server = site.serve(&format!("--media-ip {}", V4.server));
    let (talker, listener) = site.call(V4.routed);
    talk_until_by_xdp(&site, &talker, &listener);

    let said = ["short".into(), "long".repeat(350), "short again".to_owned()];
    said.iter().for_each(|word| talker.say(word));
    assert_eq!([(); 3].map(|()| listener.hear()), said);
    assert!(site.fallbacks("size") >= 1.0);

    let absent: IpAddr = [10, 78, 0, 99].into();
    for (name, ip) in [("local", V4.server), ("neighbour", absent)] {
        let body = json!({ "mcptt_id": name, "floor_addr": format!("{ip}:40001"), "media_addr": format!("{ip}:40000") });
        site.api.must("PUT", &format!("fire/participants/{name}"), body);
        eventually(name, || {
            talk(&talker, &listener, 2);
            site.fallbacks(name) > 2.0
        });
    }
    talk_until_by_xdp(&site, &talker, &listener);
}

#[test]
#[ignore = "needs a network namespace"]
fn in_a_namespace_it_follows_a_new_neighbour_a_new_route_and_a_link_that_comes_back() {
    let site = Site::new();
    let _server = site.serve(&format!("--media-ip {}", V4.server));
    let (talker, listener) = site.call(V4.routed);
    talk_until_by_xdp(&site, &talker, &listener);
    let settle = || {
        eventually("voice again", || {
            talker.say("again");
            pause(20);
            !listener.heard().is_empty()
        });
        talk_until_by_xdp(&site, &talker, &listener);
    };

    site.host.must("ip link set outside address 02:00:00:00:00:77");
    site.inside(&format!("ip neigh replace {} lladdr 02:00:00:00:00:77 dev eth0", V4.outside));
    settle();

    site.inside(&format!("ip route add blackhole {}", V4.routed));
    eventually("the route is gone", || {
        talker.say("lost");
        pause(20);
        listener.heard().is_empty()
    });
    site.inside(&format!("ip route del blackhole {}", V4.routed));
    settle();

    site.inside("ip link set eth0 down");
    site.inside("ip link set eth0 up");
    site.inside(&format!("ip route add default via {}", V4.outside));
    settle();
}

#[test]
#[ignore = "needs a network namespace"]
fn in_a_namespace_a_standby_uses_the_socket_while_a_frozen_gateway_has_the_queue() {
    let site = Site::new();
    let redis = Redis::start(&site.host, (V4.outside, 6379).into(), "--protected-mode no");
    let start = |command: &str| {
        site.start(&format!("{command} --redis redis://{} --log info", redis.address))
    };
    let gateway = format!(
        "gateway --standby --id pair --http {} --link {1}:8390 --media-ip {1} --media-path xdp \
         --media-threads 1",
        site.api.address, V4.server
    );
    let (active, _node) = (start(&gateway), start("node --id node"));
    site.api.clone().ready();
    let standby = start(&gateway);
    standby.says("ready to take over");
    let (talker, listener) = site.call(V4.routed);
    talk_until_by_xdp(&site, &talker, &listener);

    active.freeze();
    standby.says("gateway started");
    talk(&talker, &listener, 30);
    drop(active);
    talk_until_by_xdp(&site, &talker, &listener);
    assert!(site.fallbacks("queue") > 0.0);
}
