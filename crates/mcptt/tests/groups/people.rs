//! What people are called, finding them, and which calls they are in.

use crate::*;

const ROSTER: &str = "id,name,groups\n\
    sip:ann@x,Ann Ölund,sip:fire@x\n\
    sip:bob@x,<b>Bob</b> Lund,sip:fire@x\n\
    sip:cy@x,,sip:fire@x\n\
    sip:dee@x,Dee,sip:ems@x\n";

fn staffed() -> (Process, Api) {
    let (server, api) = host().serve("");
    assert_eq!(api.send("POST", "/v1/roster", ROSTER).0, 200);
    (server, api)
}

#[track_caller]
fn get(api: &Api, path: &str) -> Value {
    let (status, answer) = api.send("GET", path, "");
    assert_eq!(status, 200, "{answer}");
    answer
}

#[track_caller]
fn refused_field(api: &Api, path: &str) -> Value {
    let (status, problem) = api.send("GET", path, "");
    assert_eq!(status, 400, "{problem}");
    problem["field"].clone()
}

#[test]
fn names_are_given_for_the_users_and_groups_that_have_one() {
    let (_server, api) = staffed();
    api.send("PUT", &path("ops"), document("ops", "Operations"));
    let ids = "id=sip:ann@x&id=sip:bob@X&id=sip:cy@x&id=sip:ops@x&id=sip:nobody@x&id=%00&id=";
    let names = json!({ "sip:ann@x": "Ann Ölund", "sip:bob@X": "<b>Bob</b> Lund", "sip:ops@x": "Operations" });
    assert_eq!(get(&api, &format!("/v1/names?{ids}"))["names"], names);
    assert_eq!(get(&api, "/v1/names"), json!({ "names": {} }));
    assert_eq!(refused_field(&api, "/v1/names?user=a"), "user");
    assert_eq!(refused_field(&api, &format!("/v1/names?{}", ["id=a"; 101].join("&"))), "id");
}

#[test]
fn people_are_found_by_any_words_of_their_name_or_id() {
    let (_server, api) = staffed();
    let finds = |query: &str| {
        let page = get(&api, &format!("/v1/people?{query}"));
        let ids: Vec<_> = page["users"].as_array().unwrap().iter().map(|it| &it["id"]).collect();
        json!([ids, page["next"]])
    };
    assert_eq!(finds("search=LUND"), json!([["sip:ann@x", "sip:bob@x"], null]));
    assert_eq!(finds("search=%C3%B6lund+ann"), json!([["sip:ann@x"], null]));
    assert_eq!(finds("search=cy@"), json!([["sip:cy@x"], null]));
    assert_eq!(finds("search=ann+bob"), json!([[], null]));
    assert_eq!(finds("search=lund&limit=1"), json!([["sip:ann@x"], "sip:ann@x"]));
    assert_eq!(finds("search=lund&limit=1&after=sip:ann@x"), json!([["sip:bob@x"], null]));
    assert_eq!(finds("after=sip:cy@x"), json!([["sip:dee@x"], null]));
    assert_eq!(refused_field(&api, "/v1/people?name=ann"), "name");
}

#[test]
fn a_groups_members_and_a_users_calls_show_who_is_in_the_call() {
    let (_server, api) = staffed();
    let members = |query: &str| get(&api, &format!("{}/members{query}", path("fire")));
    let in_call = || [0, 1, 2].map(|at| members("")["members"][at]["in_call"].clone());
    let calls = |user: &str| get(&api, &format!("/v1/users/sip:{user}@x/calls"))["calls"].clone();
    assert_eq!((in_call(), calls("bob")), ([false; 3].map(Value::from), json!([])));

    api.must("PUT", "sip:fire@x", still());
    let _bob = Peer::join(&api, "sip:fire@x", "handheld", json!({ "mcptt_id": "sip:bob@x" }));
    assert_eq!(in_call(), [false, true, false]);
    assert_eq!(
        [calls("bob"), calls("ann"), calls("nobody")],
        [json!(["sip:fire@x"]), json!([]), json!([])]
    );
    api.must("DELETE", "sip:fire@x/participants/handheld", "");
    assert_eq!(calls("bob"), json!([]));

    let first = members("?limit=2");
    assert_eq!([&first["members"][0]["name"], &first["next"]], ["Ann Ölund", "sip:bob@x"]);
    let last = members("?after=sip:bob@x");
    assert_eq!((&last["members"][0]["name"], &last["next"]), (&json!("cy"), &Value::Null));
    assert_eq!(api.send("GET", &format!("{}/members", path("none")), "").0, 404);
}
