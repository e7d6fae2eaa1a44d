//! Agencies on one server. The role under test is fire.example's, and its neighbour's domain is `x`.

use crate::*;

const OWN: &str = "sip:crew@fire.example";
const CHIEF: &str = "users/sip:chief@fire.example";

struct County {
    host: Host,
    /// For all domains.
    api: Api,
    fire: Api,
    /// The neighbour's.
    recording: String,
    _running: (Process, Agent),
}

fn limited(api: &Api, name: &str, role: &str, domain: &str) -> Api {
    let made = api.v1("POST", "tokens", json!({ "name": name, "role": role, "domains": [domain] }));
    api.with_token(made["token"].as_str().unwrap())
}

/// Ann says where she is, raises an alert and calls, all in this `group`.
fn stir(host: &Host, group: &str) -> Agent {
    let mut ann = Agent::new("ann", host.at(5060)).registered();
    ann.affiliate(&[group]);
    assert_eq!(ann.begin("sip:x").ask("MESSAGE", "", Some(location())).status(), 200);
    assert_eq!(ann.alert(group, true, "").status(), 200);
    ann.joined(group)
}

impl County {
    /// The neighbour has one of everything.
    fn new() -> Self {
        let host = host();
        std::fs::create_dir(host.path("groups")).unwrap();
        host.write("groups/neighbour.xml", "<group><list-service uri='sip:bad@x'>");
        let (server, api) =
            host.serve(&format!("{} --recordings kept --groups groups", sip(&host)));
        enrol(&api);
        limited(&api, "neighbour", "admin", "x");
        let recording = take_turn(&api, OPS, "sip:ann@x")["recording"].as_str().unwrap().into();
        let ann = stir(&host, OPS);
        api.must("PUT", &format!("{OPS}/urgency"), json!({ "urgency": "emergency" }));
        let fire = limited(&api, "fire", "admin", "Fire.Example");
        fire.v1("PUT", CHIEF, json!({ "name": "The Chief" }));
        fire.v1(
            "PUT",
            &format!("groups/{OWN}"),
            json!({ "members": [{ "mcptt_id": "sip:chief@fire.example" }] }),
        );
        Self { host, api, fire, recording, _running: (server, ann) }
    }

    /// All of the neighbour's that a request could change.
    fn state(&self) -> [Value; 7] {
        let (call, devices) = (format!("calls/{OPS}"), format!("{ANN}/devices"));
        [
            "backup",
            "alerts",
            "cluster",
            &call,
            &format!("{call}/participants"),
            &devices,
            "locations",
        ]
        .map(|it| self.api.v1("GET", it, ""))
    }
}

fn shows_the_neighbour(text: &str) -> bool {
    ["@x", "Ann Lee", "neighbour"].iter().any(|it| text.contains(it))
}

