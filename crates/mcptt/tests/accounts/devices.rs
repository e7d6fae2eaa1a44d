//! A person's devices on all gateways, and signing them out. `rules` has that for each front.

use crate::*;

const DEVICES: &str = "users/sip:ann@x/devices";

fn cluster(gateways: usize) -> Cluster {
    let mut cluster = Cluster::on_redis(host(), "");
    cluster.gateway_flags = vec![sip(&cluster.host)];
    let cluster = cluster.with(gateways, 1);
    enrol(&cluster.api());
    cluster
}

fn kinds(api: &Api) -> Vec<String> {
    let mut kinds = listed(api, DEVICES, "devices", "kind");
    kinds.sort();
    kinds
}

#[test]
fn devices_are_listed_and_signed_out_through_another_gateway() {
    let cluster = cluster(2);
    let (own, other) = (cluster.api(), &cluster.gateways[1].1);
    let mut handset = Agent::new("ann", cluster.host.at(5060)).registered().joined(OPS);
    let (app, token) = (app_tokens(&own, "ann"), own.log_in("radio", "ann", PASSWORD));
    let (page, _) = tune(&own, json!({ "login": token }), OPS);
    eventually("all three", || kinds(other) == ["browser", "login", "registration"]);
    let table = client(&cluster.host, other, "users devices sip:ann@x").1;
    assert!(table.contains("mcptt-radio") && table.contains("127.0.0.1"), "{table}");
    let device = |kind: &str| {
        let all = other.v1("GET", DEVICES, "");
        all["devices"].as_array().unwrap().iter().find(|it| it["kind"] == kind).unwrap().clone()
    };
    eventually("where it is tuned", || device("browser")["tuned_to"] == json!([OPS]));

    let login = device("login")["id"].as_str().unwrap().to_owned();
    assert!(client(&cluster.host, other, &format!("users sign-out sip:ann@x {login}")).0);
    assert_eq!(other.send("DELETE", &format!("/v1/{DEVICES}/{login}"), "").0, 404);
    assert_eq!(
        [refresh(&own, &app).0, profile(&own, "ann", &app["access_token"]), session(&own, &token)],
        [400, 401, 200]
    );

    assert!(client(&cluster.host, other, "users sign-out sip:ann@x").0);
    handset.confirm("BYE");
    page.expect(|it| it["type"] == "refused");
    assert_eq!((session(&own, &token), kinds(&own).len()), (401, 0));
    assert_eq!(other.send("GET", "/v1/users/sip:nobody@x/devices", "").0, 404);
}

#[test]
fn without_redis_a_page_logs_in_outlasts_a_takeover_and_is_signed_out() {
    let mut cluster = cluster(1);
    let (api, standby) = (cluster.api(), cluster.start_standby());
    let (first, _) = tune(&api, json!({ "login": api.log_in("radio", "bob", PASSWORD) }), OPS);
    cluster.redis.clear();
    let [kept, lost] = ["bob", "ann"].map(|login| api.log_in("radio", login, PASSWORD));
    api.v1("DELETE", DEVICES, "");
    drop(first);
    cluster.gateways[0].0.kill();
    cluster.promote(standby);
    eventually("the login that is kept", || session(&api, &kept) == 200);
    assert_eq!(session(&api, &lost), 401);
}

#[test]
fn without_redis_one_page_is_signed_out_through_another_gateway() {
    let mut cluster = cluster(2);
    let (own, other) = (cluster.api(), cluster.gateways[1].1.clone());
    let (page, _) = tune(&own, json!({ "login": own.log_in("radio", "ann", PASSWORD) }), OPS);
    let [device] = listed(&other, DEVICES, "devices", "id").try_into().unwrap();
    cluster.redis.clear();
    other.v1("DELETE", &format!("{DEVICES}/{device}"), "");
    page.expect(|it| it["type"] == "refused");
}

#[test]
fn without_redis_a_pages_login_holds_at_another_gateway() {
    let mut cluster = cluster(2);
    let (own, other) = (cluster.api(), cluster.gateways[1].1.clone());
    eventually("the other knows her", || other.send("GET", &format!("/v1/{ANN}"), "").0 == 200);
    cluster.redis.clear();
    let token = own.log_in("radio", "ann", PASSWORD);
    eventually("the login has reached it", || session(&other, &token) == 200);
}

#[test]
fn logins_and_sign_outs_outlast_a_restart() {
    let host = host();
    let (server, api) = host.serve("--data data");
    enrol(&api);
    let [kept, lost] = ["bob", "ann"].map(|login| api.log_in("radio", login, PASSWORD));
    api.v1("DELETE", DEVICES, "");
    drop(server);
    let (_server, api) = host.serve("--data data");
    assert_eq!([session(&api, &kept), session(&api, &lost)], [200, 401]);
}
