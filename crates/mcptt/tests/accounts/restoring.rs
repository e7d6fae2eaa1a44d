//! A restore undoes no later change unless it is told to, and what 6de9446 stored keeps its meaning.

use crate::*;

fn token(api: &Api, name: &str) -> Api {
    api.with_token(
        api.v1("POST", "tokens", json!({ "name": name, "role": "admin" }))["token"]
            .as_str()
            .unwrap(),
    )
}

fn status(api: &Api, path: &str) -> u16 {
    api.send("GET", &format!("/v1/{path}"), "").0
}

#[test]
fn later_removals_and_changes_win_and_are_named() {
    let host = host();
    let (_server, api) = host.serve("");
    enrol(&api);
    api.v1("PUT", "groups/sip:gone@x", "{}");
    let leaver = token(&api, "leaver");
    assert!(client(&host, &api, "backup copy").0);
    api.v1("DELETE", ANN, "");
    api.v1("DELETE", "tokens/leaver", "");
    api.v1("DELETE", "groups/sip:gone@x", "");
    api.v1("PUT", "users/sip:bob@x?replace=true", json!({ "password": "a-later-password" }));
    let state = || {
        (
            status(&api, ANN),
            status(&leaver, "me"),
            try_password(&api, "bob", PASSWORD).0,
            members(&api).len(),
        )
    };

    let (succeeded, said) = client(&host, &api, "restore copy");
    for words in [
        "user sip:ann@x has been removed",
        "token leaver has been removed",
        "user sip:bob@x has been changed",
        "5 later changes",
    ] {
        assert!(succeeded && said.contains(words), "{said}");
    }
    assert_eq!((state(), status(&api, "groups/sip:gone@x")), ((404, 401, 403, 1), 404));
    assert!(client(&host, &api, "restore copy --overwrite --only sip:gone@x").0);
    assert_eq!((state(), status(&api, "groups/sip:gone@x")), ((404, 401, 403, 1), 200));
    assert!(
        client(&host, &api, "restore copy --only nothing")
            .1
            .contains("the backup has no \"nothing\"")
    );
    assert!(client(&host, &api, "restore copy --overwrite").1.contains("2 groups, 2 users"));
    assert_eq!(state(), (200, 200, 200, 2));
}

#[test]
fn overwriting_gives_neither_holder_of_an_id_the_others_groups() {
    let host = host();
    let (_server, api) = host.serve("");
    enrol(&api);
    assert!(client(&host, &api, "backup copy").0);
    api.v1("DELETE", ANN, "");
    api.v1("PUT", ANN, json!({ "name": "Cy" }));
    api.v1("PUT", "groups/sip:own@x", json!({ "members": [{ "mcptt_id": "sip:ann@x" }] }));
    let restore =
        |id: &str| client(&host, &api, &format!("restore copy --overwrite --only {id}")).1;
    let ann = || ["name", "groups"].map(|field| api.v1("GET", ANN, "")[field].take());

    assert!(restore(OPS).contains("member sip:ann@x of sip:ops@x has been removed"));
    assert_eq!(ann(), [json!("Cy"), json!(["sip:own@x"])]);
    assert!(restore("sip:ann@x").contains("member sip:ann@x of sip:ops@x has been removed"));
    assert_eq!(ann(), [json!("Ann Lee"), json!([])]);
    restore(OPS);
    assert_eq!(ann(), [json!("Ann Lee"), json!([OPS])]);
}

