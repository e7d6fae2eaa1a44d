//! Someone who is alone calls for help from a browser.

use crate::radio::{IDLE, OPS, TALKING, examples, participants, radio, speech};
use crate::*;

const FIREGROUND: &str = "sip:fireground@fire.example";

/// Leaves Redis frozen, so that the alert stands and its call cannot start.
fn call_for_help_without_redis() -> (Cluster, Api, Browser) {
    let host = host();
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags = vec![examples(&host).into()];
    let cluster = cluster.with(1, 1);
    let api = cluster.api();
    let mut chief = radio(&host, &api, "chief", FIREGROUND);
    cluster.redis[0].process.freeze();
    chief.click("#emergency");
    chief.shows("#urgency", "Your alert is on");
    (cluster, api, chief)
}

#[test]
fn one_who_is_alone_gets_the_floor_and_a_console_on_another_gateway_joins_by_itself() {
    let host = host();
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags = vec![format!("{} --recordings kept", examples(&host)); 2];
    let cluster = cluster.with(2, 1);
    let [first, second] = [0, 1].map(|number| cluster.gateways[number].1.clone());
    // A chat group, and a prearranged one that nobody answers.
    for group in [OPS, FIREGROUND] {
        // Started now, since a turn lasts only 30 s.
        let console = Browser::with_microphone(&host, &speech());
        let mut chief = radio(&host, &first, "chief", group);
        chief.click("#emergency");
        chief.shows("#urgency", "Emergency");
        chief.hold_space(true);
        chief.shows("#headline", TALKING);
        eventually("its recording", || {
            let found = first.send("GET", &format!("/v1/recordings?call={group}"), "").1;
            found["recordings"][0]["audio"].is_string()
        });

        let mut console = open_console(console, &second, "");
        eventually("the console joins", || participants(&first, group).len() == 2);
        assert_eq!(chief.text("#headline, #detail"), format!("{TALKING}|"));
        console.shows(".channel.urgent.hearing .status", "Battalion chief");
        console.click("#calls-tab");
        console.listen_until("the speech", |heard| heard.seconds_like(&speech()) > 0.7);
        assert_eq!(console.text("#talk-to, #desk-problem"), "");

        chief.hold_space(false);
        chief.shows("#headline", IDLE);
        chief.click("#emergency");
        console.shows(".channel", "");
        let left = usize::from(group == OPS);
        eventually("the console has left", || participants(&first, group).len() == left);
    }
}

#[test]
fn without_redis_the_alert_stands_and_the_radio_keeps_trying_for_its_call() {
    let (cluster, api, mut chief) = call_for_help_without_redis();
    eventually("the reason", || {
        chief.text("#unsent").starts_with("Your alert is on, but the call")
    });
    let raised = || api.send("GET", "/v1/alerts", "").1["alerts"][0]["raised_at"].clone();
    let first = raised();
    cluster.redis[0].process.thaw();
    chief.shows("#unsent, #urgency", "Emergency");
    assert!(first.is_string() && raised() == first);
}

#[test]
fn one_whose_alert_stands_starts_the_next_call_as_an_emergency() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let mut chief = radio(&host, &api, "chief", OPS);
    chief.click("#emergency");
    chief.shows("#unsent, #urgency", "Emergency");
    api.must("DELETE", OPS, "");
    eventually("the next call", || participants(&api, OPS).len() == 1);
    assert_eq!(api.get(OPS)["urgency"], "emergency");
    chief.hold_space(true);
    chief.shows("#headline", TALKING);
}

#[test]
fn a_full_call_takes_one_who_calls_for_help_and_then_the_console() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let (small, chief) = ("sip:small@fire.example", "sip:chief@fire.example");
    let member = json!({ "mcptt_id": chief, "may_alert": true, "may_emergency": true });
    let group = json!({ "members": [member], "max_participants": 1 });
    assert_eq!(api.send("PUT", &format!("/v1/groups/{small}"), group).0, 201);
    api.must("PUT", small, still());
    let _inside = Peer::join(&api, small, "inside", json!({}));

    let mut chief = radio(&host, &api, "chief", small);
    chief.shows("#headline, #detail", "Not in the call|A call has at most 1 participants.");
    chief.click("#emergency");
    chief.shows("#unsent, #urgency, #headline, #detail", &format!("Emergency|{IDLE}|"));
    let _console = open_console(Browser::with_microphone(&host, &speech()), &api, "");
    eventually("all three", || participants(&api, small).len() == 3);
}

