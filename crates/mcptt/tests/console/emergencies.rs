//! Someone who is alone calls for help from a browser.

use crate::radio::{IDLE, OPS, TALKING, examples, participants, radio, speech};
use crate::*;

const FIREGROUND: &str = "sip:fireground@fire.example";

#[test]
fn one_who_is_alone_gets_the_floor_and_a_console_on_another_gateway_joins_by_itself() {
    let host = host();
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags = vec![format!("{} --recordings kept", examples(&host)); 2];
    let cluster = cluster.with(2, 1);
    let [first, second] = [0, 1].map(|number| cluster.gateways[number].1.clone());
    // A chat group, and a prearranged one that nobody answers.
    for group in [OPS, FIREGROUND] {
        let mut chief = radio(&host, &first, "chief", group);
        chief.click("#emergency");
        chief.shows("#urgency", "Emergency");
        chief.hold_space(true);
        chief.shows("#headline", TALKING);
        eventually("its recording", || {
            let found = first.send("GET", &format!("/v1/recordings?call={group}"), "").1;
            found["recordings"][0]["audio"].is_string()
        });

        let mut console = open_console(Browser::with_microphone(&host, &speech()), &second, "");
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
    let host = host();
    let mut cluster = Cluster::on_redis(host.clone(), "");
    cluster.gateway_flags = vec![examples(&host).into()];
    let cluster = cluster.with(1, 1);
    let api = cluster.api();
    let mut chief = radio(&host, &api, "chief", FIREGROUND);
    cluster.redis[0].process.freeze();
    chief.click("#emergency");
    chief.shows("#urgency", "Your alert is on");
    eventually("the reason", || {
        chief.text("#unsent").starts_with("Your alert is on, but the call")
    });
    let raised = || api.send("GET", "/v1/alerts", "").1["alerts"][0]["raised_at"].clone();
    let first = raised();
    cluster.redis[0].process.thaw();
    chief.shows("#unsent, #urgency", "Emergency");
    assert!(first.is_string() && raised() == first);
}
