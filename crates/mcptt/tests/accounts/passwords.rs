//! People log in as themselves, and choose their own passwords.

use crate::*;

fn use_link(api: &Api, link: &str, password: &str) -> (u16, Value) {
    let secret = link.trim().split_once("/radio#link=").unwrap().1;
    let with = json!({ "link": { "secret": secret, "password": password } });
    api.send("POST", "/login/session", json!({ "page": "radio", "with": with }))
}

fn link(api: &Api, query: &str) -> String {
    api.v1("POST", &format!("{ANN}/link{query}"), "")["url"].as_str().unwrap().into()
}

#[test]
fn a_console_acts_by_its_users_role_and_name_and_a_radios_token_opens_none() {
    let (server, api) = host().serve("");
    enrol(&api);
    let console = json!({ "page": "console", "with": { "password": { "login": "ann", "password": PASSWORD } } });
    assert!(
        api.send("POST", "/login/session", console).1["detail"]
            .as_str()
            .unwrap()
            .contains("no role")
    );
    let set = |user: Value| api.v1("PUT", &format!("{ANN}?replace=true"), user);
    set(json!({ "name": "Ann Lee", "role": "dispatcher" }));
    let ann = api.with_token(&api.log_in("console", "ann", PASSWORD));
    assert_eq!(
        ann.v1("GET", "me", ""),
        json!({ "name": "Ann Lee", "role": "dispatcher", "user": "sip:ann@x" })
    );
    ann.must("PUT", "fire", "");
    server.says(r#"who="sip:ann@x" peer=127.0.0.1 method=PUT"#);
    assert_eq!(ann.send("DELETE", "/v1/users/sip:bob@x", "").0, 403);
    for other in [
        api.log_in("radio", "ann", PASSWORD),
        app_tokens(&api, "ann")["refresh_token"].as_str().map(|it| format!("page_{it}")).unwrap(),
    ] {
        assert_eq!(api.with_token(&other).send("GET", "/v1/me", "").0, 401);
    }

    // A program that knows nothing of roles takes none away.
    assert_eq!(set(json!({}))["role"], "dispatcher");
    let events = ann.exchange("GET", "/v1/events", "").unwrap();
    set(json!({ "role": "viewer" }));
    events.into_body().read_to_string().unwrap();
    assert_eq!(ann.status("DELETE", "fire", ""), 403);
    set(json!({ "role": null }));
    assert_eq!(ann.status("GET", "fire", ""), 403);
    assert!(!server.output().contains("page_") && !server.output().contains(PASSWORD));
}

#[test]
fn a_new_password_needs_the_present_one_and_eight_characters_and_ends_the_other_logins() {
    let host = host();
    host.write("users.toml", format!("user = [{{ id = 'sip:filed@x', password = '{PASSWORD}' }}]"));
    let (_server, api) = host.serve("--users users.toml");
    enrol(&api);
    let [own, other, filed] =
        ["ann", "ann", "filed"].map(|login| api.log_in("radio", login, PASSWORD));
    let change = |token: &str, present: &str, new: &str| {
        api.with_token(token).send(
            "PUT",
            "/login/password",
            json!({ "present": present, "new": new }),
        )
    };
    for (token, present, new, status) in [
        (&own, "wrong", "eight-88", 403),
        (&own, "", "eight-88", 403),
        (&own, PASSWORD, "seven-7", 400),
        (&own, PASSWORD, "äöüäöüä", 400),
        (&filed, PASSWORD, "eight-88", 409),
    ] {
        assert_eq!(change(token, present, new).0, status, "{new}");
    }
    let renewed = change(&own, PASSWORD, "eight-88").1["token"].take();
    assert_eq!(
        [renewed.as_str().unwrap(), &own, &other].map(|it| session(&api, it)),
        [200, 401, 401]
    );
    assert_eq!([PASSWORD, "eight-88"].map(|it| try_password(&api, "ann", it).0), [403, 200]);

    assert_eq!(api.with_token(&filed).send("DELETE", "/login/session", "").0, 204);
    assert_eq!(session(&api, &filed), 401);
}

#[test]
fn a_link_works_once_on_any_gateway_and_only_the_latest_does() {
    let cluster = Cluster::start(host(), 2, 1, "");
    let [one, other] = [0, 1].map(|n| cluster.gateways[n].1.clone());
    one.v1("PUT", ANN, "{}");
    let (earlier, link) = (link(&one, ""), link(&other, ""));
    assert_eq!(
        [use_link(&one, &earlier, PASSWORD).0, use_link(&one, &link, "short").0],
        [410, 400]
    );

    let mut statuses = std::thread::scope(|scope| {
        let link = &link;
        [(&one, "first-password"), (&other, "second-password")]
            .map(|(api, password)| scope.spawn(move || (use_link(api, link, password).0, password)))
            .map(|it| it.join().unwrap())
    });
    statuses.sort();
    assert_eq!(statuses.map(|(status, _)| status), [200, 410]);
    one.v1("GET", ANN, "");
    assert_eq!(statuses.map(|(_, password)| try_password(&one, "ann", password).0), [200, 403]);
    one.v1("PUT", &format!("{ANN}?replace=true"), json!({ "password": null }));
    assert_eq!(use_link(&one, &link, PASSWORD).0, 410);
}

#[test]
fn a_link_for_a_lost_phone_takes_the_password_away() {
    let host = host();
    let (_server, api) = host.serve("--handset-url https://radio.fire.example");
    enrol(&api);
    let (lost, _) =
        tune(&api, json!({ "password": { "login": "ann", "password": PASSWORD } }), OPS);
    assert!(client(&host, &api, "users link sip:ann@x").1.contains("409"));
    let link = client(&host, &api, "users link sip:ann@x --replace").1;
    assert!(link.starts_with("https://radio.fire.example/radio#link="), "{link}");
    lost.expect(|it| it["type"] == "refused");
    assert_eq!(try_password(&api, "ann", PASSWORD).0, 403);
    let token = use_link(&api, &link, "a-new-password").1["token"].take();
    assert_eq!(tune(&api, json!({ "login": token }), OPS).1["type"], "floor");
}

#[test]
fn links_for_all_who_have_no_password_are_a_sheet_in_which_names_stay_text() {
    let host = host();
    let (_server, api) = host.serve("--handset-url https://radio.fire.example");
    enrol(&api);
    api.v1("PUT", "users/sip:cy@x", json!({ "name": "=1+1, \"Cy\"" }));
    let sheet = client(&host, &api, "users link --all").1;
    let [header, row] = sheet.lines().collect::<Vec<_>>().try_into().unwrap();
    assert_eq!(header, "\u{feff}id,name,url,expires");
    let link = row.strip_prefix(r#"sip:cy@x,"'=1+1, ""Cy""","#).unwrap().split(',').next().unwrap();

    api.v1("PUT", "users/sip:di@x", "{}");
    let second = client(&host, &api, "users link --all").1;
    assert!(second.contains("sip:di@x") && second.contains("Left out 1 user"), "{second}");
    assert_eq!(use_link(&api, link, PASSWORD).1["user"], "sip:cy@x");
    let has_di =
        |flags| client(&host, &api, &format!("users link --all {flags}")).1.contains("sip:di@x");
    assert_eq!(["", "--renew"].map(has_di), [false, true]);
}
