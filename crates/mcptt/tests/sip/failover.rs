//! Dialogs outlive nodes, gateways and Redis.

use crate::*;

/// Gateway `n` serves SIP on port 5060 + `n`.
pub(crate) fn cluster(gateways: usize) -> Cluster {
    let (host, flags) = host();
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags =
        (0..2).map(|n| format!("--sip {} {flags}", host.at(5060 + n))).collect();
    cluster.with(gateways, 2)
}

#[test]
fn old_dialogs_work_after_a_node_is_killed_and_after_the_gateway_restarts() {
    let mut cluster = cluster(1);
    let mut agents =
        ["a", "b", "c", "chief"].map(|name| Agent::new(name, cluster.host.at(5060)).joined(CHAT));
    let [a, b, c, chief] = &mut agents;
    cluster.fail_over(CHAT);
    assert_eq!(a.ask("UPDATE", "", None).status(), 200);
    c.hang_up();

    cluster.start_gateway(0);
    cluster.gateways[0].0.says("serving SIP");
    assert_eq!(a.ask("INVITE", "", Some(a.sdp(LISTENING))).status(), 200);
    assert_eq!(c.ask("BYE", "", None).status(), 481);
    chief.hang_up();
    assert_eq!(cluster.api().get(CHAT)["participants"], 2);
    talks(a, b);
    cluster.api().must("DELETE", CHAT, "");
    a.confirm("BYE");
    b.confirm("BYE");
}

#[test]
fn a_restarted_gateway_refreshes_a_session_early_since_one_may_have_been_due() {
    let mut cluster = cluster(1);
    let mut a = Agent::new("a", cluster.host.at(5060));
    // Without the restart it would come after 45 s, which is longer than the agent waits.
    let offer = Some(a.sdp(LISTENING));
    assert_eq!(a.begin(CHAT).ask("INVITE", "Session-Expires: 90\r\n", offer).status(), 200);
    cluster.start_gateway(0);
    assert_eq!(a.accept().header("Session-Expires"), "90;refresher=uac");
}

#[test]
fn a_dialog_outlasts_a_gateway_that_dies_between_its_answer_and_the_ack() {
    let mut cluster = cluster(1);
    let agent = |name| Agent::new(name, cluster.host.at(5060));
    let (mut a, mut b) = (agent("a").joined(CHAT), agent("b"));
    b.ring(CHAT, LISTENING, "");
    b.wait(|it| it.status() == 100);
    // The answer has come, and is left unread until the gateway has gone.
    b.socket.peek(&mut [0]).unwrap();
    cluster.gateways[0].0.kill();
    assert_eq!(b.outcome().status(), 200);

    cluster.start_gateway(0);
    cluster.gateways[0].0.says("serving SIP");
    assert_eq!(b.ask("UPDATE", "", None).status(), 200);
    assert_eq!(a.ask("UPDATE", "", None).status(), 200);
    assert_eq!(cluster.api().get(CHAT)["participants"], 2);
    talks(&a, &b);
}

#[test]
fn when_a_gateway_is_gone_every_leg_that_depended_on_it_is_reinvited() {
    let mut cluster = cluster(2);
    let agent = |name, gateway: usize| Agent::new(name, cluster.host.at(5060 + gateway as u16));
    let mut first = agent("c", 0).joined(CHAT);
    let doomed = usize::from(cluster.api().get(CHAT)["gateway"] == "gateway-1");
    // The call's voice is on the doomed gateway, and so is one of the dialogs.
    let (mut a, mut b) = (agent("a", doomed).joined(CHAT), agent("b", 1 - doomed).joined(CHAT));
    first.hang_up();
    let before = a.peer.server("media_addr");
    cluster.gateways[doomed].0.kill();

    b.accept();
    a.accept();
    assert!(a.server == b.server && a.peer.server("media_addr") != before);
    talks(&a, &b);
    a.hang_up();
    assert_eq!(cluster.gateways[1 - doomed].1.get(CHAT)["participants"], 1);
}

#[test]
fn a_user_registered_on_one_gateway_is_invited_by_another_even_after_redis_is_emptied() {
    let cluster = cluster(2);
    let mut b = Agent::new("b", cluster.host.at(5061)).registered();
    let keys = || cluster.redis[0].ask::<Vec<String>>(&["KEYS", "mcptt:devices:*"]);
    cluster.redis[0].ask::<()>(&["FLUSHALL"]);
    eventually("its return", || !keys().is_empty());
    let mut a = Agent::new("a", cluster.host.at(5060));
    a.ring(CREW, LISTENING, "");
    b.accept();
    assert_eq!(a.outcome().status(), 200);
    talks(&b, &a);
}