#[test]
fn an_emergency_that_is_cancelled_before_its_call_could_start_does_not_start_later() {
    let (cluster, api, mut chief) = call_for_help_without_redis();
    chief.click("#emergency");
    chief.shows("#urgency", "");
    cluster.redis[0].process.thaw();
    chief.shows("#unsent, #urgency, #emergency", "Raise an emergency");
    let _other = radio(&cluster.host, &api, "medic2", FIREGROUND);
    assert_eq!(api.send("GET", "/v1/emergencies", "").1["calls"], json!([]));
}

#[test]
fn a_colleagues_alert_shows_until_the_console_cancels_it_and_no_other_radio_can() {
    const TEAM: &str = "sip:team@fire.example";
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let member = |login: &str, name: &str| {
        let id = format!("sip:{login}@fire.example");
        json!({ "mcptt_id": id, "name": name, "may_alert": true, "may_emergency": true })
    };
    let members = [member("engine7", "Ann Lee"), member("medic2", "Bob Ray")];
    let team = json!({ "name": "Ops", "members": members });
    assert_eq!(api.send("PUT", &format!("/v1/groups/{TEAM}"), team).0, 201);
    let [mut ann, mut bob] = ["engine7", "medic2"].map(|user| radio(&host, &api, user, TEAM));

    ann.click("#emergency");
    ann.shows("#unsent, #alerts, #emergency", "Cancel the emergency");
    bob.shows("#alerts strong, #alert-count, #silence", "Emergency: Ann Lee in Ops|Silence");
    assert!(bob.text("#alerts li").starts_with("Emergency: Ann Lee in Ops since "));
    bob.click("#silence");
    bob.shows("#alerts strong, #silence", "Emergency: Ann Lee in Ops");

    // His button raises and cancels only his own.
    bob.shows("#urgency, #emergency", "Emergency|Raise an emergency");
    bob.click("#emergency");
    ann.shows("#alerts strong", "Emergency: Bob Ray in Ops");
    bob.shows("#unsent, #emergency", "Cancel the emergency");
    bob.click("#emergency");
    ann.shows("#alerts, #urgency, #emergency", "Emergency|Cancel the emergency");
    let shown = "Emergency: Ann Lee in Ops|Emergency|Raise an emergency";
    bob.shows("#unsent, #alerts strong, #urgency, #emergency", shown);
    assert_eq!(api.get(TEAM)["urgency"], "emergency");

    let mut console = console(&host, &api, "");
    console.shows("#alert-list button", "Cancel the alert");
    console.click("#alert-list button");
    console.shows("#yes", "Cancel the alert");
    console.click("#yes");
    for radio in [&mut ann, &mut bob] {
        radio.shows("#alerts, #urgency, #emergency", "Raise an emergency");
    }
}

#[test]
fn a_radio_shows_the_latest_twenty_alerts_and_counts_the_rest() {
    const TEAM: &str = "sip:team@fire.example";
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let rows: String = (0..22).map(|n| format!("sip:u{n}@fire.example,example-u{n}\n")).collect();
    assert!(api.send("POST", "/v1/roster", format!("id,password\n{rows}")).0 < 300);
    let logins = (0..22).map(|n| format!("u{n}")).chain(["medic2".into()]);
    let member =
        |login| json!({ "mcptt_id": format!("sip:{login}@fire.example"), "may_alert": true });
    let team = json!({ "name": "Ops", "members": logins.map(member).collect::<Vec<_>>() });
    assert_eq!(api.send("PUT", &format!("/v1/groups/{TEAM}"), team).0, 201);

    let mut bob = radio(&host, &api, "medic2", TEAM);
    for n in 0..22 {
        bob.eval(&format!(
            "new Promise((resolve) => {{
                const socket = new WebSocket(location.href.replace('http', 'ws') + '/socket');
                socket.onmessage = ({{ data }}) => data.includes?.('outcome') && socket.close();
                socket.onclose = () => resolve();
                socket.onopen = () => [
                    {{ type: 'log_in', with: {{ password: {{ login: 'u{n}', password: 'example-u{n}' }} }} }},
                    {{ type: 'tune', group: '{TEAM}', radio: 1, press: null }},
                    {{ type: 'emergency', on: true }},
                ].forEach((message) => socket.send(JSON.stringify(message)));
            }})"
        ));
    }
    bob.shows(
        "#alerts li:first-child strong, #alert-count",
        "Emergency: u21 in Ops|and 2 earlier alerts",
    );
    assert_eq!(bob.text("#alerts li").split('|').count(), 20);
}
