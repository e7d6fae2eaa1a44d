//! What a dispatcher sees of SIP clients, and does to them.

use crate::*;

fn command(site: &Site, words: &str) -> String {
    site.host.must(&format!("mcptt {words} --url {}", site.api.address))
}

#[test]
fn a_groups_members_show_who_is_registered_affiliated_and_in_the_call() {
    let site = Site::new("");
    let [a, mut b] = site.registered(["a", "b"]);
    let _a = a.joined(CHAT);
    b.affiliate(&[CREW]);
    let members = site.api.send("GET", &format!("/v1/groups/{CHAT}/members"), "").1;
    let presence = |at: usize| {
        json!(
            ["mcptt_id", "registered", "affiliated", "in_call"]
                .map(|it| &members["members"][at][it])
        )
    };
    assert_eq!(presence(0), json!(["sip:a@x", true, true, true]));
    assert_eq!(presence(1), json!(["sip:b@x", true, false, false]));
    assert_eq!([&presence(2)[1], &presence(2)[3]], [false, false]);
}

#[test]
fn an_alert_is_listed_and_cancelled_from_the_command_line() {
    let site = Site::new("");
    let group = site.group("help", ALERTS, "");
    let [mut a, mut b] = site.registered(["a", "b"]);
    assert_eq!(a.alert(&group, true, "").verdict(), "200");
    assert_eq!(b.told_of_alert(), "sip:a@x true");
    let listed = command(&site, "alerts list");
    let row = listed.lines().nth(1).unwrap();
    assert!(
        row.starts_with("20") && ["sip:a@x", &group, "45"].iter().all(|it| row.contains(it)),
        "{listed}"
    );

    command(&site, &format!("alerts cancel {group} sip:a@x"));
    assert_eq!(b.told_of_alert(), "sip:a@x false");
    assert_eq!(command(&site, "alerts list").lines().count(), 1);
}

#[test]
fn a_clients_turn_is_recorded_under_its_user_and_group() {
    let site = Site::new("--recordings kept");
    let [a, b] = ["a", "b"].map(|name| site.agent(name).joined(CHAT));
    talks(&a, &b);
    let found = site.api.send("GET", &format!("/v1/recordings?group={CHAT}&user=sip:a@X"), "").1;
    let turn = &found["recordings"][0];
    assert_eq!([&turn["mcptt_id"], &turn["voice"]], ["sip:a@x", "recorded"], "{found}");
}
