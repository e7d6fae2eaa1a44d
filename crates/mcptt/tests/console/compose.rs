//! The browsers of `tests/compose https`, which starts the cluster and makes their host.

use std::net::SocketAddr;

use crate::proxies::{PASSWORD, add_crew};
use crate::radio::{IDLE, speech};
use crate::radio_faults::{COUNT_FRAMES, assert_no_frame_was_lost, hears_the_speech};
use crate::*;

#[test]
#[ignore = "tests/compose runs it"]
fn two_browsers_talk_through_caddy_while_a_node_is_killed() {
    let variable = |name| std::env::var(name).expect(name);
    let (host, caddy) = (host(), SocketAddr::new(variable("PUBLISH_IP").parse().unwrap(), 443));
    let api = Api::new("127.0.0.1:8380".parse().unwrap()).with_token(&variable("MCPTT_API_TOKEN"));
    let group = "sip:crew@fire.example";
    add_crew(&api, group);
    let [mut talker, mut listener] = ["ann", "bob"].map(|name| {
        let mut radio = Browser::by_https(&host, &speech(), &variable("OTHER_HOST"), caddy);
        radio.log_in(&api, name, PASSWORD);
        radio.tune(group);
        radio
    });
    listener.eval(COUNT_FRAMES);
    talker.hold_space(true);
    hears_the_speech(&mut listener);

    let owner = || api.send("GET", &format!("/v1/calls/{group}"), "").1["owner"].take();
    let first = owner();
    host.must(&format!("docker kill {}", first.as_str().unwrap()));
    eventually("a takeover", || owner().as_str().is_some_and(|it| first != it));
    hears_the_speech(&mut listener);
    assert_no_frame_was_lost(&mut listener);

    talker.hold_space(false);
    listener.shows("#headline", IDLE);
    listener.hold_space(true);
    hears_the_speech(&mut talker);
}
