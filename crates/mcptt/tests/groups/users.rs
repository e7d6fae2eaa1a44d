//! Users through the API and the command line, and groups as JSON.

use crate::*;

const A: &str = "/v1/users/sip:a@x";

#[test]
fn a_user_is_shared_and_its_secrets_never_come_back() {
    let cluster = Cluster::start(host(), 2, 1, "--log debug");
    let [one, other] = [0, 1].map(|n| cluster.gateways[n].1.clone());
    let user = json!({ "name": "<Ann>", "password": "hunter2", "floor_key": { "key": KEY, "salt": SALT } });
    one.send("PUT", &path("ops"), document("ops", "ops"));
    assert_eq!([&one, &other].map(|api| api.send("PUT", A, &user).0), [201, 200]);
    let (_, mut shown) = other.send("GET", A, "");
    assert_eq!(
        json!([
            shown["name"],
            shown["registered"],
            shown["groups"],
            shown["can_log_in"],
            shown["can_protect_floor"]
        ]),
        json!(["<Ann>", false, ["sip:ops@x"], true, true])
    );

    shown["emergency"] = true.into();
    assert_eq!(other.send("PUT", A, &shown).0, 409);
    assert_eq!(other.send("PUT", &format!("{A}?replace=true"), &shown), (200, shown.clone()));
    assert_eq!(one.send("GET", "/v1/users", "").1, json!({ "users": [shown], "next": null }));

    let mut said = cluster.gateways[0].0.output();
    for (path, body, status, field) in [
        ("sip:b@x", json!({ "login": "a" }), 409, "login"),
        ("sip:b@x", json!({ "public": "sip:a@x" }), 409, "public"),
        ("sip:a@x?replace=true", json!({ "login": "ann" }), 400, "password"),
        ("sip:b@x", json!({ "password": 31337 }), 400, "password"),
        ("sip:b@x", json!({ "pasword": "hunter2" }), 400, "pasword"),
        ("sip:b@x", json!({ "groups": ["sip:ops@x"] }), 400, "groups"),
        ("sip:b@x", json!({ "functional_aliases": ["pump"] }), 400, "functional_aliases"),
    ] {
        let (got, problem) = one.send("PUT", &format!("/v1/users/{path}"), body);
        assert_eq!((got, &problem["field"]), (status, &json!(field)), "{problem}");
        said += &problem.to_string();
    }
    assert!(["hunter2", "31337", KEY].iter().all(|secret| !said.contains(secret)), "{said}");
    assert_eq!([&one, &other].map(|api| api.send("DELETE", A, "").0), [204, 404]);
}

#[test]
fn the_users_file_outranks_the_api_and_is_listed_with_it() {
    let host = host();
    host.write("users.toml", "[[user]]\nid = 'sip:b@x'\nname = 'Bea'");
    let (_server, api) = host.serve("--users users.toml");
    for name in ["a", "c"] {
        assert!(
            client(&host, &api, &format!("users add sip:{name}@x --group sip:ops@x --priority 7"))
                .0
        );
    }
    assert_eq!(
        ["PUT", "DELETE"].map(|method| api.send(method, "/v1/users/sip:b@x", "").0),
        [409; 2]
    );
    let page = api.send("GET", "/v1/users?limit=1&after=sip:a@x", "").1;
    assert_eq!((&page["users"][0]["source"], &page["next"]), (&json!("file"), &json!("sip:b@x")));
    assert!(client(&host, &api, "users remove sip:c@x").0);
    let listed = client(&host, &api, "users list").1;
    let rows: Vec<_> =
        listed.lines().map(|it| it.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(
        rows,
        ["ID NAME REGISTERED GROUPS ROLE", "sip:a@x - no sip:ops@x", "sip:b@x Bea no"]
    );
}

#[test]
fn thousands_of_users_reach_another_gateway_and_return_to_an_emptied_redis() {
    let mut cluster = Cluster::start(host(), 2, 1, "");
    let rows: String = (0..3000).map(|n| format!("sip:u{n}@x,pw{n},g{}\n", n % 30)).collect();
    assert_eq!(
        cluster.api().send("POST", "/v1/roster", format!("id,password,groups\n{rows}")).0,
        200
    );
    cluster.redis[0].restart("");
    eventually("their return", || {
        cluster.redis[0].ask::<usize>(&["HLEN", "mcptt:users:values"]) == 3000
    });
    cluster.start_gateway(1);
    let api = cluster.gateways[1].1.clone().ready();
    eventually("all of them", || {
        client(&cluster.host, &api, "users list").1.matches("sip:g").count() == 3000
    });
}

#[test]
fn a_group_can_be_put_as_the_json_that_it_is_got_as() {
    let host = host();
    let (_server, api) = host.serve("");
    for name in ["fireground", "ops", "rescue"] {
        let file =
            format!("{}/../../deploy/examples/groups/{name}.xml", env!("CARGO_MANIFEST_DIR"));
        let path = format!("/v1/groups/sip:{name}@fire.example");
        let (_, group) = api.send("PUT", &path, fs::read_to_string(file).unwrap());
        assert_eq!(api.send("PUT", &path, &group), (200, group));
    }
    let given = json!({
        "name": "A & <B>", "max_duration_ms": 1500, "settings": { "kind": "prearranged", "floor": { "mode": "dual" } },
        "members": [{ "mcptt_id": "sip:a@x", "may_join": false, "may_emergency": true }, { "mcptt_id": "tel:+1" }],
    });
    let (status, group) = api.send("PUT", &path("ops"), given);
    let rights = [0, 1]
        .map(|n| json!([group["members"][n]["may_join"], group["members"][n]["may_emergency"]]));
    assert_eq!(
        json!([
            status,
            group["name"],
            group["max_duration_ms"],
            group["settings"]["floor"]["mode"],
            rights
        ]),
        json!([201, "A & <B>", 1500, "dual", [[false, true], [true, false]]])
    );
    for (body, field) in [
        (json!({ "settings": { "timers_ms": { "t1": 9000 } } }), "settings.timers_ms.t1"),
        (json!({ "settings": { "floor": { "depth": 1 } } }), "settings.floor.depth"),
        (json!({ "members": [{ "mcptt_id": "a" }] }), "members[0].mcptt_id"),
        (
            json!({ "members": [{ "mcptt_id": "sip:a@x", "recvonly": true }] }),
            "members[0].recvonly",
        ),
        (json!({ "id": "sip:other@x" }), "id"),
    ] {
        let (status, problem) = api.send("PUT", &path("bad"), body);
        assert_eq!((status, &problem["field"]), (400, &json!(field)), "{problem}");
    }
}
