//! The radio in a browser, when servers die and pages misbehave.

use crate::radio::{IDLE, OPS, TALKING, examples, participants, radio, speech};
use crate::*;

/// Notes the timestamp of each frame that reaches the page.
pub(crate) const COUNT_FRAMES: &str = "globalThis.stamps = [];
    const post = MessagePort.prototype.postMessage;
    MessagePort.prototype.postMessage = function (frame) { stamps.push(frame.timestamp); post.call(this, frame) }";

#[track_caller]
pub(crate) fn assert_no_frame_was_lost(listener: &mut Browser) {
    let stamps: Vec<i64> = serde_json::from_value(listener.eval("stamps")).unwrap();
    assert!(stamps.len() > 100, "{} frames", stamps.len());
    assert!(stamps.windows(2).all(|pair| pair[1] - pair[0] == 160), "a frame was lost");
}

#[track_caller]
pub(crate) fn hears_the_speech(listener: &mut Browser) -> Sound {
    listener.listen_until("the speech", |heard| heard.seconds_like(&speech()) > 1.5)
}

#[test]
fn one_browser_hears_another_through_the_death_of_a_node_and_of_gateways() {
    let host = host();
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags = vec![format!("{} --standby", examples(&host))];
    let mut cluster = cluster.with(1, 2);
    let api = cluster.api();
    let mut talker = radio(&host, &api, "engine7", OPS);
    let mut listener = radio(&host, &api, "medic2", OPS);
    listener.eval(COUNT_FRAMES);
    talker.hold_space(true);
    let heard = hears_the_speech(&mut listener);
    assert_eq!(heard.seconds_like(&Sound::speech(16_000, 4.0, 2)), 0.0);

    cluster.fail_over(OPS);
    hears_the_speech(&mut listener);
    assert_no_frame_was_lost(&mut listener);
    talker.hold_space(false);
    listener.shows("#headline", IDLE);

    for fault in [Process::doom, Process::freeze] {
        let standby = cluster.start_standby();
        talker.hold_space(true);
        talker.shows("#headline", TALKING);
        let (before, _) = (participants(&api, OPS), talker.take_tones());
        fault(&cluster.gateways[0].0);
        let _former = cluster.promote(standby);
        // A connection that is kept open may lead to the frozen one.
        cluster.gateways[0].1 = Api::new(api.address).ready();
        eventually("both are back", || cluster.api().metric("mcptt_browser_radios") == 2.0);
        hears_the_speech(&mut listener);
        let ids = |all: Vec<Value>| all.into_iter().map(|it| it["id"].clone()).collect::<Vec<_>>();
        assert_eq!(ids(participants(&cluster.api(), OPS)), ids(before));
        assert_eq!((talker.text("#headline"), talker.take_tones()), (TALKING.into(), vec![]));
        talker.hold_space(false);
        listener.shows("#headline", IDLE);
    }

    drop(talker);
    eventually("a page that is gone lapses", || participants(&cluster.api(), OPS).len() == 1);
}

#[test]
fn a_browser_joins_a_call_that_another_gateway_carries() {
    let host = host();
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags = vec![examples(&host).into(); 2];
    let cluster = cluster.with(2, 1);
    let [first, second] = [0, 1].map(|number| cluster.gateways[number].1.clone());
    let mut talker = radio(&host, &first, "engine7", OPS);
    let mut listener = radio(&host, &second, "medic2", OPS);
    talker.hold_space(true);
    listener.listen_until("the speech", |heard| heard.seconds_like(&speech()) > 0.7);

    talker.hold_space(false);
    let carrier = first.get(OPS)["gateway"].as_str().unwrap().to_owned();
    assert!(first.send("PUT", &format!("/v1/cluster/gateways/{carrier}/drain"), "").0 < 300);
    eventually("the call has moved", || first.get(OPS)["gateway"] != *carrier);
    talker.hold_space(true);
    listener.listen_until("the speech", |heard| heard.seconds_like(&speech()) > 0.7);
}

