//! Each kind of call, with SIPp at every end.

use crate::*;

fn joins_a_chat(tcp: bool) {
    let server = Server::start();
    let mut engine = Radio::new("engine7", server.sip).over_tcp(tcp).join();
    assert_has(&engine.received("SIP/2.0 401"), &["WWW-Authenticate: Digest"]);
    assert_has(&engine.received("SIP/2.0 200"), &["AMR-WB/16000", "mc_queueing", "mc_priority=5"]);
    let console = Peer::join(&server.api, OPS, "console", json!({}));
    talks(engine.peer(), &id("engine7"), &[&console]);
    talks(&console, "console", &[engine.peer()]);

    engine.cue("LEAVE").ends();
    eventually("its leaving", || members(&server.api, OPS) == ["console"]);
}

#[test]
fn a_radio_logs_in_over_udp_and_shares_a_chat_with_an_http_participant() {
    joins_a_chat(false);
}

#[test]
fn a_radio_logs_in_over_tcp_and_shares_a_chat_with_an_http_participant() {
    joins_a_chat(true);
}

#[test]
fn a_prearranged_call_starts_with_the_first_who_accepts_and_takes_in_one_who_is_late() {
    let server = Server::start();
    let [mut prompt, mut late, mut busy] =
        ["medic2", "ladder3", "chief"].map(|user| Radio::new(user, server.sip).register());
    let mut caller = Radio::new("engine7", server.sip)
        .with("fmtp", ";mc_granted;mc_implicit_request")
        .call("prearranged", "fireground");
    busy.waits().cue("REFUSE").ends();
    late.waits();
    prompt.waits().cue("ACCEPT").waits();
    assert_has(&prompt.received("INVITE"), &[">prearranged<", &id("engine7"), FIREGROUND]);
    assert_has(&caller.waits().received("SIP/2.0 200"), &["mc_implicit_request", "mc_granted"]);
    is_heard(caller.peer(), &id("engine7"), &[prompt.peer()]);

    late.cue("ACCEPT").waits().peer().expect("idle");
    let console = Peer::join(&server.api, FIREGROUND, "console", json!({}));
    talks(late.peer(), &id("ladder3"), &[caller.peer(), prompt.peer(), &console]);
    let all = ["console".into(), id("engine7"), id("ladder3"), id("medic2")];
    assert_eq!(members(&server.api, FIREGROUND), all);

    server.api.must("DELETE", &format!("{FIREGROUND}/participants/console"), "");
    caller.cue("LEAVE").ends();
    prompt.cue("LEAVE").ends();
    late.ends().received("BYE");
    server.has_no_calls();
}

#[test]
fn a_prearranged_call_that_everyone_refuses_fails() {
    let server = Server::start();
    let mut callee = Radio::new("medic2", server.sip).register();
    let mut caller = Radio::new("engine7", server.sip).call("prearranged", "fireground");
    callee.waits().cue("REFUSE").ends();
    assert_has(&caller.ends().received("SIP/2.0 480"), &["Warning: 399 "]);
    server.has_no_calls();
}

#[test]
fn an_emergency_upgrade_takes_the_floor_and_the_others_are_told() {
    let server = Server::start();
    let [mut engine, mut chief] =
        ["engine7", "chief"].map(|user| Radio::new(user, server.sip).join());
    let console = Peer::join(&server.api, OPS, "console", json!({}));
    engine.peer().press(5, "granted");

    assert_has(&chief.cue("UPGRADE").waits().received("SIP/2.0 200"), &["mc_implicit_request"]);
    engine.peer().expect("revoke 4");
    engine.peer().release();
    chief.peer().expect("granted");
    let told = engine.waits().received("INVITE");
    assert_has(&told, &["Resource-Priority: mcpttp.15", "<emergency-ind", ">true<"]);
    assert_eq!(server.api.get(OPS)["urgency"], "emergency");
    is_heard(chief.peer(), &id("chief"), &[engine.peer(), &console]);
}

#[test]
fn a_private_call_rings_carries_voice_both_ways_and_ends_when_one_leaves() {
    let server = Server::start();
    let mut callee = Radio::new("medic2", server.sip).register();
    let mut caller = Radio::new("engine7", server.sip).over_tcp(true).call("private", "medic2");
    assert_has(&callee.waits().received("INVITE"), &[">private<", &id("engine7")]);
    callee.cue("ACCEPT").waits();
    caller.waits();
    talks(caller.peer(), &id("engine7"), &[callee.peer()]);
    talks(callee.peer(), &id("medic2"), &[caller.peer()]);

    callee.cue("LEAVE").ends();
    caller.ends().received("BYE");
    server.has_no_calls();
}

#[test]
fn a_cancel_stops_the_callee_ringing() {
    let server = Server::start();
    let mut callee = Radio::new("medic2", server.sip).register();
    let mut caller =
        Radio::new("engine7", server.sip).with("plan", "cancel").call("private", "medic2");
    caller.ends().received("SIP/2.0 487");
    callee.ends().received("CANCEL");
    server.has_no_calls();
}

#[test]
fn a_refusal_has_the_standard_status_and_warning() {
    let server = Server::start();
    for (user, session, callee, status, code) in [
        ("scanner", "private", "medic2", 403, 107),
        ("dispatch", "chat", "rescue", 403, 116),
        ("engine7", "chat", "nowhere", 404, 113),
        ("engine7", "chat", "fireground", 404, 117),
        ("engine7", "prearranged", "ops", 404, 118),
    ] {
        let mut caller = Radio::new(user, server.sip).call(session, callee);
        let refusal = caller.ends().received(&format!("SIP/2.0 {status}"));
        assert_has(&refusal, &[&format!("Warning: 399 {} \"{code} ", server.sip.ip())]);
    }
    server.has_no_calls();
}
