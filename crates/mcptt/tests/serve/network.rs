//! NATs, shared ports, IP versions and marking.

use std::collections::BTreeSet;
use std::net::{Ipv6Addr, UdpSocket};

use crate::*;

/// A peer that signals addresses on a network where it is not, as one behind a NAT does.
fn behind_nat(host: &Host, api: &Api, name: &str, port: u16) -> Peer {
    let inside = |port| format!("127.255.0.1:{port}");
    let fields = json!({ "floor_addr": inside(port + 1), "media_addr": inside(port), "signalling_ip": host.ip });
    Peer::join(api, "fire", name, fields)
}

#[test]
fn two_radios_behind_one_nat_are_each_found() {
    let host = host();
    let (_server, api) = host.serve("");
    api.must("PUT", "fire", still());
    let (a, b) = (behind_nat(&host, &api, "a", 4000), behind_nat(&host, &api, "b", 4002));
    b.send_media(&[]);
    b.release();
    b.expect("idle");
    a.press(0, "granted");
    b.expect("taken a");
    eventually("b's voice address", || api.metric("mcptt_nat_addresses_learned_total") == 3.0);
    a.say("through");
    assert_eq!(b.hear(), "through");
}

#[test]
fn radios_with_ssrcs_behind_one_address_keep_to_one_pair_once_none_is_free() {
    let host = host();
    let (_server, api) = host.serve("--media-ports 28000-28007");
    api.must("PUT", "fire", still());
    let mut ports = (1..=12).map(|ssrc| {
        let fields = json!({ "ssrc": ssrc, "signalling_ip": host.ip });
        Peer::join(&api, "fire", &format!("radio{ssrc}"), fields).joined["media_addr"].to_string()
    });
    assert_eq!(ports.by_ref().take(4).collect::<BTreeSet<_>>().len(), 4);
    // Each further pair would cost each of the call's packets a system call.
    assert_eq!(ports.collect::<BTreeSet<_>>().len(), 1);
}

#[test]
fn a_stranger_cannot_take_a_stream_before_or_after_it_is_learned() {
    let host = host();
    let (_server, api) = host.serve("");
    let [a] = Peer::crew(&api, "fire", still());
    let victim = behind_nat(&host, &api, "victim", 4000);
    let intrude = |ip| {
        let mut stranger = Peer::new(ip, "stranger");
        stranger.joined = victim.joined.clone();
        let before = dropped(&api, "unknown_source");
        stranger.send(request(None));
        stranger.say("mine now");
        eventually("both dropped", || dropped(&api, "unknown_source") == before + 2.0);
        stranger
    };
    let elsewhere = intrude([127, 254, 0, 1].into());
    victim.send_media(&[]);
    victim.release();
    eventually("the victim found", || api.metric("mcptt_nat_addresses_learned_total") == 2.0);
    let neighbour = intrude(host.ip);

    a.press(0, "granted");
    a.say("secret");
    assert_eq!(victim.hear(), "secret");
    for stranger in [elsewhere, neighbour] {
        assert_eq!((stranger.heard(), stranger.got()), (vec![], vec![]));
    }
}

#[test]
fn one_socket_is_in_as_many_calls_as_there_are_port_pairs() {
    let (_server, api) = host().serve("--media-ports 28000-28003");
    let ([one], [two], []) = (
        Peer::crew(&api, "1", still()),
        Peer::crew(&api, "2", still()),
        Peer::crew(&api, "3", still()),
    );
    let mut user = Peer::join(&api, "1", "user", json!({}));
    let in_one = user.joined.clone();
    user = user.enter(&api, "2", json!({}));
    let (status, problem) = api.send("PUT", "/v1/calls/3/participants/user", user.body(json!({})));
    assert_eq!((status, api.get("3")["participants"].clone()), (503, json!(0)), "{problem}");

    for (joined, hearer, word) in
        [(user.joined.clone(), &two, "for two"), (in_one, &one, "for one")]
    {
        user.joined = joined;
        user.send(request(None));
        hearer.expect("taken user");
        user.say(word);
        assert_eq!(hearer.heard(), [word]);
    }
}