#[test]
fn a_page_that_sends_garbage_too_much_or_too_fast_is_closed_and_others_go_on() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let mut honest = radio(&host, &api, "engine7", OPS);
    let listener = Peer::join(&api, OPS, "listener", json!({}));
    honest.hold_space(true);
    honest.shows("#headline", TALKING);

    let mut faulty = Browser::start(&host);
    faulty.visit(&api, "radio");
    faulty.shows("#log-in h2", "Log in");
    let log_in = "say({ type: 'log_in', with: { password: { login: 'medic2', password: 'example-medic2' } } })";
    let tune = |group: &str| {
        format!("{log_in}; say({{ type: 'tune', group: '{group}', radio: 1, press: null }})")
    };
    let tuned = tune(OPS);
    for (script, why) in [
        ("socket.send('{')".into(), "a message cannot be read"),
        ("socket.send('x'.repeat(100_000))".into(), "a message is too large"),
        ("say({ type: 'release' })".into(), "it must log in first"),
        ("say({ type: 'log_in', with: { guest: 1 } })".into(), "log in first"),
        (format!("{log_in}; socket.send(new Uint8Array(166))"), "it must tune before it talks"),
        (tune("sip:other@fire.example"), "there is no such group"),
        (
            format!("{tuned}; socket.send(new Uint8Array(2000))"),
            "its voice is not in frames of 20 ms",
        ),
        (
            format!("{tuned}; for (let n = 0; n < 3000; n++) socket.send(new Uint8Array(166))"),
            "it sends too fast",
        ),
        (
            format!(
                "{tuned}; for (let n = 0; n < 200; n++)
                    setTimeout(() => say({{ type: 'emergency', on: false }}), 25 * n)"
            ),
            "it sends too fast",
        ),
    ] {
        let said = faulty.eval(&format!(
            "new Promise((resolve) => {{
                const socket = new WebSocket(location.href.replace('http', 'ws') + '/socket');
                const say = (message) => socket.send(JSON.stringify(message));
                let last;
                socket.onmessage = ({{ data }}) => {{ if (typeof data === 'string') last = JSON.parse(data).why }};
                socket.onclose = () => resolve(last ?? 'nothing');
                socket.onopen = () => {{ {script} }};
            }})"
        ));
        assert!(said.as_str().unwrap().ends_with(why), "{script}: {said}");
    }
    eventually("only the honest are left", || participants(&api, OPS).len() == 2);
    assert_eq!(api.metric("mcptt_browser_faults_total"), 7.0);
    let numbers: Vec<_> = (0..100).map(|_| listener.hear_packet()[3]).collect();
    assert!(numbers.windows(2).all(|pair| pair[1] == pair[0].wrapping_add(1)));
}

#[test]
fn without_redis_a_browser_stays_and_one_that_has_left_goes_once_redis_is_back() {
    let host = host();
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags = vec![examples(&host).into()];
    let cluster = cluster.with(1, 1);
    let api = cluster.api();
    let [mut staying, mut leaving] = ["engine7", "medic2"].map(|it| radio(&host, &api, it, OPS));
    eventually("both have joined", || participants(&api, OPS).len() == 2);

    cluster.redis[0].process.freeze();
    // A request fails a moment before the node gives Redis up, and until then a browser can leave.
    eventually("Redis is missed", || {
        cluster.nodes["node-0"].output().contains("the store is unreachable")
    });
    leaving.click("#log-out");
    eventually("its socket has closed", || api.metric("mcptt_browser_radios") == 1.0);
    staying.hold_space(true);
    staying.shows("#headline", TALKING);
    cluster.redis[0].process.thaw();
    eventually("it has left", || participants(&api, OPS).len() == 1);
    assert_eq!(participants(&api, OPS)[0]["mcptt_id"], "sip:engine7@fire.example");
}

#[test]
fn a_browser_that_does_not_come_back_after_its_gateways_restart_is_taken_out() {
    let host = host();
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags = vec![examples(&host).into()];
    let mut cluster = cluster.with(1, 1);
    let api = cluster.api();
    let [mut returning, gone] = ["engine7", "medic2"].map(|it| radio(&host, &api, it, OPS));
    eventually("both have joined", || participants(&api, OPS).len() == 2);

    cluster.gateways[0].0.freeze();
    drop(gone);
    cluster.start_gateway(0);
    let api = cluster.api().ready();
    eventually("one is back", || api.metric("mcptt_browser_radios") == 1.0);
    // The other is given 20 s, which is as long as a test waits for anything.
    pause(10_000);
    eventually("the other is taken out", || participants(&api, OPS).len() == 1);
    assert_eq!(participants(&api, OPS)[0]["mcptt_id"], "sip:engine7@fire.example");
    returning.shows("#headline", IDLE);
}