#[test]
fn two_backups_come_to_the_later_one_in_either_order_with_its_leavers() {
    let (_server, api) = host().serve("");
    enrol(&api);
    let (leaver, backup) =
        (token(&api, "leaver"), || api.v1("GET", "backup", "").as_str().unwrap().to_owned());
    let earlier = backup();
    api.v1("DELETE", ANN, "");
    api.v1("DELETE", "tokens/leaver", "");
    api.v1("PUT", "users/sip:bob@x?replace=true", json!({ "name": "Bob Ray" }));
    let later = backup();
    for order in [[&earlier, &later], [&later, &earlier]] {
        let host = host();
        let (_server, api) = host.serve(&sip(&host));
        order.iter().for_each(|file| drop(api.v1("PUT", "backup", file)));
        assert_eq!(listed(&api, "users", "users", "name"), ["Bob Ray"]);
        let mut leaver = leaver.clone();
        leaver.address = api.address;
        assert_eq!((members(&api), status(&leaver, "me")), (vec!["sip:bob@x".into()], 401));
        assert_eq!(
            Agent::new("ann", host.at(5060)).begin("sip:ann@x").ask("REGISTER", "", None).status(),
            403
        );
    }
}

/// That release made this directory. It has the twins `Ann@x` and `ann@x`; `zoë@x`, whose accents are
/// written apart; a deleted `gone@x`, whom the group still lists; and an admin's token.
#[test]
fn a_data_directory_of_6de9446_has_the_same_rights_for_the_same_people() {
    let host = host();
    host.write("data.tar.gz", include_bytes!("golden/data-6de9446.tar.gz"));
    host.must("tar xf data.tar.gz");
    let (server, api) = host.serve(&format!("{} --data data", sip(&host)));

    server.says("sip:Ann@x and sip:ann@x differ only in case");
    assert_eq!(api.v1("GET", ANN, "")["twins"], json!(["sip:Ann@x"]));
    api.v1("PUT", &format!("{ANN}?replace=true"), json!({ "name": "Still here" }));
    for (login, password, user) in [
        ("ann", "word-of-small", "sip:ann@x"),
        ("ANN", "word-of-capital", "sip:Ann@x"),
        ("zoë", "grün-weiß", "sip:zoe\u{308}@x"),
    ] {
        assert_eq!(try_password(&api, login, password), (200, user.into()));
    }
    let me = api.with_token(include_str!("golden/token").trim()).v1("GET", "me", "");
    assert_eq!(me, json!({ "name": "chief", "role": "admin" }));
    assert_eq!(api.v1("GET", ANN, "")["role"], Value::Null);

    assert_eq!(Agent::new("gone", host.at(5060)).dial(OPS, LISTENING, "").status(), 403);
    assert!(members(&api).contains(&"sip:gone@x".into()));
    api.v1("PUT", "users/sip:gone@x", "{}");
    assert!(!members(&api).contains(&"sip:gone@x".into()));
}

#[test]
fn a_user_of_the_file_keeps_its_groups_although_6de9446_had_deleted_a_stored_one_of_its_id() {
    let host = host();
    host.write("data.tar.gz", include_bytes!("golden/data-6de9446.tar.gz"));
    host.must("tar xf data.tar.gz");
    let file =
        |more: &str| host.write("users.toml", format!("user = [{{ id = 'sip:gone@x' }}, {more}]"));
    file("{ id = 'sip:marker@x' }");
    let (_server, api) = host.serve("--data data --users users.toml");
    // Changes take turns, so the file has been stored once as it was at the start.
    api.v1("GET", "backup", "");
    file("");
    eventually("the file is stored", || {
        api.v1("GET", "backup", "").to_string().contains("sip:marker@x")
    });
    assert!(members(&api).contains(&"sip:gone@x".into()));
}

#[test]
fn a_backup_with_roles_domains_and_leavers_opens() {
    let host = host();
    let (_server, api) = host.serve(&sip(&host));
    let golden = include_str!("golden/backup-v3");
    api.v1("PUT", "backup", golden);
    assert_eq!(api.v1("GET", "backup", ""), golden);
    let me = api.with_token(&api.log_in("console", "bob", PASSWORD)).v1("GET", "me", "");
    assert_eq!(
        me,
        json!({ "name": "bob", "role": "dispatcher", "domains": ["x"], "user": "sip:bob@x" })
    );
    assert_eq!(api.v1("GET", "tokens", "")["tokens"][0]["domains"], json!(["x", "y"]));
    assert_eq!(Agent::new("ann", host.at(5060)).dial(OPS, LISTENING, "").status(), 403);
}
