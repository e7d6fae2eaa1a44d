//! A gateway that has yet to read the store says so, and never that something is missing or wrong.

use std::thread;

use crate::logins::{PROFILE, access_token, code_form, login_form, set_password};
use crate::*;

/// Starts the process of this command line with Redis cut off, until the proxy is healed.
fn cut_off(cluster: &Cluster, command: &str) -> (Process, Proxy) {
    let proxy = Proxy::to(cluster.redis[0].address);
    proxy.cut("");
    let command = command.replace(&cluster.redis_url(), &format!("redis://{}", proxy.address));
    (cluster.host.run(&command), proxy)
}

#[test]
fn all_that_rests_on_the_store_is_answered_503_until_that_is_read() {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (first, host) = (cluster.api(), &cluster.host);
    set_password(&first, "secret");
    first.send("PUT", &path("ops"), document("ops", "ops"));
    let made = first.send("POST", "/v1/tokens", json!({ "name": "wall", "role": "viewer" })).1;

    let (redis, http, link, ip) = (cluster.redis_url(), host.at(8450), host.at(8550), host.ip);
    let command = format!(
        "{} mcptt gateway --id late --redis {redis} --http {http} --link {link} --media-ip {ip} \
         --media-ports 28500-28531",
        Cluster::SECRET
    );
    let ((_gateway, proxy), api) = (cut_off(&cluster, &command), Api::new(http));
    eventually("its start", || api.send("GET", "/healthz", "").0 == 200);
    let viewer = api.with_token(made["token"].as_str().unwrap());
    let handset = api.with_token(&access_token(&first, "secret"));

    let reads = [
        "/v1/groups",
        "/v1/groups/sip:ops@x",
        "/v1/groups/sip:ops@x/members",
        "/v1/groups/sip:ops@x/affiliations",
        "/v1/users",
        "/v1/users/sip:a@x",
        "/v1/users/sip:a@x/affiliations",
        "/v1/users/sip:a@x/calls",
        "/v1/people?search=a",
        "/v1/names?id=sip:ops@x",
        "/v1/recordings?group=ops",
        "/v1/tokens",
        "/v1/alerts",
        "/v1/locations",
        "/login/keys",
    ];
    let mut requests = Vec::from(reads.map(|path| (&api, "GET", path, String::new(), 200)));
    requests.extend([
        (&api, "GET", "/v1/users/sip:a@x/location", String::new(), 404),
        (&api, "DELETE", "/v1/alerts/sip:ops@x/sip:a@x", String::new(), 404),
        (&api, "POST", "/login/authorize", login_form("secret"), 302),
        (&api, "POST", "/login/token", code_form(&first, "secret"), 200),
        (&viewer, "GET", "/v1/me", String::new(), 200),
        (&handset, "GET", PROFILE, String::new(), 200),
    ]);
    // Each waits a second for the store.
    thread::scope(|scope| {
        for (api, method, path, body, _) in &requests {
            scope.spawn(move || {
                let response = api.exchange(method, path, body).unwrap();
                assert_eq!(response.status(), 503, "{method} {path}");
                assert!(response.headers().contains_key("retry-after"), "{method} {path}");
            });
        }
    });

    proxy.heal();
    for (api, method, path, body, expected) in requests {
        let mut status = 0;
        eventually(path, || {
            status = api.send(method, path, &body).0;
            status != 503
        });
        assert_eq!(status, expected, "{method} {path}");
    }
}

#[test]
fn a_standby_is_not_ready_before_it_has_the_users() {
    let mut cluster = Cluster::on_redis(host(), "").direct().with(1, 1);
    let api = cluster.api();
    set_password(&api, "secret");
    let token = access_token(&api, "secret");

    let (standby, proxy) = cut_off(&cluster, &cluster.standby_command());
    standby.says("standing by for the active gateway");
    // There are no calls to be sent, so only the store can hold it up for this long.
    pause(1000);
    assert!(!standby.output().contains("ready to take over") && api.standbys() == 0);
    proxy.heal();
    eventually("its word", || api.standbys() == 1);

    cluster.redis[0].process.kill();
    cluster.gateways[0].0.kill();
    cluster.promote(standby);
    let api = Api::new(api.address);
    assert_eq!(api.send("GET", "/v1/users/sip:a@x", "").1["can_log_in"], true);
    assert_eq!(api.with_token(&token).send("GET", PROFILE, "").0, 200);
}
