//! The routes.

use crate::*;

#[test]
fn a_group_is_created_described_replaced_and_deleted() {
    let (_server, api) = host().serve("");
    let put = |query: &str, name| api.send("PUT", &(path("g") + query), document("g", name)).0;
    assert_eq!(
        [put("", "one"), put("", "one"), put("", "two"), put("?replace=false", "two")],
        [201, 200, 409, 409]
    );
    assert_eq!((put("?replace=true", "two"), put("?replace=yes", "three")), (200, 400));
    let (_, group) = api.send("GET", "/v1/groups/SIPS%3Ag%40X", "");
    let facts =
        ["/id", "/name", "/source", "/settings/kind", "/members/0/mcptt_id", "/members/0/priority"];
    assert_eq!(
        json!(facts.map(|it| group.pointer(it))),
        json!(["sip:g@x", "two", "api", "chat", "sip:a@x", 5])
    );
    assert_eq!(api.status("PUT", "c", &group["settings"]), 201);
    assert_eq!(
        ["DELETE", "DELETE", "GET"].map(|it| api.send(it, &path("g"), "").0),
        [204, 404, 404]
    );
    assert_eq!(put("", "three"), 201);
}

#[test]
fn a_bad_document_is_refused_with_its_line_and_a_large_good_one_is_taken() {
    let (_server, api) = host().serve("");
    let refusal = |at: &str, body: String| {
        let (status, problem) = api.send("PUT", at, body);
        json!([status, problem["field"], problem["line"]])
    };
    assert_eq!(
        refusal(&path("g"), broken("g")),
        json!([400, "list-service.list.entry.user-priority", 4])
    );
    assert_eq!(refusal(&path("g"), document("other", "x")), json!([400, "list-service", 2]));
    assert_eq!(refusal("/v1/groups/g", document("g", "x")), json!([400, "group", null]));
    assert_eq!(refusal(&path("g"), " ".repeat(8_000_001)), json!([413, null, null]));
    assert_eq!(names(&api), "");
    let entries: String = (1..10_000).map(|n| format!("<entry uri=\"sip:{n}@x\"/>")).collect();
    let large = document("g", "x").replace("</list>", &(entries + "</list>"));
    assert_eq!(api.send("PUT", &path("g"), large).1["member_count"], 10_000);
}

#[test]
fn groups_are_paged_and_their_ids_need_not_be_ascii() {
    let (_server, api) = host().serve("");
    for (escaped, user) in [("b", "b"), ("%C3%A9%2F", "é/"), ("a", "a")] {
        assert_eq!(api.send("PUT", &path(escaped), document(user, user)).0, 201);
    }
    let page = |query: &str| {
        let page = api.send("GET", &format!("/v1/groups?limit=2{query}"), "").1;
        json!([page["groups"][0]["id"], page["groups"][1]["id"], page["next"]])
    };
    assert_eq!(page(""), json!(["sip:a@x", "sip:b@x", "sip:b@x"]));
    assert_eq!(page("&after=sip:b@x"), json!(["sip:é/@x", null, null]));
}

#[test]
fn a_key_is_stored_and_appears_in_no_answer_and_no_log() {
    let host = host();
    let (server, api) = host.serve("--log debug");
    let send = |method, at: &str, body: Value| {
        let (status, answer) = api.send(method, at, body);
        assert!(!answer.to_string().contains(&KEY[4..20]), "{answer}");
        (status, answer["field"].as_str().unwrap_or_default().to_owned())
    };
    let at = "/v1/users/sip:a@x/floor-key";
    let put = |query, mki| {
        send("PUT", &format!("{at}{query}"), json!({ "key": KEY, "salt": SALT, "mki": mki })).0
    };
    assert_eq!(
        [put("", "01"), put("", "01"), put("", "02"), put("?replace=true", "02"), put("", "02")],
        [201, 200, 409, 200, 200]
    );
    assert_eq!(["GET", "DELETE", "DELETE"].map(|it| api.send(it, at, "").0), [405, 204, 404]);

    api.must("PUT", "c", "");
    let peer = Peer::new(host.ip, "a");
    let join =
        |key| send("PUT", "/v1/calls/c/participants/a", peer.body(json!({ "floor_key": key })));
    for (key, field) in [
        (json!({ "key": &KEY[1..], "salt": SALT }), "key"),
        (json!({ "key": KEY }), "salt"),
        (json!({ "key": KEY, "salt": SALT, "mki": KEY }), "mki"),
        (json!({ "key": KEY, "salt": SALT, "mki": 1 }), "mki"),
        (json!({ "key": KEY, "salt": SALT, "kye": KEY }), "kye"),
    ] {
        assert_eq!(send("PUT", at, key.clone()), (400, field.into()));
        assert_eq!(join(key), (400, format!("floor_key.{field}")));
    }
    assert_eq!(join(json!(KEY)), (400, "floor_key".into()));
    assert_eq!(join(json!({ "key": KEY, "salt": SALT })).0, 201);
    assert!(!server.output().contains(&KEY[4..20]));
}