#[test]
fn a_contact_in_the_earlier_stored_format_becomes_a_device_and_stays_gone_once_it_unregisters() {
    let mut cluster = cluster(1);
    let [mut a, mut b] = ["a", "b"].map(|name| Agent::new(name, cluster.host.at(5060)));
    let uri = format!("sip:b@{}", b.socket.local_addr().unwrap());
    let stored = format!("\x01{}{uri}\0\0\x01", char::from(uri.len() as u8));
    cluster.redis[0].ask::<()>(&["SET", "mcptt:contacts:expiring:sip:b@x", &stored, "EX", "3600"]);
    let restart = |cluster: &mut Cluster| {
        cluster.start_gateway(0);
        cluster.settle();
    };
    let is_registered = |cluster: &Cluster| {
        cluster.api().send("GET", "/v1/users/sip:b@x", "").1["registered"] == true
    };
    restart(&mut cluster);
    eventually("its device", || is_registered(&cluster));
    a.ring(CREW, LISTENING, "");
    b.accept();
    assert_eq!(a.outcome().status(), 200);

    b.hang_up();
    assert_eq!(b.begin("sip:b@x").ask("REGISTER", "Expires: 0\r\n", None).status(), 200);
    restart(&mut cluster);
    assert_eq!(a.dial("sip:b@x", LISTENING, "").status(), 480);
}

#[test]
fn a_device_registers_and_is_told_of_an_alert_while_redis_is_away() {
    let mut cluster = cluster(1);
    let agent = |name| Agent::new(name, cluster.host.at(5060));
    let (mut a, b) = (agent("a"), agent("b"));
    cluster.api().send("PUT", "/v1/groups/sip:help@x", group("sip:help@x", ALERTS, ""));
    cluster.redis[0].process.kill();
    let mut b = b.registered();
    assert_eq!(a.alert("sip:help@x", true, "").status(), 200);
    assert_eq!(b.told_of_alert(), "sip:a@x true");
}

#[test]
fn dialogs_and_registrations_go_on_when_a_standby_takes_over() {
    let mut cluster = cluster(1);
    let agent = |name| Agent::new(name, cluster.host.at(5060));
    let [mut a, mut b] = ["a", "b"].map(|name| agent(name).joined(CHAT));
    let (mut c, mut chief) = (agent("c").registered(), agent("chief"));
    for fault in [Process::terminate, Process::doom] {
        let standby = cluster.start_standby();
        fault(&cluster.gateways[0].0);
        cluster.promote(standby);
        assert_eq!(a.ask("UPDATE", "", None).status(), 200);
        talks(&b, &a);
    }
    b.hang_up();
    assert_eq!(cluster.api().get(CHAT)["participants"], 1);
    chief.ring(CREW, LISTENING, "");
    c.accept();
    assert_eq!(chief.outcome().status(), 200);
}

#[test]
fn dialogs_and_registrations_outlast_a_gateway_and_redis_that_restart_together_or_in_turn() {
    let mut cluster = cluster(1);
    let agent = |name| Agent::new(name, cluster.host.at(5060));
    let [mut a, mut b] = ["a", "b"].map(|name| agent(name).joined(CHAT));
    let (mut c, mut chief) = (agent("c").registered(), agent("chief"));
    cluster.start_gateway(0);
    cluster.settle();
    assert_eq!(a.ask("UPDATE", "", None).status(), 200);
    cluster.redis[0].restart("");
    eventually("the registration's return", || {
        !cluster.redis[0].ask::<Vec<String>>(&["KEYS", "mcptt:devices:*"]).is_empty()
    });
    chief.ring(CREW, LISTENING, "");
    c.accept();
    assert_eq!(chief.outcome().status(), 200);

    // The owners are slower to come back than the gateway is.
    cluster.store_proxies.values().for_each(|proxy| proxy.slow(150));
    cluster.gateways[0].0.kill();
    cluster.redis[0].restart("");
    cluster.start_gateway(0);
    cluster.gateways[0].0.says("serving SIP");
    b.hang_up();
    eventually("its leaving", || cluster.api().get(CHAT)["participants"] == 1);
}