#[test]
fn ipv4_and_ipv6_radios_share_a_call() {
    let host = host();
    let flags = format!("--media-ip :: --advertise-ip {},::1 --media-ports 27000-27003", host.ip);
    let (_server, api) = host.serve(&flags);
    let [four] = Peer::crew(&api, "fire", still());
    let six = Peer::new(Ipv6Addr::LOCALHOST.into(), "six").enter(&api, "fire", json!({}));
    let looped = four.body(json!({ "media_addr": "127.9.9.9:27000" }));
    assert_eq!(api.status("PUT", "fire/participants/loop", looped), 400, "a port of its own");
    assert!(six.server("media_addr").is_ipv6() && four.server("media_addr").is_ipv4());
    for (talker, listener) in [(&six, &four), (&four, &six)] {
        talker.press(0, "granted");
        talker.say("across");
        assert_eq!(listener.hear(), "across");
        talker.release();
        talker.expect("idle");
    }
}

#[test]
fn every_port_is_marked_with_the_dscp() {
    let host = host();
    let (_server, _api) = host.serve("--dscp 34 --media-ports 28000-28003");
    let sockets = host.must(&format!("ss -uan --tos src {}", host.ip));
    assert_eq!(sockets.matches("tos:0x88").count(), 4, "{sockets}");
    assert!(UdpSocket::bind(host.at(28004)).is_ok(), "it takes only its range");
}

#[test]
fn a_talker_in_a_merged_call_is_found_again_at_a_new_port() {
    let host = host();
    let (_server, api) = host.serve("");
    let [listener] = Peer::crew(&api, "upper", still());
    let [_other] = Peer::crew(&api, "fire", still());
    let mut talker = behind_nat(&host, &api, "talker", 4000);
    talker.send_media(&Peer::rtp(""));
    talker.press(0, "granted");
    api.must("PUT", "fire/merge", json!({ "into": "upper" }));
    listener.expect("taken talker");
    talker.media = UdpSocket::bind((host.ip, 0)).unwrap();
    eventually("its voice", || {
        talker.say("moved");
        listener.heard().contains(&"moved".into())
    });
}

#[test]
fn only_the_negotiated_payload_type_is_voice_and_rtcp_is_no_forgery() {
    let (_server, api) = host().serve("");
    let [listener] = Peer::crew(&api, "fire", still());
    let floor_key = json!({ "key": "01".repeat(16), "salt": "02".repeat(12) });
    let fields = json!({ "payload_type": 96, "floor_key": floor_key });
    let talker = Peer::join(&api, "fire", "talker", fields);
    talker.send_floor(&[0x80, 201, 0, 1, 0, 0, 0, 7]);
    talker.press(0, "granted");
    let mut digit = Peer::rtp("1");
    digit[1] = 101;
    talker.send_media(&digit);
    talker.say("voice");
    assert_eq!(listener.hear(), "voice");
    assert_eq!([dropped(&api, "payload_type"), dropped(&api, "unauthentic")], [1.0, 0.0]);
}

#[test]
fn voice_and_floor_messages_leave_from_the_advertised_address() {
    let host = host();
    let flags = format!("--media-ip 0.0.0.0 --advertise-ip {} --media-ports 27010-27013", host.ip);
    let (_server, api) = host.serve(&flags);
    let [talker] = Peer::crew(&api, "fire", still());
    let listener = Peer::new([127, 0, 0, 1].into(), "listener").enter(&api, "fire", json!({}));
    // Like a NAT, a connected socket takes nothing from any other address.
    listener.floor.connect(listener.server("floor_addr")).unwrap();
    listener.media.connect(listener.server("media_addr")).unwrap();
    talker.press(0, "granted");
    listener.expect("taken a");
    talker.say("from here");
    assert_eq!(listener.hear(), "from here");
}
