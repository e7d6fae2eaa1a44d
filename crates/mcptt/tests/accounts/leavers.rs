//! Leavers stay gone, and the next holder of an ID gets nothing of theirs.

use crate::*;

fn give_to_another(api: &Api) {
    api.v1("PUT", ANN, json!({ "name": "Ann Other", "password": PASSWORD }));
}

#[test]
fn a_successor_has_none_of_the_leavers_groups_logins_or_whereabouts_even_with_her_password() {
    let host = host();
    let (_server, api) = host.serve(&sip(&host));
    enrol(&api);
    let (app, page) = (app_tokens(&api, "ann"), api.log_in("radio", "ann", PASSWORD));
    let mut handset = Agent::new("ann", host.at(5060)).registered();
    handset.affiliate(&[OPS]);
    assert_eq!(handset.begin("sip:x").ask("MESSAGE", "", Some(location())).status(), 200);
    api.v1(
        "PUT",
        &format!("{ANN}/floor-key"),
        json!({ "key": "00".repeat(16), "salt": "11".repeat(12) }),
    );

    api.v1("DELETE", ANN, "");
    assert_eq!(members(&api), ["sip:bob@x"]);
    give_to_another(&api);
    assert_eq!([profile(&api, "ann", &app["access_token"]), session(&api, &page)], [401, 401]);
    assert_eq!(refresh(&api, &app).0, 400);
    let ann = api.v1("GET", ANN, "");
    assert_eq!(
        json!([ann["groups"], ann["can_protect_floor"], ann["registered"]]),
        json!([[], false, false])
    );
    eventually("her whereabouts are forgotten", || {
        api.send("GET", &format!("/v1/{ANN}/location"), "").0 == 404
            && api.v1("GET", &format!("{ANN}/affiliations"), "")["published"] == false
    });
    assert_eq!(profile(&api, "ann", &app_tokens(&api, "ann")["access_token"]), 200);

    assert!(client(&host, &api, &format!("users add sip:ann@x --replace --group {OPS}")).0);
    let ann = api.v1("GET", &format!("groups/{OPS}"), "")["members"][0].take();
    assert_eq!(
        json!([ann["mcptt_id"], ann["priority"], ann["may_alert"]]),
        json!(["sip:ann@x", null, false])
    );
}

#[test]
fn an_id_that_a_groups_file_still_lists_is_given_only_to_the_one_who_left_or_on_purpose() {
    let host = host();
    std::fs::create_dir(host.path("groups")).unwrap();
    host.write("groups/ops.xml", "<group><list-service uri='sip:ops@x'><list><entry uri='sip:ann@x'/></list></list-service></group>");
    let (_server, api) = host.serve("--groups groups");
    for _ in 0..2 {
        api.v1("PUT", ANN, json!({ "name": "Ann Lee" }));
        api.v1("DELETE", ANN, "");
    }
    let (succeeded, said) = client(&host, &api, "users add sip:ann@x --name Other");
    assert!(
        !succeeded && said.contains("409") && said.contains("its place in sip:ops@x"),
        "{said}"
    );
    assert!(client(&host, &api, "users add sip:ann@x --name Other --overwrite").0);
}

#[test]
fn one_who_is_taken_out_of_the_file_stays_gone_and_only_she_gets_her_groups_back() {
    let host = host();
    let file =
        |ann: &str| host.write("users.toml", format!("user = [{{ id = 'sip:bob@x' }}, {ann}]"));
    let start = || host.serve(&format!("{} --users users.toml --data data", sip(&host)));
    let dial = || Agent::new("ann", host.at(5060)).dial(OPS, LISTENING, "").status();
    let is_stored = |api: &Api, count| {
        eventually("the leaver", || {
            api.send("GET", "/v1/backup", "").1.to_string().matches("leavers\\t").count() == count
        })
    };
    file("{ id = 'sip:ann@x', name = 'Ann Lee' }");
    let (server, api) = start();
    api.v1("PUT", &format!("groups/{OPS}"), json!({ "members": [{ "mcptt_id": "sip:ann@x" }] }));
    assert_eq!(dial(), 200);

    // While the server is stopped, and then once more after it has stored her leaving.
    drop(server);
    file("");
    let (server, api) = start();
    assert_eq!(dial(), 403);
    is_stored(&api, 1);
    eventually("the log", || server.output().contains("has left the users file user=sip:ann@x"));
    drop(server);
    let (_server, api) = start();
    assert_eq!(dial(), 403);

    file("{ id = 'sip:ann@x', name = 'ann lee' }");
    eventually("she is back", || dial() == 200);
    let before = api.send("GET", "/v1/backup", "").1;
    file("");
    eventually("she has left again", || {
        dial() == 403 && api.send("GET", "/v1/backup", "").1 != before
    });
    file("{ id = 'sip:ann@x', name = 'Ann Other' }");
    eventually("her successor is in no group", || members(&api).is_empty());
}

