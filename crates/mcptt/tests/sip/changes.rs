//! A change to users or groups takes effect on those who are registered or in a call.

use serde_json::Value;

use crate::access::{credentials, outsider};
use crate::*;

const OPS: &str = "sip:ops@x";

fn set_members(api: &Api, members: Value) {
    let (status, answer) =
        api.send("PUT", &format!("/v1/groups/{OPS}?replace=true"), json!({ "members": members }));
    assert!(status < 300, "{answer}");
}

fn member(name: &str, priority: u8) -> Value {
    json!({ "mcptt_id": format!("sip:{name}@x"), "priority": priority })
}

#[test]
fn a_stored_user_logs_in_and_is_hung_up_and_unregistered_when_it_is_deleted() {
    let (first, site) = (Site::new("--sip-realm first"), Site::new("--sip-digest sha-256"));
    // Its password was set in another deployment's realm.
    first.api.send("PUT", "/v1/users/sip:d@x", json!({ "password": "secret-d" }));
    let backup = first.api.send("GET", "/v1/backup", "").1;
    assert_eq!(site.api.send("PUT", "/v1/backup", backup.as_str().unwrap()).0, 200);
    set_members(&site.api, json!([member("a", 5), member("d", 5)]));
    let (a, mut d) = (site.agent("a").joined(OPS), outsider(&site, "d"));
    d.headers.clear();
    let mut log_in = |target, method| {
        let header = credentials(d.begin(target), method, "d", "secret-d");
        let body = (method == "INVITE").then(|| d.sdp(LISTENING));
        d.ask(method, &header, body).status()
    };
    assert_eq!([log_in("sip:d@x", "REGISTER"), log_in(OPS, "INVITE")], [200; 2]);
    let user = |method, body: &str| site.api.send(method, "/v1/users/sip:d@x", body);
    assert_eq!(user("GET", "").1["registered"], true);
    d.press(0, "granted");

    user("DELETE", "");
    d.confirm("BYE");
    a.expect("idle");
    assert_eq!(
        site.agent("d").dial(OPS, LISTENING, "").verdict(),
        "403 this user has been removed"
    );
    eventually("its unregistration", || user("PUT", "{}").1["registered"] == false);
    for line in [
        "registered user=sip:d@x",
        "joined user=sip:d@x",
        "hung up user=sip:d@x",
        "SIP request refused",
    ] {
        site.server.says(line);
    }
}

#[test]
fn lost_rights_apply_in_a_running_call_through_any_gateway_and_after_restarts() {
    let mut cluster = failover::cluster(2);
    let (api, members) = (cluster.gateways[1].1.clone(), || {
        json!([member("a", 250), member("b", 5), member("c", 5)])
    });
    set_members(&api, members());
    let [mut a, b, mut c] =
        ["a", "b", "c"].map(|name| Agent::new(name, cluster.host.at(5060)).joined(OPS));
    let priority =
        || api.get(&format!("{OPS}/participants"))["participants"][0]["max_priority"].clone();
    cluster.start_gateway(0);
    cluster.settle();
    // Once this is answered the gateway has the call again, so that one press is enough.
    assert_eq!(c.ask("UPDATE", "", None).status(), 200);

    b.press(5, "granted");
    let mut changed = members();
    (changed[0]["priority"], changed[1]["receive_only"]) = (3.into(), true.into());
    set_members(&api, changed);
    b.expect("revoke 3");
    b.release();
    eventually("the lower priority", || priority() == 3);
    cluster.fail_over(OPS);
    b.press(5, "deny 5");
    assert_eq!(a.ask("INVITE", "", Some(a.sdp(LISTENING))).status(), 200);
    c.press(5, "granted");
    a.press(250, "queued 1 p3");

    set_members(&api, json!([member("a", 250), member("b", 5)]));
    c.confirm("BYE");
    a.expect("granted");
    eventually("its right to talk", || {
        api.get(&format!("{OPS}/participants"))["participants"][1]["receive_only"] == false
    });
    b.press(5, "queued 1");
    set_members(&api, json!([]));
    a.confirm("BYE");
}

#[test]
fn a_user_who_is_taken_out_of_the_file_or_loses_its_right_leaves_a_private_call() {
    for users in [
        "user = [{ id = 'sip:c@x' }]",
        "user = [{ id = 'sip:c@x' }, { id = 'sip:a@x', private_calls = false }]",
    ] {
        let site = Site::new("");
        let [mut a, mut c] = site.registered(["a", "c"]);
        a.ring("sip:c@x", LISTENING, "<session-type>private</session-type>");
        c.accept();
        assert_eq!(a.outcome().status(), 200);
        site.host.write("users.toml", users);
        a.confirm("BYE");
        c.confirm("BYE");
    }
}
