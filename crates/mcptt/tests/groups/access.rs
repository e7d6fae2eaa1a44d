//! Named tokens, their roles, the log of who did what, and HTTPS.

use std::io::Read;

use crate::*;

fn holder(admin: &Api, name: &str, role: &str) -> Api {
    let (status, made) = admin.send("POST", "/v1/tokens", json!({ "name": name, "role": role }));
    assert_eq!(status, 201, "{made}");
    admin.with_token(made["token"].as_str().unwrap())
}

#[test]
fn every_route_refuses_the_roles_below_its_own() {
    let host = host();
    let (_server, api) = host.serve("");
    let roles = ["viewer", "dispatcher", "admin"].map(|role| holder(&api, role, role));
    let document = api.send("GET", "/openapi.json", "").1;
    let paths =
        document["paths"].as_object().unwrap().iter().filter(|(path, _)| path.starts_with("/v1"));
    for (path, methods) in paths {
        for method in methods.as_object().unwrap().keys().map(|it| it.to_uppercase()) {
            let least = match (path.split('/').nth(2).unwrap(), method.as_str()) {
                ("tokens" | "backup", _) => 2,
                ("users", _) if path.contains("/devices") => 2,
                ("recordings", _) => 1,
                (_, "GET") => 0,
                ("calls" | "alerts", _) => 1,
                _ => 2,
            };
            let path = path.replace(['{', '}'], "");
            let is_refused = |api: &Api| api.exchange(&method, &path, "").unwrap().status() == 403;
            assert_eq!(
                roles.each_ref().map(is_refused),
                [0, 1, 2].map(|role| role < least),
                "{method} {path}"
            );
        }
    }
    assert_eq!(roles[0].send("GET", "/v1/%62ackup", "").0, 403);
}

#[test]
fn a_token_works_on_every_gateway_until_it_is_revoked_and_its_changes_are_logged() {
    let cluster = Cluster::start(host(), 2, 1, "");
    let (admin, (other, elsewhere, _)) = (cluster.api(), &cluster.gateways[1]);
    let mut desk = holder(&admin, "desk", "dispatcher");
    desk.address = elsewhere.address;
    desk.must("PUT", "fire", "");
    other.says(r#"who="desk" peer=127.0.0.1 method=PUT path="/v1/calls/fire" status=201"#);
    assert_eq!(desk.send("GET", "/v1/me", "").1, json!({ "name": "desk", "role": "dispatcher" }));
    assert_eq!(admin.send("POST", "/v1/tokens", json!({ "name": "desk", "role": "admin" })).0, 409);
    let listed = admin.send("GET", "/v1/tokens", "").1.to_string();
    assert!(listed.contains("desk") && !(listed + &other.output()).contains("mcptt_"));

    let mut events = desk.exchange("GET", "/v1/events", "").unwrap().into_body().into_reader();
    assert!(client(&cluster.host, &admin, "tokens revoke desk").0);
    eventually("its end", || desk.send("GET", "/v1/calls", "").0 == 401);
    admin.must("DELETE", "fire", "");
    let mut streamed = String::new();
    events.read_to_string(&mut streamed).unwrap();
    assert!(!streamed.contains("ended"), "{streamed}");
}

#[test]
fn a_quiet_event_stream_ends_with_its_own_token() {
    let (_server, admin) = host().serve("");
    let [wall, desk] = ["wall", "desk"].map(|name| holder(&admin, name, "viewer"));
    let (ending, lasting) = (wall.exchange("GET", "/v1/events", "").unwrap(), desk.events(""));
    assert_eq!(admin.send("DELETE", "/v1/tokens/wall", "").0, 204);
    let reader = std::thread::spawn(|| ending.into_body().read_to_string());
    eventually("its end", || reader.is_finished());
    reader.join().unwrap().unwrap();
    admin.must("PUT", "fire", "");
    lasting.expect("created");
}

#[test]
fn https_takes_a_new_certificate_without_a_restart_and_outlasts_a_bad_one() {
    let host = host();
    host.certify();
    let at = host.at(8380);
    let server = host.run(&format!(
        "mcptt serve --http {at} --media-ip {} --http-cert cert.pem --http-key key.pem",
        host.ip
    ));
    let works =
        |flags: &str| host.finish(&format!("mcptt calls list --url https://{at} {flags}")).0;
    eventually("HTTPS", || works("--ca ca.pem"));
    assert!(!works("") && Api::new(at).send("GET", "/healthz", "").0 != 200);

    fs::copy(host.path("ca.pem"), host.path("old-ca.pem")).unwrap();
    host.write("cert.pem", "rubbish");
    server.says("the former certificate stays in use");
    assert!(works("--ca old-ca.pem"));
    host.certify();
    eventually("the new certificate", || works("--ca ca.pem"));
    assert!(!works("--ca old-ca.pem"));
}
