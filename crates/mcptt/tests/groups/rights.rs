//! A group's rights through edits, as programs and people make them.

use crate::*;

const OPS: &str = "/v1/groups/sip:ops@x";

fn get(api: &Api) -> Value {
    api.send("GET", OPS, "").1
}

#[track_caller]
fn put(api: &Api, group: &(impl ToString + ?Sized)) -> Value {
    let (status, stored) = api.send("PUT", &format!("{OPS}?replace=true"), group.to_string());
    assert!(status < 300, "{stored}");
    stored
}

#[track_caller]
fn edit(api: &Api, change: impl FnOnce(&mut Value)) -> Value {
    let mut group = get(api);
    change(&mut group);
    put(api, &group);
    group
}

fn members(group: &mut Value) -> &mut Vec<Value> {
    group["members"].as_array_mut().unwrap()
}

fn hire(api: &Api, id: &str) {
    assert_eq!(api.send("POST", "/v1/roster", format!("id,groups\n{id},sip:ops@x\n")).0, 200);
}

fn add(api: &Api, id: &str) {
    edit(api, |it| members(it).push(json!({ "mcptt_id": format!("sip:{id}") })));
}

/// The first letter of each member who has `right`.
fn holders(api: &Api, right: &str) -> String {
    let mut group = get(api);
    let holders = members(&mut group).iter().filter(|it| it[right] == true);
    holders.map(|it| &it["mcptt_id"].as_str().unwrap()[4..5]).collect()
}

fn crew(users: &str, each: Value) -> Value {
    let member = |user| {
        let mut member = each.clone();
        member["mcptt_id"] = format!("sip:{user}@x").into();
        member
    };
    json!({ "members": Vec::from_iter(users.chars().map(member)) })
}

#[test]
fn a_rosters_group_gives_everyone_the_button_and_barring_one_bars_no_other() {
    let (_server, api) = host().serve("");
    hire(&api, "a@x");
    assert_eq!(get(&api)["warnings"], json!([]));
    for (at, next) in ["b@x", "c@x", "d@x"].into_iter().enumerate() {
        edit(&api, |it| it["members"][at]["may_join"] = false.into());
        hire(&api, next);
    }
    add(&api, "e@x");
    assert_eq!(
        ["may_join", "may_alert", "may_emergency"].map(|it| holders(&api, it)),
        ["de", "abcde", "abcde"]
    );
    edit(&api, |it| drop(members(it).remove(0)));
    api.v1("POST", "roster?overwrite=true", "id,groups\na@x,ops\n");
    assert_eq!(holders(&api, "may_join"), "ade");
}

#[test]
fn rules_for_all_and_for_a_domain_outlast_a_renaming() {
    let (_server, api) = host().serve("");
    put(
        &api,
        "<group><list-service uri='sip:ops@x'><entry uri='sip:a@x'/><entry uri='sip:b@y'/><ruleset>
         <rule><conditions><is-list-member/></conditions><actions><allow-MCPTT-emergency-alert/></actions></rule>
         <rule><conditions><identity><many domain='y'/></identity></conditions>
           <actions><allow-MCPTT-emergency-call/></actions></rule></ruleset></list-service></group>",
    );
    let read = edit(&api, |it| it["name"] = "Operations".into());
    assert_eq!(read["domain_rights"], json!({ "y": { "may_emergency": true } }));
    // A program may know nothing of a group's own rights.
    edit(&api, |it| *it = json!({ "name": "Ops", "members": it["members"] }));
    ["c@x", "d@y"].into_iter().for_each(|it| hire(&api, it));
    ["e@x", "f@y"].into_iter().for_each(|it| add(&api, it));
    assert_eq!(["may_alert", "may_emergency"].map(|it| holders(&api, it)), ["abcdef", "bdf"]);
    let copy = edit(&api, |it| it["domain_rights"] = json!({ "X": { "may_alert": false } }));
    put(&api, &copy);
    assert_eq!(["may_alert", "may_emergency"].map(|it| holders(&api, it)), ["bdf", ""]);
    let (status, problem) = api.send("PUT", OPS, json!({ "domain_rights": { "a@y": {} } }));
    assert_eq!((status, &problem["field"]), (400, &json!("domain_rights.a@y")));
}

#[test]
fn members_follow_a_change_of_the_groups_right_however_often_it_is_put() {
    let (_server, api) = host().serve("");
    let mut first = crew("abc", json!({}));
    first["members"][2]["may_alert"] = true.into();
    put(&api, &first);
    let copy = edit(&api, |it| {
        it["rights"]["may_alert"] = true.into();
        it["members"][2]["may_alert"] = false.into();
    });
    assert_eq!(holders(&api, "may_alert"), "ab");
    assert_eq!(api.send("PUT", OPS, &copy).0, 200);
    edit(&api, |it| {
        it["rights"]["may_initiate"] = false.into();
        *it = json!({ "rights": it["rights"], "members": it["members"] });
    });
    hire(&api, "d@x");
    assert_eq!(["may_alert", "may_initiate"].map(|it| holders(&api, it)), ["abd", ""]);
}

