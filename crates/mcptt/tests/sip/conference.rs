//! Who is in a call.

use crate::*;

fn users(notify: &Text) -> Vec<&str> {
    let mut entities = notify.attributes("entity").split_off(1);
    entities.dedup();
    entities
}

#[test]
fn a_participant_is_told_of_each_join_and_leave_also_after_a_nodes_death() {
    let mut cluster = failover::cluster(1);
    let at = cluster.host.at(5060);
    let [mut a, mut watcher, mut hidden] = ["a", "a", "c"].map(|name| Agent::new(name, at));
    let session = a.dial(CHAT, LISTENING, "").contact();
    assert_eq!(watcher.subscribe(&session, "conference", Some(info(&about(CHAT)))).status(), 200);
    let mut told = |version: &str| {
        let notify = watcher.confirm("NOTIFY");
        assert_eq!(
            (notify.attributes("version").pop(), notify.element("mcptt-calling-group-id")),
            (Some(version), CHAT)
        );
        format!("{} of {}", users(&notify).join(" "), notify.element("user-count"))
    };
    assert_eq!(told("1"), "sip:a@x of 1");
    let mut b = Agent::new("b", at).joined(CHAT);
    assert_eq!(told("2"), "sip:a@x sip:b@x of 2");
    cluster.fail_over(CHAT);
    hidden.headers += "Privacy: id\r\n";
    let _hidden = hidden.joined(CHAT);
    assert_eq!(told("3"), "sip:a@x sip:b@x of 3");
    b.hang_up();
    assert_eq!(told("4"), "sip:a@x of 2");
    cluster.api().must("DELETE", CHAT, "");
    assert_eq!(
        watcher.confirm("NOTIFY").header("Subscription-State"),
        "terminated;reason=noresource"
    );
}

#[test]
fn only_a_participant_with_the_right_may_watch() {
    let site = Site::new("");
    let secret = site.group(
        "secret",
        "<on-network-allow-conference-state>false</on-network-allow-conference-state>",
        "",
    );
    let verdict = |name, target: &str| {
        site.agent(name).subscribe(target, "conference", None).verdict()[..7].to_owned()
    };
    assert_eq!(verdict("a", CHAT), "404 137");
    let _calls = [CHAT, &secret].map(|group| site.agent("a").joined(group));
    assert_eq!([verdict("b", CHAT), verdict("a", &secret)], ["403 138"; 2]);
    let (mut a, [mut b]) = (site.agent("a"), site.registered(["b"]));
    a.ring(CREW, PRESSED, "<broadcast-ind>true</broadcast-ind>");
    b.accept();
    assert_eq!(verdict("b", &a.outcome().contact()), "480 105");
}
