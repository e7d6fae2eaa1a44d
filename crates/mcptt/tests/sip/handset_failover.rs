//! What handsets have set up works through any gateway, and outlives any one failure.

use crate::alerts::standing;
use crate::failover::cluster;
use crate::*;

const HELP: &str = "sip:help@x";
const PROFILE: &str = "/xcap-root/org.3gpp.mcptt.user-profile/users/sip:a@x/index";

fn add_help(api: &Api) {
    assert_eq!(api.send("PUT", &format!("/v1/groups/{HELP}"), group(HELP, ALERTS, "")).0, 201);
}

/// One handset's subscription, publication and login.
struct Session {
    watcher: Agent,
    publisher: Agent,
    tag: String,
    tokens: serde_json::Value,
    sequence: u32,
}

impl Session {
    fn start(sip: std::net::SocketAddr, api: &Api) -> Self {
        let [mut watcher, mut publisher] = ["a"; 2].map(|name| Agent::new(name, sip));
        let tag = publisher.affiliate(&[]);
        watcher.watch_affiliations();
        let tokens = api.send("POST", "/login/token", code_form(api, "a", "secret-a")).1;
        Self { watcher, publisher, tag, tokens, sequence: 1 }
    }

    /// Uses all three, and ends up affiliated to `group`.
    #[track_caller]
    fn goes_on(&mut self, api: &Api, group: &str) {
        assert_eq!(
            api.with_token(self.tokens["access_token"].as_str().unwrap())
                .send("GET", PROFILE, "")
                .0,
            200
        );
        self.tokens = refresh(api, &self.tokens).1;
        let headers = format!("{FOR_EVER}SIP-If-Match: {}\r\n", self.tag);
        let response = self.publisher.publish(
            "presence",
            &headers,
            Some(presence("sip:a@x", "urn:uuid:1", &[group])),
        );
        assert_eq!(response.status(), 200);
        self.tag = response.header("SIP-ETag").into();
        // One that has been taken up is first told how things stood.
        while {
            let notify = self.watcher.confirm("NOTIFY");
            let sequence = notify.header("CSeq").split(' ').next().unwrap().parse().unwrap();
            assert!(std::mem::replace(&mut self.sequence, sequence) < sequence);
            notify.attributes("group") != [group]
        } {}
    }
}

#[test]
fn a_session_outlives_a_restart_a_takeover_and_an_emptied_redis() {
    let mut cluster = cluster(1);
    let mut session = Session::start(cluster.host.at(5060), &cluster.api());
    cluster.start_gateway(0);
    session.goes_on(&cluster.api().ready(), CHAT);

    cluster.redis[0].ask::<()>(&["FLUSHALL"]);
    let tables = [
        "EXISTS",
        "mcptt:subscriptions:values",
        "mcptt:affiliations:values",
        "mcptt:logins:values",
        "mcptt:login-keys:values",
    ];
    eventually("their return", || cluster.redis[0].ask::<u8>(&tables) == 4);
    let standby = cluster.start_standby();
    cluster.gateways[0].0.kill();
    cluster.promote(standby);
    session.goes_on(&cluster.api().ready(), CREW);
    assert_eq!(session.watcher.ask("SUBSCRIBE", "Event: presence\r\n", None).status(), 200);
}

#[test]
fn a_session_works_through_another_gateway_and_outlives_its_own() {
    let mut cluster = cluster(2);
    let (other, api) = (cluster.host.at(5061), cluster.gateways[1].1.clone());
    let mut session = Session::start(cluster.host.at(5060), &cluster.api());
    session.publisher.server = other;
    session.goes_on(&api, CHAT);
    let form = code_form(&cluster.api(), "a", "secret-a");
    assert_eq!(
        [&api, &cluster.api()].map(|it| it.send("POST", "/login/token", &form).0),
        [200, 400]
    );

    // A refresh takes a subscription along.
    let mut moving = Agent::new("b", cluster.host.at(5060));
    moving.watch_affiliations();
    moving.server = other;
    assert_eq!(moving.ask("SUBSCRIBE", "Event: presence\r\n", None).status(), 200);
    assert!(moving.confirm("NOTIFY").contact().contains(":5061"));
    eventually("its release", || cluster.api().metric("mcptt_sip_subscriptions") == 1.0);

    cluster.gateways[0].0.kill();
    session.watcher.server = other;
    session.goes_on(&api, CREW);
}

#[test]
fn a_server_with_a_data_directory_keeps_sessions_and_alerts() {
    let site = Site::new("--data data");
    add_help(&site.api);
    let mut session = Session::start(site.host.at(5060), &site.api);
    assert_eq!(site.agent("c").alert(HELP, true, "").status(), 200);
    let Site { host, server, .. } = site;
    drop(server);
    let flags = format!("--sip-trust {} --groups groups --users users.toml", host.ip);
    let site = Site::on((host, flags), "--data data");
    session.goes_on(&site.api, CHAT);
    assert_eq!(standing(&site.api), ["sip:c@x"]);
}

#[test]
fn another_gateway_finishes_telling_of_an_alert() {
    let mut cluster = cluster(2);
    add_help(&cluster.api());
    let (mut b, events) =
        (Agent::new("b", cluster.host.at(5061)).registered(), cluster.gateways[1].1.events(""));
    assert_eq!(Agent::new("a", cluster.host.at(5060)).alert(HELP, true, "").status(), 200);
    cluster.gateways[0].0.kill();
    assert_eq!(events.expect("alert")["user"], "sip:a@x");
    let told = b.wait(|it| it.0.starts_with("MESSAGE") && it.header("Via").contains(":5061"));
    assert_eq!(told.element("mcptt-calling-user-id"), "sip:a@x");
}

#[test]
fn an_alert_needs_neither_redis_nor_a_node() {
    let mut cluster = cluster(1);
    add_help(&cluster.api());
    let [mut a, mut b] =
        ["a", "b"].map(|name| Agent::new(name, cluster.host.at(5060)).registered());
    cluster.redis[0].process.kill();
    cluster.nodes.clear();
    assert_eq!(a.alert(HELP, true, "").status(), 200);
    assert_eq!([a.told_of_alert(), b.told_of_alert()], ["receipt true", "sip:a@x true"]);
    cluster.redis[0].restart("");
    eventually("its storing", || cluster.redis[0].ask(&["EXISTS", "mcptt:alerts:values"]));
    cluster.start_gateway(0);
    eventually("the alert", || standing(&cluster.api()) == ["sip:a@x"]);
}
