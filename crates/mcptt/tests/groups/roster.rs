//! Importing a roster: its errors, its groups' names, its preview, its limits and its agencies.

use crate::*;

pub(crate) fn post(api: &Api, query: &str, roster: &str) -> Value {
    api.v1("POST", &format!("roster?{query}"), roster)
}

/// A report's `changes`, `kept`, `warnings` or `errors`.
pub(crate) fn lines(list: &Value) -> Vec<String> {
    let text = |it: &Value| it.as_str().map(|it| format!(" {it}")).unwrap_or_default();
    let line = |it: &Value| format!("{}{}{}", it["row"], text(&it["id"]), text(&it["text"]));
    list.as_array().unwrap().iter().map(line).collect()
}

#[track_caller]
fn refusal(api: &Api, roster: &str) -> Vec<String> {
    let (status, problem) = api.send("POST", "/v1/roster", roster);
    assert_eq!(status, 400, "{problem}");
    lines(&problem["errors"])
}

/// Each group's ID, name and members, the last with their priorities.
pub(crate) fn groups(api: &Api) -> Vec<String> {
    let group = |listed: &Value| {
        let id = listed["id"].as_str().unwrap();
        let group = api.v1("GET", &format!("groups/{}", encoded(id)), "");
        let members = group["members"].as_array().unwrap().iter().map(|it| {
            let level = it["priority"].as_u64().map(|it| format!("={it}")).unwrap_or_default();
            format!(" {}{level}", it["mcptt_id"].as_str().unwrap())
        });
        format!("{id} {}{}", group["name"], members.collect::<String>()).replace("sip:", "")
    };
    api.v1("GET", "groups", "")["groups"].as_array().unwrap().iter().map(group).collect()
}

fn encoded(id: &str) -> String {
    id.bytes().map(|it| format!("%{it:02X}")).collect()
}

#[test]
fn a_roster_changes_nothing_unless_all_of_it_is_good() {
    let host = host();
    host.write("groups/filed.xml", document("filed", "filed"));
    let (_server, api) = host.serve("--groups groups");
    let everyone = "<ruleset><rule><actions><allow-imminent-peril-call/></actions></rule></ruleset></list-service>";
    api.send("PUT", &path("ops"), document("ops", "ops").replace("</list-service>", everyone));
    let import = |rows: &str| {
        host.write("roster.csv", format!("Crew;;\r\nGroups;ID;Priority\r\n{rows}"));
        client(&host, &api, "users import roster.csv")
    };
    let good = "ops;a@x;9\n\"ops, new\";sip:b@x;\n";
    let (succeeded, said) = import(&format!("{good}\n;A@X;\n;;1\nfiled;c@x;\nEngine 7@x;d@x;\n"));
    for error in ["row 6: id: row 3", "row 7: id:", "row 8: groups: sip:filed@x", "row 9: groups:"]
    {
        assert!(!succeeded && said.contains(error), "{said}");
    }
    assert_eq!(api.send("GET", "/v1/users", "").1["users"], json!([]));
    assert_eq!(api.send("GET", &path("new"), "").0, 404);

    let said = import(good).1;
    assert!(said.contains("2 users added, 0 changed and 0 unchanged; 1 group made and 1 changed"));
    let members = &api.send("GET", &path("ops"), "").1["members"];
    assert_eq!(json!([members[0]["priority"], members[1]["may_imminent_peril"]]), json!([9, true]));
    assert_eq!(api.send("GET", &path("new"), "").1["settings"]["kind"], "chat");
    let said = import(good).1;
    assert!(said.contains("0 users added, 0 changed and 2 unchanged; 0 groups made and 0 changed"));
}

#[test]
fn each_cause_is_named_once_and_no_password_is() {
    let host = host();
    let (_server, api) = host.serve("");
    let rows: String =
        (0..300).map(|n| format!("u{n}@x,hun\u{200e}ter2,\"CN=g{n},DC=x\"\n")).collect();
    host.write("roster.csv", format!("id,password,groups\n{rows}"));
    let (succeeded, said) = client(&host, &api, "users import roster.csv");
    let notes: Vec<_> = said.lines().filter(|it| it.starts_with("row ")).collect();
    assert!(!succeeded && notes.len() == 2 && !said.contains("ter2"), "{said}");
    let others = "(and 299 more rows: 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, …)";
    assert!(notes.iter().all(|it| it.starts_with("row 2: ") && it.ends_with(others)), "{said}");
}

