//! Affiliation, and the subscription to it.

use crate::*;

#[test]
fn a_subscriber_is_told_the_outcome_of_each_publish() {
    let site = Site::new("");
    let (mut watcher, mut a, events) = (site.agent("a"), site.agent("a"), site.api.events(""));
    assert_eq!(watcher.watch_affiliations().attributes("group"), [CHAT, CREW]);

    let client = "urn:x:&lt;a&amp;b&quot;";
    let body = presence("sip:a@x", client, &[CREW, "sip:nowhere@x", "not a group"]);
    let tag = a.publish("presence", FOR_EVER, Some(body)).header("SIP-ETag").to_owned();
    let notify = watcher.confirm("NOTIFY");
    assert!(notify.header("Subscription-State").starts_with("active;expires="));
    let told = ["entity", "id", "group", "status"].map(|name| notify.attributes(name).join(" "));
    assert_eq!(told, ["sip:a@x", client, CREW, "affiliated"]);
    assert_eq!(notify.element("mcpttPI10:p-id"), "k3");
    assert_eq!(events.expect("affiliations")["groups"], json!([CREW]));
    let in_chat = site.api.send("GET", &format!("/v1/groups/{CHAT}/affiliations?limit=1"), "").1;
    assert_eq!(in_chat, json!({ "users": ["sip:b@x"], "next": "sip:b@x" }));

    // Joining a chat call affiliates.
    let _in_chat = site.agent("a").joined(CHAT);
    let notify = watcher.confirm("NOTIFY");
    assert_eq!((notify.attributes("group"), notify.0.contains("p-id")), (vec![CHAT, CREW], false));
    assert_eq!(
        a.publish("presence", &format!("SIP-If-Match: {tag}\r\nExpires: 0\r\n"), None).status(),
        200
    );
    assert!(watcher.confirm("NOTIFY").attributes("group").is_empty());

    assert_eq!(watcher.ask("SUBSCRIBE", "Event: presence\r\nExpires: 0\r\n", None).status(), 200);
    assert_eq!(watcher.confirm("NOTIFY").header("Subscription-State"), "terminated;reason=timeout");
    assert_eq!(watcher.ask("SUBSCRIBE", "Event: presence\r\n", None).status(), 481);
}

#[test]
fn a_bad_publish_changes_nothing() {
    let site = Site::new("");
    let mut a = site.agent("a");
    a.affiliate(&[CHAT]);
    let own = || Some(presence("sip:a@x", "urn:uuid:1", &[]));
    let alias = own().map(|(kind, xml)| (kind, xml.replace("p-id", "p-id-fa")));
    let cut_off = Some(("application/pidf+xml".into(), "<presence".into()));
    for (headers, body, status) in [
        ("Expires: 3600\r\n", own(), 423),
        ("", own(), 423),
        ("Expires: soon\r\n", own(), 400),
        (&format!("{FOR_EVER}SIP-If-Match: stale\r\n"), own(), 412),
        (FOR_EVER, Some(presence("sip:b@x", "urn:uuid:1", &[])), 403),
        (FOR_EVER, alias, 403),
        (FOR_EVER, cut_off, 400),
        (FOR_EVER, None, 400),
    ] {
        let response = a.publish("presence", headers, body);
        assert_eq!(response.status(), status, "{headers}");
        assert_eq!(response.header("Min-Expires") == "4294967295", status == 423);
    }
    assert_eq!(a.subscribe("sip:x", "presence", Some(info(&about("sip:b@x")))).status(), 403);
    assert_eq!(a.watch_affiliations().attributes("group"), [CHAT]);
}

#[test]
fn only_the_affiliated_are_in_a_call() {
    let site = Site::new("");
    let [mut a, mut b, mut c] = site.registered(["a", "b", "c"]);
    let mut c_elsewhere = site.agent("c");
    c.affiliate(&[CHAT]);
    assert_eq!(
        c.dial(CREW, LISTENING, "").verdict(),
        "403 120 user is not affiliated to this group"
    );
    a.ring(CREW, LISTENING, "");
    b.accept();
    assert_eq!(a.outcome().status(), 200);
    c.is_left_alone();

    c_elsewhere.affiliate(&[CREW]);
    let invite = c.accept();
    assert_eq!(invite.element("mcptt-calling-user-id"), "sip:a@x");
    c.expect("idle");
    talks(&c, &b);
    // One who is in the call already is not rung again.
    site.agent("b").affiliate(&[CREW]);
    b.is_left_alone();
    c_elsewhere.affiliate(&[]);
    c.confirm("BYE");
    eventually("its leaving", || site.api.get(CREW)["participants"] == 2);
}

#[test]
fn a_late_invitation_is_cancelled_when_the_call_ends() {
    let site = Site::new("");
    let [mut a, mut b] = site.registered(["a", "b"]);
    a.ring(CREW, LISTENING, "");
    b.accept();
    assert_eq!(a.outcome().status(), 200);
    let [mut c] = site.registered(["c"]);
    c.affiliate(&[CREW]);
    let invite = c.receive("INVITE");
    c.reply(&invite, 180, "", None);
    a.hang_up();
    c.receive("CANCEL");
}

#[test]
fn subscriptions_and_clients_have_limits_and_ends() {
    let site = Site::new("");
    let (mut a, count) = (site.agent("a"), || site.api.metric("mcptt_sip_subscriptions"));
    assert_eq!(
        a.begin("sip:x")
            .ask("SUBSCRIBE", "Event: presence\r\nExpires: 1\r\n", None)
            .header("Expires"),
        "1"
    );
    assert_eq!(a.confirm("NOTIFY").header("Subscription-State"), "active;expires=1");
    assert_eq!(a.confirm("NOTIFY").header("Subscription-State"), "terminated;reason=timeout");
    assert_eq!(a.subscribe("sip:x", "presence", None).status(), 200);
    let notify = a.receive("NOTIFY");
    a.reply(&notify, 481, "", None);
    eventually("their ends", || count() == 0.0);

    for client in 0..10 {
        let body = presence("sip:a@x", &format!("urn:{client}"), &[CHAT]);
        assert_eq!(a.publish("presence", FOR_EVER, Some(body)).status(), 200);
    }
    for _ in 0..70 {
        assert_eq!(a.watch_affiliations().attributes("id").len(), 8);
    }
    eventually("the oldest ones' ends", || count() == 64.0);
}
