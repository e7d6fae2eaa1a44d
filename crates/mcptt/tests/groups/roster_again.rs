//! Importing a roster again undoes nothing that has happened since, unless it is told to.

use crate::roster::{groups, lines, post};
use crate::*;

const ROSTER: &str = "id,name,login,password,groups,priority\n\
    ann@x,Ann Lee,alee,word of ann,Ops;Night,220\n\
    bob@x,Bob Ray,,word of bob,Ops,5\n";

fn edit(api: &Api, path: &str, change: impl Fn(&mut Value)) {
    let mut stored = api.v1("GET", path, "");
    change(&mut stored);
    api.v1("PUT", &format!("{path}?replace=true"), stored);
}

fn name(api: &Api, user: &str) -> Value {
    api.send("GET", &format!("/v1/users/sip:{user}@x"), "").1["name"].take()
}

#[test]
fn a_later_change_is_kept_and_named_while_the_offices_own_changes_apply() {
    let host = host();
    let (server, api) = host.serve("--data data");
    post(&api, "", ROSTER);
    edit(&api, "users/sip:ann@x", |it| {
        (it["name"], it["login"], it["password"]) =
            (json!("Ann Ash"), json!("aash"), json!("her own"));
    });
    edit(&api, "groups/sip:ops@x", |it| {
        it["members"] = json!([{ "mcptt_id": "sip:ann@x", "priority": 9 }])
    });
    api.v1("DELETE", "groups/sip:night@x", "");
    drop(server);
    let (_server, api) = host.serve("--data data");

    let grown = format!("{ROSTER}cyd@x,Cyd,,,ops;night,\n");
    host.write("roster.csv", &grown);
    let (succeeded, said) = client(&host, &api, "users import roster.csv");
    let kept: Vec<_> = said.lines().filter_map(|it| it.strip_prefix("kept: ")).collect();
    let expected = [
        "row 2: sip:night@x: has been deleted, and is not made again",
        "row 2: sip:ann@x: its name has been changed since; its password has been changed since; its \
         login has been changed since; its priority in sip:ops@x has been changed since",
        "row 3: sip:bob@x: has been taken out of sip:ops@x",
    ];
    assert!(succeeded && kept == expected && said.contains("1 user added, 0 changed"), "{said}");
    assert_eq!(groups(&api), [r#"ops@x "Ops" ann@x=9 cyd@x"#]);
    api.log_in("radio", "aash", "her own");

    let report = post(&api, "", &grown.replace("alee", "lee"));
    assert!(
        lines(&report["kept"])[1].contains("its login can only change with its present password")
    );
    let newer =
        grown.replace("Ann Lee", "Ann Oak").replace("word of ann", "reset").replace("220", "200");
    post(&api, "", &newer);
    assert_eq!(
        (name(&api, "ann"), &*groups(&api)[0]),
        (json!("Ann Oak"), r#"ops@x "Ops" ann@x=200 cyd@x"#)
    );
    post(&api, "", ROSTER);
    api.log_in("radio", "aash", "reset");

    assert!(client(&host, &api, "users import roster.csv --overwrite").0);
    assert_eq!(
        groups(&api),
        [r#"night@x "Night" ann@x=220 cyd@x"#, r#"ops@x "Ops" ann@x=220 bob@x=5 cyd@x"#]
    );
    api.log_in("radio", "alee", "word of ann");
    assert_eq!(post(&api, "", &grown)["kept_total"], 0);
}

#[test]
fn a_leaver_stays_gone_and_its_successor_gets_nothing_of_its_own() {
    let host = host();
    let (_server, api) = host.serve("");
    post(&api, "", ROSTER);
    edit(&api, "users/sip:ann@x", |it| it["name"] = json!("Ann Ash"));
    api.v1("DELETE", "users/sip:ann@x", "");
    edit(&api, "groups/sip:night@x", |it| {
        it["members"] = json!([{ "mcptt_id": "sip:ann@x", "priority": 9 }])
    });
    let row = |cells: &str| format!("id,name,password,groups\n{cells},Visitors\n");
    let old = ["ANN@x,Ann Lee,new word", "ann@x,ann ash,new word", "ann@x,Ann Other,word of ann"];
    for cells in old.into_iter().chain(["ann@x,Ann Other,", "ann@x,,new word"]) {
        let report = post(&api, "", &row(cells));
        assert_eq!(
            lines(&report["kept"]),
            ["2 sip:ann@x has been removed, and is not brought back"]
        );
        assert_eq!((&report["users_held_back"], &report["changes_total"]), (&json!(1), &json!(0)));
    }

    // The leaver's row may still be there.
    post(&api, "", &format!("{ROSTER}Ann@x,Ann Other,,other word,Ops;Visitors,\n"));
    let expected =
        [r#"night@x "Night""#, r#"ops@x "Ops" ann@x bob@x=5"#, r#"visitors@x "Visitors" ann@x"#];
    assert_eq!(groups(&api), expected);
    for roster in old.map(row).iter().map(String::as_str).chain([ROSTER]) {
        assert!(
            lines(&post(&api, "", roster)["kept"])[0].contains("has been given again"),
            "{roster}"
        );
    }
    assert_eq!(
        (name(&api, "ann"), groups(&api)),
        (json!("Ann Other"), expected.map(Into::into).into())
    );
    api.log_in("radio", "ann", "other word");

    api.v1("DELETE", "users/sip:bob@x", "");
    post(&api, "overwrite=true", "id,name\nbob@x,Bob Ray\n");
    assert_eq!(name(&api, "bob"), "Bob Ray");
}

#[test]
fn a_successor_is_held_back_while_a_groups_file_lists_its_id() {
    let host = host();
    host.write("groups/filed.xml", document("filed", "filed"));
    let (_server, api) = host.serve("--groups groups");
    post(&api, "", "id,name\na@x,Ann");
    api.v1("DELETE", "users/sip:a@x", "");
    let successor = "id,name,password\na@x,Abe,word of abe";
    assert!(lines(&post(&api, "", successor)["kept"])[0].contains("its place in sip:filed@x"));
    assert_eq!(post(&api, "overwrite=true", successor)["users_created"], 1);
}

#[test]
fn a_group_that_has_been_renamed_or_deleted_is_not_made_under_its_old_name() {
    let host = host();
    let (_server, api) = host.serve("");
    api.v1("PUT", "groups/sip:g1@x", json!({ "name": "Operations" }));
    let roster = "id,groups\nnew@x,operations\nann@x,Operations\n";
    post(&api, "", "id,groups\nann@x,Operations\n");
    edit(&api, "groups/sip:g1@x", |it| it["name"] = json!("Control"));
    assert!(lines(&post(&api, "", roster)["warnings"])[0].contains("sip:g1@x has been renamed"));
    assert_eq!(groups(&api), [r#"g1@x "Control" ann@x new@x"#]);
    api.v1("DELETE", "groups/sip:g1@x", "");
    assert!(lines(&post(&api, "", roster)["kept"])[0].contains("has been deleted"));
    assert!(groups(&api).is_empty());
}

#[test]
fn adding_a_user_to_a_group_by_hand_always_works_and_is_a_later_change() {
    let host = host();
    let (_server, api) = host.serve("");
    post(&api, "", ROSTER);
    let empty = |group: &str| edit(&api, group, |it| it["members"] = json!([]));
    empty("groups/sip:ops@x");
    let add = "users add sip:bob@x --replace --group sip:ops@x --group sip:night@x --priority 7";
    assert!(client(&host, &api, add).0);
    empty("groups/sip:night@x");
    post(&api, "", "id,groups,priority\nbob@x,ops;night,5\n");
    assert_eq!(groups(&api), [r#"night@x "Night" bob@x=5"#, r#"ops@x "Ops" bob@x=7"#]);
}