#[test]
fn groups_are_named_as_people_name_them_within_the_users_own_domain() {
    let host = host();
    let (_server, api) = host.serve("");
    api.v1("PUT", "groups/sip:ops@x", json!({ "name": "Operations" }));
    api.v1("PUT", "groups/sip:fn@x", json!({ "name": "Fire, North" }));
    let roster = "id,groups\n\
        a@x,\"Fire Dispatch; OPERATIONS; Служба Спасения, fire,north\"\n\
        b@x,fire  DISPATCH|Ops|St. Mary's & Cafe\u{301}\n\
        c@x,Fire-Dispatch;st. mary's & café\n\
        d@y,ops;Fire Dispatch;OPS@X\n";
    post(&api, "", roster);
    let expected = [
        r#"fire-dispatch@x "Fire Dispatch" a@x b@x c@x"#,
        r#"fire-dispatch@y "Fire Dispatch" d@y"#,
        r#"fn@x "Fire, North" a@x"#,
        r#"ops@x "Operations" a@x b@x d@y"#,
        r#"ops@y "ops" d@y"#,
        "st-marys-café@x \"St. Mary's & Cafe\u{301}\" b@x c@x",
        r#"служба-спасения@x "Служба Спасения" a@x"#,
    ];
    assert_eq!(groups(&api), expected);
    assert_eq!(post(&api, "", roster)["changes_total"], 0);

    api.v1("PUT", "groups/sip:night@x", json!({ "name": "ops" }));
    let said = refusal(&api, "id,groups\na@x,ops\nb@x,FireDispatch\nc@x,crew\ne@x,crew.\nf@x,-");
    let starts = [
        "2 groups: a name could mean sip:night@x or sip:ops@x",
        "3 groups: a name differs from that of sip:fire-dispatch@x only in punctuation",
        "5 groups: a name differs from that of sip:crew@x only in punctuation",
        "6 groups: a name must have a letter",
    ];
    assert!(said.len() == 4 && said.iter().zip(starts).all(|(a, b)| a.starts_with(b)), "{said:#?}");
    assert_eq!(
        lines(&post(&api, "", "id,groups\na@x,o.p.s@x")["warnings"]),
        ["2 groups: sip:o.p.s@x is a new group; did you mean sip:night@x?"]
    );
}