#[test]
fn rights_and_exceptions_that_are_written_out_are_taken_as_they_are() {
    let (_server, api) = host().serve("");
    put(&api, &crew("ab", json!({})));
    let mut written = crew("ab", json!({ "may_alert": false, "may_emergency": true }));
    written["rights"] = json!({ "may_alert": true, "may_emergency": false });
    members(&mut written).push(json!({ "mcptt_id": "sip:c@x" }));
    let stored = put(&api, &written);
    assert_eq!(["may_alert", "may_emergency"].map(|it| holders(&api, it)), ["c", "ab"]);
    assert_eq!(put(&api, &written), stored);
    let page = api.send("GET", &format!("{OPS}/members?search=B@X"), "").1;
    assert_eq!(page["rights"], stored["rights"]);
    assert_eq!(
        page["members"][0]["exceptions"],
        json!({ "may_alert": false, "may_emergency": true })
    );
    assert_eq!(api.send("DELETE", OPS, "").0, 204);
    assert_eq!(put(&api, &stored), stored, "a copy is put elsewhere as it is");
}

#[test]
fn a_right_that_a_program_gives_member_by_member_is_a_newcomers_too() {
    let (_server, api) = host().serve("");
    put(&api, &crew("ab", json!({})));
    edit(&api, |it| it["members"][0]["may_alert"] = true.into());
    assert_eq!(get(&api)["rights"]["may_alert"], false);
    let copy = edit(&api, |it| members(it).iter_mut().for_each(|it| it["may_alert"] = true.into()));
    assert_eq!(api.send("PUT", OPS, &copy).0, 200);
    hire(&api, "c@x");
    assert_eq!(holders(&api, "may_alert"), "abc");

    let mut bare = crew("abc", json!({ "may_emergency": true }));
    bare["members"][2] = json!({ "mcptt_id": "sip:c@x", "may_join": false });
    put(&api, &bare);
    assert_eq!(api.send("PUT", OPS, &bare).0, 200);
    hire(&api, "d@x");
    assert_eq!(
        ["may_alert", "may_emergency", "may_join"].map(|it| holders(&api, it)),
        ["", "abd", "abd"]
    );
}

#[test]
fn a_member_who_is_added_to_listed_rights_gets_what_the_others_had() {
    let (_server, api) = host().serve("");
    let listed = include_str!("../../../documents/tests/documents/golden/listed-rights.xml");
    for grow in [add, hire] {
        put(&api, &listed.replace("sip:g@x", "sip:ops@x"));
        grow(&api, "n@x");
        let rights = ["may_join", "may_alert", "may_imminent_peril"];
        assert_eq!(rights.map(|it| holders(&api, it)), ["acn", "abcn", "a"]);
    }
}

#[test]
fn a_put_with_if_match_undoes_no_change_since_its_get() {
    let host = host();
    let (_server, api) = host.serve("");
    let put_if = |tag: &str, group: &Value| {
        let mut careful = api.clone();
        careful.headers.push(("if-match", tag.into()));
        careful.send("PUT", &format!("{OPS}?replace=true"), group).0
    };
    let etag =
        || api.exchange("GET", OPS, "").unwrap().headers()["etag"].to_str().unwrap().to_owned();
    assert_eq!(put_if("*", &json!({})), 412);
    hire(&api, "a@x");
    let (stale, tag) = (get(&api), etag());
    assert_eq!(json!(tag.trim_matches('"')), stale["etag"]);
    hire(&api, "b@x");
    assert_eq!([&tag, "unquoted"].map(|it| put_if(it, &stale)), [412, 400]);
    let file = host.write("ops.json", stale.to_string());
    let command = |tag: &str| {
        client(
            &host,
            &api,
            &format!("groups put sip:ops@x {file} --if-match {}", tag.trim_matches('"')),
        )
    };
    assert!(command(&tag).1.contains("changed or deleted since it was read"));
    assert_eq!(holders(&api, "may_join"), "ab");
    assert!(command(&etag()).0);

    let (tag, put_if) = (format!("W/{}", etag()), &put_if);
    let mut statuses = std::thread::scope(|scope| {
        let tag = &tag;
        let racers = ["1", "2", "3", "4"]
            .map(|name| scope.spawn(move || put_if(tag, &json!({ "name": name }))));
        racers.map(|it| it.join().unwrap())
    });
    statuses.sort();
    assert_eq!(statuses, [200, 412, 412, 412]);
}

#[test]
fn the_largest_group_goes_through_redis_and_a_backup() {
    let cluster = Cluster::start(host(), 2, 1, "");
    let [one, other] = [0, 1].map(|at| cluster.gateways[at].1.clone());
    let member = |n: usize| {
        json!({
            "mcptt_id": format!("sip:firstname.lastname{n}@fire.example"), "name": format!("Firstname Lastname {n}"),
            "priority": n % 256, "may_alert": n.is_multiple_of(2), "may_join": !n.is_multiple_of(3), "may_emergency": !n.is_multiple_of(5),
        })
    };
    let stored = put(&one, &json!({ "members": Vec::from_iter((0..10_000).map(member)) }));
    assert!(put(&other, &format!("{:#}", get(&other))) == stored);
    let backup = one.send("GET", "/v1/backup", "").1;
    let (_server, elsewhere) = host().serve("");
    assert_eq!(elsewhere.send("PUT", "/v1/backup", backup.as_str().unwrap()).0, 200);
    assert!(get(&elsewhere) == stored);
}
