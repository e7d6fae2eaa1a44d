//! Logins as people and providers write them.

use mcptt_ua::digest::Fields;

use crate::*;

/// The answer to a REGISTER of `sip:{from}@x`'s, with this login and password.
fn register(host: &Host, from: &str, login: &str, password: &str) -> Text {
    let mut phone = Agent::new(from, host.at(5060));
    phone.headers.clear();
    let challenge = phone.begin(&format!("sip:{from}@x")).ask("REGISTER", "", None);
    let fields = Fields::parse(challenge.header("WWW-Authenticate")).unwrap();
    phone.headers = format!(
        "Authorization: {}\r\n",
        fields.answer("REGISTER", "sip:x", login, password).unwrap()
    );
    phone.ask("REGISTER", "", None)
}

#[test]
fn a_login_is_taken_in_any_case_with_accents_either_way_and_after_a_windows_domain() {
    let host = host();
    host.write("users.toml", "user = [{ id = 'sip:Filed@x', password = 'gru\u{308}n' }]");
    let (_server, api) = host.serve(&format!("--sip {} --users users.toml", host.at(5060)));
    api.v1("PUT", "users/sip:Jo.Doe@x", json!({ "password": PASSWORD }));
    api.v1("PUT", "users/sip:e7@x", json!({ "login": "Zoë", "password": "gru\u{308}n\u{a0}weiß" }));
    for login in [
        "jo.doe",
        " JO.DOE ",
        "jo.doe@X",
        "sip:JO.doe@x",
        "CORP\\Jo.doe",
        "x\\jo.doe",
        "\u{ff4a}o.doe",
    ] {
        assert_eq!(try_password(&api, login, PASSWORD), (200, "sip:Jo.Doe@x".into()), "{login}");
    }
    for (login, password) in [
        ("ZOE\u{308}", "grün weiß"),
        ("zoë@x", "gru\u{308}n weiß"),
        ("E7@x", "grün weiß"),
        ("filed", "grün"),
    ] {
        assert_eq!(try_password(&api, login, password).0, 200, "{login}");
    }
    for (login, password) in [("zoe", "grün weiß"), ("zoë", "GRÜN weiß"), ("jo.doe@y", PASSWORD)]
    {
        assert_eq!(try_password(&api, login, password).0, 403, "{login}");
    }
    assert!(app_tokens(&api, "JO.DOE")["access_token"].is_string());

    for (from, login, password) in [
        ("jo.doe", "jo.doe", PASSWORD),
        ("Jo.Doe", "Jo.Doe@x", PASSWORD),
        ("filed", "FILED", "gru\u{308}n"),
    ] {
        assert_eq!(register(&host, from, login, password).status(), 200, "{login}");
    }
    assert!(
        register(&host, "jo.doe", "JO.doe", PASSWORD).header("Warning").contains("in lower case")
    );
}

#[test]
fn no_two_accounts_come_to_differ_only_in_how_they_are_written() {
    let host = host();
    host.write("users.toml", "user = [{ id = 'sip:cy@x' }, { id = 'sip:Cy@x' }]");
    let (succeeded, said) = host.finish("mcptt config check users.toml");
    assert!(succeeded && said.contains("sip:Cy@x and sip:cy@x differ only in case"), "{said}");
    let (_server, api) = host.serve("--users users.toml");
    api.v1("PUT", "users/sip:zo%C3%AB@x", "{}");
    enrol(&api);
    for (id, body, field) in [
        ("sip:ANN@x", json!({ "login": "another" }), "id"),
        ("sip:zoe%CC%88@x", json!({ "login": "another" }), "id"),
        ("sip:CY@x", json!({ "login": "another" }), "id"),
        ("sip:new@x", json!({ "login": "Ann" }), "login"),
        ("sip:bob@x?replace=true", json!({ "login": "ANN", "password": PASSWORD }), "login"),
    ] {
        let (status, problem) = api.send("PUT", &format!("/v1/users/{id}"), body);
        assert_eq!((status, &problem["field"]), (409, &json!(field)), "{id}");
    }
    assert!(client(&host, &api, "users list").1.contains("sip:Cy@x differs from sip:cy@x"));
}

#[test]
fn two_agencies_each_have_an_ann() {
    let host = host();
    let (_server, api) = host.serve(&format!("--sip {}", host.at(5060)));
    enrol(&api);
    let set = |password: &str| {
        api.v1("PUT", "users/sip:ann@police.example?replace=true", json!({ "password": password }))
    };
    set("the-other-password");
    for (login, password, user) in
        [("ann", PASSWORD, "sip:ann@x"), ("ann", "the-other-password", "sip:ann@police.example")]
    {
        assert_eq!(try_password(&api, login, password), (200, user.into()));
    }
    assert_eq!(
        [
            try_password(&api, "POLICE\\ann", PASSWORD).0,
            try_password(&api, "POLICE\\bob", PASSWORD).0
        ],
        [403; 2]
    );

    api.v1("PUT", "users/sip:cy@police.example", json!({ "login": "CORP\\bob" }));
    assert_eq!(try_password(&api, "CORP\\bob", PASSWORD).1, "sip:bob@x");

    set(PASSWORD);
    assert!(try_password(&api, "ann", PASSWORD).1.contains("agency's domain"));
    assert_eq!(try_password(&api, "police\\ann", PASSWORD).1, "sip:ann@police.example");
    assert_eq!(try_password(&api, "ann@x", PASSWORD).1, "sip:ann@x");
    assert_eq!(register(&host, "ann", "ann", PASSWORD).status(), 200);
    assert_eq!(api.v1("GET", ANN, "")["registered"], true);

    // Or one of them could try passwords on the other without limit, by making each her own.
    set("the-other-password");
    assert!((0..10).any(|_| try_password(&api, "ann", PASSWORD).0 == 429));
}

#[test]
fn a_search_ignores_accents_and_case() {
    let (_server, api) = host().serve("");
    for (id, name) in
        [("a", "José Müller"), ("b", "Pat O'Hara"), ("c", "Michał Żółć"), ("d", "Иван Петров")]
    {
        api.v1("PUT", &format!("users/sip:{id}@x"), json!({ "name": name }));
    }
    for (text, id) in [
        ("MULLER jose", "a"),
        ("mu\u{308}ller", "a"),
        ("o\u{2019}hara", "b"),
        ("michal zolc", "c"),
        ("ИВАН", "d"),
    ] {
        let query: String = text.bytes().map(|it| format!("%{it:02x}")).collect();
        assert_eq!(
            listed(&api, &format!("people?search={query}"), "users", "id"),
            [format!("sip:{id}@x")],
            "{text}"
        );
    }
}

#[test]
fn a_replaced_refresh_token_that_comes_back_ends_its_login_and_a_made_up_one_does_not() {
    let cluster = Cluster::start(host(), 2, 1, "");
    let [one, other] = [0, 1].map(|n| cluster.gateways[n].1.clone());
    enrol(&one);
    let (first, bystander) = (app_tokens(&one, "ann"), app_tokens(&one, "ann"));
    let second = refresh(&other, &first).1;
    let key = first["refresh_token"].as_str().unwrap().split('.').next().unwrap();
    assert_eq!(refresh(&one, &json!({ "refresh_token": format!("{key}.guess.guess") })).0, 400);
    let third = refresh(&one, &second).1;
    assert_eq!(profile(&other, "ann", &third["access_token"]), 200);

    assert_eq!([refresh(&other, &first).0, refresh(&one, &third).0], [400; 2]);
    assert_eq!(
        [profile(&one, "ann", &third["access_token"]), refresh(&one, &bystander).0],
        [401, 200]
    );
}
