//! The radio and the console behind nginx and Caddy, with the configurations that are shipped.

use crate::radio::{OPS, TALKING, speech};
use crate::*;

pub(crate) const PASSWORD: &str = "not-an-example";

/// A server with a token, whose users `ann` and `bob` may call for help in [`OPS`].
pub(crate) fn site(host: &Host) -> (Process, Api) {
    let line =
        format!("MCPTT_API_TOKEN=t mcptt serve --http {} --media-ip {}", host.at(8380), host.ip);
    let (server, api) = (host.run(&line), Api::new(host.at(8380)).ready().with_token("t"));
    add_crew(&api, OPS);
    (server, api)
}

pub(crate) fn add_crew(api: &Api, group: &str) {
    let member = |name| {
        let id = format!("sip:{name}@fire.example");
        assert_eq!(
            api.send("PUT", &format!("/v1/users/{id}"), json!({ "password": PASSWORD })).0,
            201
        );
        json!({ "mcptt_id": id, "may_alert": true, "may_emergency": true })
    };
    let members = json!({ "members": [member("ann"), member("bob")] });
    assert_eq!(api.send("PUT", &format!("/v1/groups/{group}"), members).0, 201);
}

fn the_radio_and_the_console_work(host: &Host, api: &Api) {
    let browser = || Browser::by_https(host, &speech(), "", host.at(8443));
    let mut radio = browser();
    radio.log_in(api, "ann", PASSWORD);
    radio.tune(OPS);
    let listener = Peer::join(api, OPS, "listener", json!({}));

    let mut console = open_console(browser(), api, "#token=t");
    assert_eq!(console.eval("location.hash"), "");
    console.visit(api, &format!("#call={OPS}"));
    console.shows(PARTICIPANTS, "listener|ann");
    radio.hold_space(true);
    radio.shows("#headline", TALKING);
    console.shows(TALKERS, "ann");
    assert_eq!(listener.hear_packet().len(), 12 + 160);

    // A client cannot choose the address that it is known by.
    let as_another =
        "fetch('v1/me', { headers: { 'X-Forwarded-For': '203.0.113.9' } }).then(it => it.status)";
    assert_eq!(console.eval(as_another), 401);
}

#[test]
fn they_work_behind_nginx() {
    let host = host();
    let (server, api) = site(&host);
    let _nginx = host.nginx(host.at(8443), &api, None);
    the_radio_and_the_console_work(&host, &api);
    server.says("API request refused who=\"\" peer=127.");
    assert!(!server.output().contains("203.0.113.9"));
}

#[test]
fn they_work_behind_caddy() {
    let host = host();
    let (server, api) = site(&host);
    let _caddy = host.caddy(host.at(8443), &api);
    the_radio_and_the_console_work(&host, &api);
    server.says("API request refused who=\"\" peer=127.");
    assert!(!server.output().contains("203.0.113.9"));
}

#[test]
fn the_page_says_when_a_proxy_passes_no_websockets() {
    let host = host();
    let (_server, api) = site(&host);
    let _nginx = host.nginx(host.at(8443), &api, Some("proxy_set_header Upgrade"));
    let mut radio = Browser::by_https(&host, &speech(), "", host.at(8443));
    radio.visit(&api, "radio");
    radio.shows(
        "#trouble",
        "The server answers, but its WebSocket does not. A proxy on the way must pass WebSockets at /radio/socket.",
    );
}

#[test]
fn a_browser_that_has_logged_in_is_not_barred_by_its_neighbours_behind_the_proxy() {
    let host = host();
    let (_server, api) = site(&host);
    let _nginx = host.nginx(host.at(8443), &api, None);
    let [mut radio, mut neighbour] =
        [(); 2].map(|()| Browser::by_https(&host, &speech(), "", host.at(8443)));
    radio.log_in(&api, "ann", PASSWORD);
    radio.tune(OPS);
    neighbour.log_in(&api, "ann", "guess");
    for count in 1..=10 {
        eventually("a wrong login", || {
            api.metric("mcptt_sip_failed_logins_total") == f64::from(count)
        });
        neighbour.shows("#refused", "Wrong login or password.");
        neighbour.press("Enter");
    }
    neighbour.shows("#refused", "Too many wrong passwords; wait four minutes.");
    radio.log_in(&api, "ann", PASSWORD);
    radio.shows("#emergency", "Raise an emergency");
}