#[test]
fn an_entry_of_the_file_is_someone_elses_once_both_its_name_and_its_password_change() {
    let host = host();
    // Each edit drops a marker, whose leaving shows that the edit is stored.
    let file = |marker: usize, name: &str, password: &str| {
        let ann = format!("id = 'sip:ann@x', name = '{name}', password = '{password}'");
        host.write("users.toml", format!("user = [{{ {ann} }}, {{ id = 'sip:marker{marker}@x' }}]"))
    };
    file(0, "Ann Lee", "one");
    let (_server, api) = host.serve("--users users.toml");
    api.v1("PUT", &format!("groups/{OPS}"), json!({ "members": [{ "mcptt_id": "sip:ann@x" }] }));
    let edits = [("Ann Ray", "one", 1), ("Ann Ray", "two", 1), ("Cy", "three", 0)];
    for (marker, (name, password, count)) in edits.into_iter().enumerate() {
        file(marker + 1, name, password);
        let dropped = format!("sip:marker{marker}@x");
        eventually("the edit", || api.v1("GET", "backup", "").to_string().contains(&dropped));
        assert_eq!(members(&api).len(), count, "{name} with {password}");
    }
}

#[test]
fn one_gateways_edit_removes_nobody_whom_anothers_file_still_has() {
    let mut cluster = Cluster::on_redis(host(), "");
    let host = cluster.host.clone();
    let file = |name: &str, users: &str| host.write(name, format!("user = [{users}]"));
    ["0.toml", "1.toml"].iter().for_each(|name| drop(file(name, "{ id = 'sip:ann@x' }")));
    cluster.gateway_flags = vec!["--users 0.toml".into(), "--users 1.toml".into()];
    let cluster = cluster.with(2, 1);
    let stored = |table: &str| -> Vec<Vec<u8>> {
        cluster.redis[0].ask(&["HVALS", &format!("mcptt:{table}:values")])
    };
    let holders =
        || String::from_utf8_lossy(&stored("filed-users").concat()).matches("gateway-").count();
    eventually("both have said so", || holders() == 2);
    file("0.toml", "");
    eventually("one has dropped her", || holders() == 1);
    assert_eq!(stored("leavers").len(), 0);
    file("1.toml", "");
    eventually("she has left", || stored("leavers").len() == 1);
}

#[test]
fn a_recording_keeps_who_spoke_and_is_found_by_that_name() {
    let host = host();
    let (_server, api) = host.serve("--recordings kept");
    enrol(&api);
    take_turn(&api, OPS, "sip:ann@x");
    api.v1("PUT", &format!("{ANN}?replace=true"), json!({ "name": "Ann Müller" }));
    take_turn(&api, OPS, "sip:ann@x");
    api.v1("DELETE", ANN, "");
    give_to_another(&api);
    take_turn(&api, OPS, "sip:ann@x");

    let names = |user: &str| listed(&api, &format!("recordings?user={user}"), "recordings", "name");
    assert_eq!(names("sip:ann@x"), ["Ann Other", "Ann Müller", "Ann Lee"]);
    assert_eq!(names("ann+other"), ["Ann Other"]);
    assert_eq!(names("ann+muller"), ["Ann Müller", "Ann Lee"]);
    assert_eq!(names("ANN+LEE"), ["Ann Lee"]);
    let table = client(&host, &api, "recordings list").1;
    assert!(table.matches("Ann Other").count() == 1 && table.contains("Ann Lee"), "{table}");
}

#[test]
fn a_recording_that_was_stored_without_a_name_is_put_down_to_whoever_then_held_its_id() {
    let host = host();
    std::fs::create_dir_all(host.path("kept/2026-12-24T21")).unwrap();
    let line = r#"{"id":"1798147800000-1c11223344556677","call":"fire","participant":"a","mcptt_id":"sip:ann@x","from":"2026-12-24T21:30:00.000Z","until":"2026-12-24T21:30:02.500Z","priority":5,"ended_by":"release","revoke_cause":null,"takeovers":0,"urgency":"normal","voice":"silent"}"#;
    host.write("kept/2026-12-24T21/index-28.jsonl", line);
    let (_server, api) = host.serve("--recordings kept --recordings-days 65535");
    let names = |query: &str| listed(&api, &format!("recordings?{query}"), "recordings", "name");
    enrol(&api);
    assert_eq!(names(""), ["Ann Lee"]);
    api.v1("DELETE", ANN, "");
    give_to_another(&api);
    assert_eq!(
        [names(""), names("user=Ann+Lee"), names("user=Ann+Other")],
        [vec!["Ann Lee"], vec!["Ann Lee"], vec![]]
    );
}
