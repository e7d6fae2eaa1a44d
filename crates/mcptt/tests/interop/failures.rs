//! Dialogs that outlive the processes that made them.

use crate::*;

/// After `fault`, one radio refreshes and talks, and the other's first request is its BYE.
fn dialogs_survive(fault: impl FnOnce(&mut Cluster)) {
    let host = with_deploy(host());
    let sip = host.at(SIP_PORT);
    let mut cluster = Cluster::on(vec![Redis::start(&host, host.at(6379), "")], host, "");
    cluster.gateway_flags = vec![format!("--sip {sip} {GROUPS} {USERS}")];
    let mut cluster = cluster.with(1, 2);
    let api = cluster.api();
    let [mut engine, mut medic] = ["engine7", "medic2"].map(|user| Radio::new(user, sip).join());
    let console = Peer::join(&api, OPS, "console", json!({}));
    engine.peer().press(5, "granted");

    fault(&mut cluster);
    let refreshed = engine.cue("REFRESH").waits().received("SIP/2.0 200");
    assert_has(&refreshed, &[" UPDATE\r\n", "Session-Expires: 600;refresher=uac"]);
    medic.cue("LEAVE").ends();
    eventually("its leaving", || members(&api, OPS) == ["console".into(), id("engine7")]);
    // T1 may have ended the grant meanwhile, so the floor changes hands afresh.
    engine.peer().release();
    talks(&console, "console", &[engine.peer()]);
    talks(engine.peer(), &id("engine7"), &[&console]);

    api.must("DELETE", OPS, "");
    engine.ends().received("BYE");
}

#[test]
fn update_and_bye_work_on_the_old_dialog_after_its_node_is_killed() {
    dialogs_survive(|cluster| cluster.fail_over(OPS));
}

#[test]
fn update_and_bye_work_on_the_old_dialog_after_the_gateway_restarts() {
    dialogs_survive(|cluster| {
        cluster.start_gateway(0);
        cluster.settle();
    });
}