/// The routes come from the server's own list, so one that is added is tried too.
#[test]
fn no_route_shows_or_changes_anything_of_another_agencys() {
    let county = County::new();
    let (document, before) = (county.api.send("GET", "/openapi.json", "").1, county.state());
    let participant =
        listed(&county.api, &format!("calls/{OPS}/participants"), "participants", "id").remove(0);
    let device = listed(&county.api, &format!("{ANN}/devices"), "devices", "id").remove(0);
    let theirs = |parameter: &str| match parameter {
        "{call}" | "{group}" => OPS,
        "{user}" => "sip:ann@x",
        "{participant}" => &participant,
        "{device}" => &device,
        "{recording}" => &county.recording,
        "{name}" => "neighbour",
        "{node}" | "{gateway}" => "local",
        other => panic!("say what the neighbour has for {other}"),
    };
    let mut tried = 0;
    for (route, methods) in
        document["paths"].as_object().unwrap().iter().filter(|it| it.0.starts_with("/v1/"))
    {
        let segments = route.split('/').map(|it| if it.starts_with('{') { theirs(it) } else { it });
        let path = segments.collect::<Vec<_>>().join("/");
        for method in methods.as_object().unwrap().keys().map(|it| it.to_uppercase()) {
            let (query, body) = match (method.as_str(), route.as_str()) {
                // It never ends, and has a test of its own.
                ("GET", "/v1/events") => continue,
                ("GET", "/v1/names") => ("?id=sip:ann@x&id=sip:ops@x", ""),
                ("POST", "/v1/roster") => {
                    ("", "id,name,groups\nann@x,Changed,\nchief@fire.example,,sip:ops@x")
                }
                ("POST", "/v1/tokens") => {
                    ("", r#"{"name": "wide", "role": "viewer", "domains": ["x"]}"#)
                }
                _ => ("", ""),
            };
            let (status, answer) = county.fire.send(&method, &format!("{path}{query}"), body);
            if method == "GET" && !route.contains('{') && status == 200 {
                assert!(!shows_the_neighbour(&answer.to_string()), "{method} {route}: {answer}");
                let is_about_nobody = ["/v1/me", "/v1/cluster"].contains(&route.as_str());
                let all = county.api.send("GET", &format!("{path}{query}"), "").1;
                assert!(
                    is_about_nobody || shows_the_neighbour(&all.to_string()),
                    "give the neighbour something for {route}"
                );
            } else {
                let is_refused =
                    [403, 404].contains(&status) || route == "/v1/roster" && status == 400;
                assert!(
                    is_refused && !answer.to_string().contains("Ann Lee"),
                    "{method} {route}: {status} {answer}"
                );
            }
            tried += 1;
        }
    }
    assert!(tried > 60 && county.state() == before, "{tried}");
    for query in ["user=Ann+Lee", "user=sip:ann@x", "group=ops", "call=sip:ops@x"] {
        assert_eq!(
            county.fire.v1("GET", &format!("recordings?{query}"), "")["recordings"],
            json!([])
        );
    }
}

#[test]
fn a_stream_and_a_socket_have_only_their_own_agencys() {
    let County { host, api, fire, _running: (_server, _), .. } = County::new();
    let (events, filtered) = (fire.events(""), fire.events(&format!("?call={OPS}")));
    let all = api.events("");
    api.v1("DELETE", &format!("alerts/{OPS}/sip:ann@x"), "");
    let mut bob = Agent::new("bob", host.at(5060));
    bob.affiliate(&[OPS]);
    assert_eq!(bob.begin("sip:x").ask("MESSAGE", "", Some(location())).status(), 200);
    let _bob = bob.joined(OPS);
    ["alert_cancelled", "affiliations", "location_report", "joined"]
        .iter()
        .for_each(|kind| drop(all.expect(kind)));
    fire.must("PUT", OWN, "");
    assert_eq!(events.any()["call"], OWN);

    let token = json!({ "token": fire.headers[0].1.strip_prefix("Bearer ") });
    for (group, answer) in
        [(OWN, "floor"), (OPS, "refused"), ("sip:none@x", "refused"), ("plain", "refused")]
    {
        assert_eq!(tune(&api, token.clone(), group).1["type"], answer, "{group}");
    }
    // The first that this one hears of the call is from after it has been shared.
    let members = json!([{ "mcptt_id": "sip:ann@x" }, { "mcptt_id": "sip:bob@x" }, { "mcptt_id": "sip:chief@fire.example" }]);
    api.v1("PUT", &format!("groups/{OPS}?replace=true"), json!({ "members": members }));
    Peer::join(&api, OPS, "later", json!({}));
    assert_eq!(filtered.any()["participant"], "later");
}

#[test]
fn a_group_with_members_of_both_is_seen_by_both_for_as_long_as_it_has_them() {
    let County { host, api, fire, _running: (_server, _), .. } = County::new();
    let (neighbour, group) =
        (limited(&api, "theirs", "admin", "x"), format!("groups/{OWN}?replace=true"));
    take_turn(&api, OWN, "sip:chief@fire.example");
    let chief = json!({ "mcptt_id": "sip:chief@fire.example" });
    let shared = json!({ "members": [{ "mcptt_id": "sip:ann@x", "may_alert": true }, chief] });
    assert_eq!(
        [&fire, &neighbour].map(|it| it.send("PUT", &format!("/v1/{group}"), &shared).0),
        [403; 2]
    );
    api.v1("PUT", &group, &shared);
    assert_eq!(
        [&fire, &neighbour].map(|it| it.send("PUT", &format!("/v1/{group}"), &shared).0),
        [200, 403]
    );

    let _ann = stir(&host, OWN);
    let together = take_turn(&api, OWN, "sip:chief@fire.example");
    for agency in [&fire, &neighbour] {
        assert_eq!(
            listed(agency, &format!("groups/{OWN}/members"), "members", "name"),
            ["Ann Lee", "The Chief"]
        );
        assert!(listed(agency, "calls", "calls", "id").contains(&OWN.into()));
        assert!(listed(agency, "alerts", "alerts", "group").contains(&OWN.into()));
        assert_eq!(agency.send("GET", together["audio"].as_str().unwrap(), "").0, 200);
    }
    assert_eq!(
        fire.v1("GET", "names?id=sip:ann@x&id=sip:bob@x", "")["names"],
        json!({ "sip:ann@x": "Ann Lee" })
    );
    assert_eq!(
        [ANN, &format!("{ANN}/location")].map(|it| fire.send("GET", &format!("/v1/{it}"), "").0),
        [404; 2]
    );
    let (console, _) =
        tune(&api, json!({ "token": neighbour.headers[0].1.strip_prefix("Bearer ") }), OWN);

    fire.v1("PUT", &group, json!({ "members": [chief] }));
    console.expect(|it| it["type"] == "refused");
    take_turn(&api, OWN, "sip:chief@fire.example");
    assert_eq!(neighbour.status("GET", OWN, ""), 404);
    let heard = listed(&neighbour, &format!("recordings?call={OWN}"), "recordings", "recording");
    assert_eq!(heard, [together["recording"].as_str().unwrap()]);
}

#[test]
fn a_limited_admin_gains_no_reach_through_users_tokens_or_calls() {
    let County { api, fire, _running: (_server, _), .. } = County::new();
    api.v1("PUT", "users/sip:root@fire.example", json!({ "role": "admin" }));
    fire.must("PUT", "drill@fire.example", "");
    let participant = |fields| Peer::new(api.address.ip(), "p").body(fields);
    for (method, path, body) in [
        (
            "PUT",
            "users/sip:new@fire.example",
            json!({ "role": "viewer", "domains": ["fire.example", "x"] }),
        ),
        ("PUT", "users/sip:new@fire.example", json!({ "function": true })),
        ("PUT", "users/sip:new@fire.example", json!({ "login": "bob@x" })),
        ("PUT", "users/sip:new@fire.example", json!({ "login": "X\\bob" })),
        ("PUT", "users/sip:new@fire.example", json!({ "public": "sip:anyone@x" })),
        ("PUT", "users/sip:new@fire.example", json!({ "functional_aliases": ["sip:pump@x"] })),
        (
            "PUT",
            "users/sip:root@fire.example?replace=true",
            json!({ "password": PASSWORD, "domains": ["fire.example"] }),
        ),
        ("POST", "users/sip:root@fire.example/link", json!({})),
        ("DELETE", "users/sip:root@fire.example", json!({})),
        ("PUT", "calls/plain", json!({})),
        ("PUT", "calls/drill@fire.example@x", json!({})),
        ("PUT", "calls/drill@fire.example/merge", json!({ "into": OPS })),
        (
            "PUT",
            "calls/drill@fire.example/participants/p",
            participant(json!({ "mcptt_id": "sip:ann@x" })),
        ),
        (
            "PUT",
            "calls/drill@fire.example/participants/p",
            participant(json!({ "role": "constituent" })),
        ),
    ] {
        assert_eq!(
            fire.send(method, &format!("/v1/{path}"), &body).0,
            403,
            "{method} {path} {body}"
        );
    }
    let made = fire.v1("POST", "tokens", json!({ "name": "wall", "role": "viewer" }));
    let given = fire.v1(
        "PUT",
        &format!("{CHIEF}?replace=true"),
        json!({ "role": "admin", "domains": null }),
    );
    assert_eq!([&made["domains"], &given["domains"]], [&json!(["fire.example"]); 2]);
    assert_eq!(listed(&fire, "tokens", "tokens", "name"), ["fire", "wall"]);
}

#[test]
fn pages_of_a_list_are_full_and_lead_to_no_other_agencys_id() {
    let (_server, api) = host().serve("");
    let fire = limited(&api, "fire", "viewer", "fire.example");
    for id in ["sip:a@x", "sip:b@fire.example", "sip:c@x", "sip:d@fire.example", "sip:e@x"] {
        api.v1("PUT", &format!("users/{id}"), "{}");
        api.v1("PUT", &format!("groups/{id}"), "{}");
        api.must("PUT", id, json!({ "urgency": "emergency" }));
    }
    for (route, list) in
        [("users", "users"), ("groups", "groups"), ("calls", "calls"), ("emergencies", "calls")]
    {
        let first = fire.v1("GET", &format!("{route}?limit=1"), "");
        let second = fire.v1(
            "GET",
            &format!("{route}?limit=1&after={}", first["next"].as_str().unwrap()),
            "",
        );
        assert!(
            second[list].to_string().contains("sip:d@") && second["next"].is_null(),
            "{second}"
        );
        assert!(!shows_the_neighbour(&first.to_string()), "{first}");
    }
}

#[test]
fn a_private_call_is_seen_by_the_agencies_of_its_two_users_and_nobody_listens_in_on_a_stranger() {
    let host = host();
    let (_server, api) = host.serve(&sip(&host));
    enrol(&api);
    api.v1("PUT", &format!("{ANN}?replace=true"), json!({ "ambient_listening": true }));
    api.v1("PUT", "users/sip:cy@y", json!({ "public": "sip:cy@x" }));
    let [mut ann, mut cy] = ["ann", "cy"].map(|name| Agent::new(name, host.at(5060)).registered());
    let ambient = "<session-type>ambient-listening</session-type><anyExt><ambient-listening-type>remote-init</ambient-listening-type></anyExt>";
    assert_eq!(ann.dial("sip:cy@y", LISTENING, ambient).status(), 403);

    ann.ring("sip:cy@y", LISTENING, "<session-type>private</session-type>");
    cy.accept();
    assert_eq!(ann.outcome().status(), 200);
    let calls =
        |domain| listed(&limited(&api, domain, "viewer", domain), "calls", "calls", "id").len();
    assert_eq!(["x", "y", "z"].map(calls), [1, 1, 0]);
    assert_eq!(limited(&api, "own", "viewer", "x").send("GET", "/v1/users/sip:cy@x", "").0, 404);
}