#[test]
fn ids_and_logins_count_the_same_however_they_are_written() {
    let host = host();
    let (_server, api) = host.serve("");
    post(&api, "", "id,login,password\nzoë@x,zoe,first word");
    let report = post(&api, "", "id,name,login\nZOE\u{308}@X,Zoë Ray,Zoe");
    assert_eq!(lines(&report["changes"]), [r#"2 sip:zoë@x name "Zoë Ray""#]);
    api.log_in("radio", "zoe", "first word");
    let said = refusal(&api, "id,login\na@x,ZOE\nb@x,bob\nc@x,Bob");
    assert!(said.len() == 1 && said[0].starts_with("2 login: sip:zoë@x has the same"), "{said:?}");
    assert!(refusal(&api, "id,login\nb@x,bob\nc@x,Bob")[0].starts_with("3 login: sip:b@x"));
}

#[test]
fn a_dry_run_shows_what_the_import_then_does() {
    let host = host();
    let (_server, api) = host.serve("");
    post(&api, "", "id,name,groups,priority\na@x,Ann,ops,5\nb@x,Bob,ops,5\n");
    let roster = "id,name,password,groups,priority\na@x,Ann Lee,hunter22,ops,7\nb@x,Bob,,ops,\nc@x,Cy,,Day Shift,\n";
    let state = || (api.v1("GET", "users", ""), groups(&api));
    let (before, preview) = (state(), post(&api, "dry_run=true", roster));
    let changes = [
        r#"4 sip:day-shift@x new group "Day Shift", with 1 member"#,
        r#"2 sip:a@x name "Ann Lee" in place of "Ann"; new password; stays in sip:ops@x with priority 7"#,
        r#"4 sip:c@x new user; name "Cy"; joins sip:day-shift@x"#,
    ];
    assert_eq!(lines(&preview["changes"]), changes);
    host.write("roster.csv", roster);
    let said = client(&host, &api, "users import roster.csv --dry-run").1;
    assert!(said.contains("row 4: sip:c@x: new user") && said.contains("1 user added, 1 changed"));
    assert_eq!(state(), before);
    assert_eq!(post(&api, "", roster), preview);
    assert_ne!(state(), before);
}

#[test]
fn a_limited_admins_roster_touches_only_its_domains_and_learns_of_no_other() {
    let host = host();
    let (_server, api) = host.serve("");
    post(&api, "", "id,name,groups\ncop@police,Secret Agent,Raid\nleft@police,,Raid\n");
    api.v1("DELETE", "users/sip:left@police", "");
    api.v1("PUT", "users/sip:boss@fire", json!({ "role": "admin" }));
    let made =
        api.v1("POST", "tokens", json!({ "name": "f", "role": "admin", "domains": ["fire"] }));
    let own = api.with_token(made["token"].as_str().unwrap());
    let before = groups(&api);

    let [there, removed, absent] =
        ["cop", "left", "nobody"].map(|it| refusal(&own, &format!("id,name\n{it}@police,A")));
    assert!(
        there == absent && removed == absent && absent[0].contains("your domains"),
        "{there:?}"
    );
    let [there, near, absent] = ["raid", "r.aid", "none"]
        .map(|it| refusal(&own, &format!("id,groups\na@fire,{it}@police")));
    assert!(there == absent && near == absent && absent[0].contains("your domains"), "{there:?}");
    assert!(refusal(&own, "id,password\nBoss@fire,taken over")[0].contains("may not manage"));
    assert_eq!(groups(&api), before);

    assert_eq!(post(&own, "", "id,groups\na@fire,Raid")["warnings"], json!([]));
    assert_eq!(groups(&api), [r#"raid@fire "Raid" a@fire"#, r#"raid@police "Raid" cop@police"#]);
}

#[test]
fn a_roster_past_a_limit_is_refused_before_any_group_or_user_is_prepared() {
    let host = host();
    let (_server, mut api) = host.serve("");
    api.headers.push(("accept", "application/x-ndjson".into()));
    let each = |count, groups: &dyn Fn(usize) -> String| {
        (0..count).map(|n| format!("u{n}@x,{}\n", groups(n))).collect::<String>()
    };
    for (rows, expected) in [
        (each(100_001, &|_| String::new()), "100002 there may be at most 100000 users"),
        (each(20_001, &|n| format!("g{n}")), "20002 groups: there may be at most 20000"),
        (each(10_001, &|_| "all".into()), "10002 groups: sip:all@x may have at most 10000 members"),
        (each(1, &|_| "g;".repeat(20_001)), "2 groups: there may be at most 20000"),
    ] {
        let answer = post(&api, "", &format!("id,groups\n{rows}"));
        let answer = answer.as_str().unwrap();
        let last: Value = serde_json::from_str(answer.lines().last().unwrap()).unwrap();
        assert_eq!(lines(&last["problem"]["errors"]), [expected]);
        assert!(answer.contains(r#""stage":"reading""#), "{answer}");
        assert!(!answer.contains(r#""stage":"groups""#) && !answer.contains(r#""stage":"users""#));
    }
}

#[test]
fn the_command_shows_the_progress_of_a_large_roster() {
    let host = host();
    let (_server, api) = host.serve("");
    let rows: String = (0..2000).map(|n| format!("u{n}@x,g{}\n", n % 10)).collect();
    host.write("roster.csv", format!("id,groups\n{rows}"));
    let said = client(&host, &api, "users import roster.csv").1;
    for line in
        ["Checking rows: 0 of 2000", "Preparing groups: 0 of 10", "Preparing users: ", "Storing"]
    {
        assert!(said.lines().any(|it| it.starts_with(line)), "{said}");
    }
    assert!(said.contains("2000 users added") && !said.contains(['\r', '\x1b']), "{said}");
}

#[test]
fn a_roster_may_repeat_a_place_in_another_agencys_group_and_is_warned_of_its_namesake() {
    let (_server, api) = host().serve("");
    post(&api, "", "id\nann@fire.example\nbo@fire.example");
    let aid = json!({ "name": "Mutual Aid", "members": [{ "mcptt_id": "sip:ann@fire.example" }] });
    api.v1("PUT", "groups/sip:aid@police.example", aid);
    let token = api.v1(
        "POST",
        "tokens",
        json!({ "name": "f", "role": "admin", "domains": ["fire.example"] }),
    );
    let fire = api.with_token(token["token"].as_str().unwrap());

    let row = |user: &str| format!("id,groups\n{user}@fire.example,aid@police.example; Ops");
    assert_eq!(post(&fire, "", &row("ann"))["groups_created"], 1);
    assert_eq!(fire.send("POST", "/v1/roster", row("bo")).0, 400);
    let report = post(&fire, "dry_run=true", "id,groups\nann@fire.example,mutual aid");
    assert!(report["warnings"].to_string().contains("name of sip:aid@police.example"), "{report}");
}

#[test]
fn adding_a_user_names_a_group_that_it_makes_and_says_what_a_failure_has_left() {
    let host = host();
    let (_server, api) = host.serve("");
    let add =
        |words: &str| host.finish(&format!("mcptt users add {words} --url {}", api.address)).1;
    assert!(add("sip:ann@x --group sip:opps@x").contains("sip:opps@x: new group"));
    assert!(!add("sip:bo@x --group sip:opps@x").contains("new group"));
    assert!(add("sip:bo@x --name Bo").contains("add --replace"));
    api.v1("PUT", "groups/sip:OPS@x", "{}");
    api.v1("PUT", "groups/sip:Ops@x", "{}");
    let said = add("sip:cy@x --group sip:ops@x");
    assert!(said.contains("sip:cy@x is stored, but") && !said.contains("nothing was"), "{said}");
}
