//! Asking for service, and the answer mode.

use crate::*;

fn answer_mode(site: &Site, callee: &mut Agent, target: &str, elements: &str) -> String {
    let mut caller = site.agent("chief");
    caller.ring(target, LISTENING, elements);
    let invite = callee.receive("INVITE");
    callee.reply(&invite, 486, "", None);
    caller.outcome();
    site.has_no_calls();
    invite.header("Answer-Mode").into()
}

#[test]
fn settings_need_no_token_and_set_the_answer_mode() {
    let site = Site::new("");
    let [mut a] = site.registered(["a"]);
    let modes = |a: &mut Agent| {
        let private = answer_mode(&site, a, "sip:a@x", "<session-type>private</session-type>");
        [answer_mode(&site, a, CREW, ""), private]
    };
    assert_eq!(modes(&mut a), ["Auto", "Manual"]);
    let first =
        a.publish("poc-settings", FOR_EVER, Some(settings(&token_element("made-up"), "manual")));
    assert_eq!((first.status(), first.header("Expires")), (200, "4294967295"));
    assert_eq!(modes(&mut a), ["Manual", "Manual"]);

    let update = format!("SIP-If-Match: {}\r\nExpires: 60\r\n", first.header("SIP-ETag"));
    let body = Some(settings(&about("sip:a@x"), "automatic"));
    assert_eq!(a.publish("poc-settings", &update, body.clone()).header("Expires"), "60");
    assert_eq!(a.publish("poc-settings", &update, body).status(), 412);
    assert_eq!(modes(&mut a), ["Auto", "Auto"]);
    let clients =
        || site.api.send("GET", "/v1/users/sip:a@x/affiliations", "").1["clients"].clone();
    assert_eq!(clients(), json!([{ "id": "urn:uuid:1", "answer_mode": "automatic" }]));
    assert_eq!(
        a.publish("poc-settings", "Expires: 1\r\n", Some(settings("", "manual"))).status(),
        200
    );
    eventually("its end", || clients() == json!([]));
}

#[test]
fn a_token_of_this_server_must_be_whole_and_the_senders_own() {
    let site = Site::new("");
    let (token, [mut a, mut b]) = (access_token(&site.api), ["a", "b"].map(|it| site.agent(it)));
    let publish = |agent: &mut Agent, token: &str| {
        agent
            .publish("poc-settings", FOR_EVER, Some(settings(&token_element(token), "manual")))
            .verdict()
    };
    assert_eq!(publish(&mut a, &token), "200");
    assert_eq!(publish(&mut b, &token), "403 101 service authorisation failed");
    assert_eq!(publish(&mut a, &token[..token.len() - 4]), "403 101 service authorisation failed");

    // In a REGISTER, and in one that a core passes on.
    let own =
        info(&format!("{}<mcptt-client-id>in-register</mcptt-client-id>", token_element(&token)));
    let inner = format!("REGISTER sip:x SIP/2.0\r\nContent-Type: {}\r\n\r\n{}", own.0, own.1);
    for body in [own, ("message/sip".into(), inner)] {
        assert_eq!(b.begin("sip:b@x").ask("REGISTER", "", Some(body.clone())).status(), 403);
        assert_eq!(a.begin("sip:a@x").ask("REGISTER", "", Some(body)).status(), 200);
    }
    let clients = &site.api.send("GET", "/v1/users/sip:a@x/affiliations", "").1["clients"];
    assert_eq!(clients[1]["id"], "in-register");
    assert_eq!(site.api.send("GET", "/v1/users/sip:b@x", "").1["registered"], false);
}

#[test]
fn logging_off_ends_affiliations() {
    let site = Site::new("");
    let mut a = site.agent("a");
    let tag = a
        .publish("poc-settings", FOR_EVER, Some(settings("", "manual")))
        .header("SIP-ETag")
        .to_owned();
    a.affiliate(&[CREW]);
    assert_eq!(
        a.publish("poc-settings", &format!("SIP-If-Match: {tag}\r\nExpires: 0\r\n"), None).status(),
        200
    );
    let state = site.api.send("GET", "/v1/users/sip:a@x/affiliations", "").1;
    assert_eq!(state, json!({ "user": "sip:a@x", "groups": [], "published": true, "clients": [] }));
}

#[test]
fn what_is_not_supported_is_refused_by_name() {
    let site = Site::new("");
    let mut a = site.agent("a");
    let key = multipart(&[info(""), ("application/mikey".into(), "AQ==".into())]);
    let usage = (
        "application/vnd.3gpp.mcptt-mbms-usage-info+xml".into(),
        "<mcptt-mbms-usage-info/>".into(),
    );
    let sdp = a.sdp(LISTENING);
    for (method, headers, body, status, name) in [
        ("PUBLISH", "Event: poc-settings\r\n", Some(key), 403, "MIKEY-SAKKE"),
        ("MESSAGE", "", Some(usage), 403, "MBMS"),
        ("INVITE", "", Some(sdp), 403, "pre-established"),
        ("REFER", "Require: multiple-refer\r\n", None, 405, "pre-established"),
        ("SUBSCRIBE", "Event: dialog\r\n", None, 489, "presence, conference, xcap-diff"),
        ("PUBLISH", "Event: dialog\r\n", None, 489, "poc-settings"),
    ] {
        let response = a.begin("sip:mcptt@x").ask(method, headers, body);
        assert!(response.status() == status && response.verdict().contains(name), "{}", response.0);
    }
}
