//! Mistakes that leave a document or a setting readable, and not what was meant.

use crate::*;

const MISTAKEN: &str = r#"<group><list-service uri="sip:ops@x">
<list><entry uri="sip:scanner@x"><on-network-receive-only/></entry>
<entry uri="sip:cheif@x"/></list>
<ruleset><rule><conditions><identity><one id="sip:scaner@x"/></identity></conditions>
<actions><allow-mcptt-emergency-call/><allow-cancel-imminent-peril/></actions></rule>
<rule><conditions><is-member/></conditions></rule></ruleset>
<protect-floor-control-signaling/><off-network-hang-timer>5</off-network-hang-timer>
<on-network-recvonly/>
<allow-imminent-peril-call>yes</allow-imminent-peril-call>
<v:protect-media xmlns:v="urn:3gp:ns:x"/><v:colour xmlns:v="urn:vendor"/>
</list-service></group>"#;

const WARNINGS: [&str; 9] = [
    "line 2: on-network-receive-only is ignored; did you mean on-network-recvonly?",
    "line 3: the member sip:cheif@x is not a user; did you mean sip:chief@x?",
    "line 4: a rule names sip:scaner@x, who is not a member; did you mean sip:scanner@x?",
    "line 5: allow-mcptt-emergency-call is ignored; did you mean allow-MCPTT-emergency-call?",
    "line 6: is-member is not a known condition, so its rule applies to nobody; did you mean is-list-member?",
    "line 7: protect-floor-control-signaling is ignored; did you mean protect-floor-control-signalling?",
    "line 8: on-network-recvonly is ignored: it belongs in entry, not in list-service",
    "line 9: allow-imminent-peril-call: must be true or false, so it is ignored",
    "line 10: protect-media is ignored, since its namespace is not a standard one",
];

fn without_slips() -> String {
    let slips = [
        "<on-network-receive-only/>",
        "<allow-mcptt-emergency-call/>",
        "<is-member/>",
        "<protect-floor-control-signaling/>",
        "<on-network-recvonly/>",
        ">yes",
    ];
    slips.iter().fold(MISTAKEN.into(), |text, slip| {
        text.replace(slip, if *slip == ">yes" { ">true" } else { "" })
    })
}

fn warnings_of(group: &Value) -> Vec<String> {
    let line = |it: &Value| format!("line {}: {}", it["line"], it["text"].as_str().unwrap());
    group["warnings"].as_array().unwrap().iter().map(line).collect()
}

const USERS: &str = "user = [{ id = 'sip:scanner@x' }, { id = 'sip:chief@x' }]";

#[test]
fn the_check_the_log_and_the_api_give_each_warnings_line_and_the_likely_spelling() {
    let (host, document) = (host(), without_slips());
    let warnings = [1, 2, 8].map(|nth| WARNINGS[nth]);
    host.write("groups/ops.xml", &document);
    host.write("users.toml", USERS);
    host.write("serve.toml", "groups = 'groups'\nusers = 'users.toml'");
    let (server, api) = host.serve("--config serve.toml");
    let checked = host.must("mcptt config check serve.toml");
    assert_eq!(checked.matches("warning: ").count(), warnings.len(), "{checked}");
    for warning in warnings {
        assert!(checked.contains(&format!("ops.xml, {warning}\n")), "{checked}");
        server.says(warning);
    }
    assert!(!host.finish("mcptt config check --strict groups/ops.xml").0);

    let (status, group) = api.send("PUT", &path("put"), document.replace("sip:ops@x", "sip:put@x"));
    assert_eq!((status, warnings_of(&group)), (201, warnings.map(String::from).to_vec()));
}

#[test]
fn a_new_document_with_a_slip_is_refused_with_what_was_meant() {
    let host = host();
    let (_server, api) = host.serve("");
    for (of_member, of_group, why) in [
        ("<on-network-recv-only/>", "", "did you mean on-network-recvonly?"),
        ("<recvonly/>", "", "did you mean on-network-recvonly?"),
        ("<UserPriority>5</UserPriority>", "", "did you mean user-priority?"),
        ("", "<on-network-disable/>", "did you mean on-network-disabled?"),
        ("", "<on-network-recvonly/>", "it belongs in entry, not in list-service"),
        ("", "<allow-MCPTT-emergency-alarm/>", "did you mean allow-MCPTT-emergency-alert?"),
        (
            "",
            "<allow-imminent-peril-call>ture</allow-imminent-peril-call>",
            "must be true or false",
        ),
        ("<v:recv-only xmlns:v='urn:vendor'/><colour/>", "<allow-MCVideo-emergency-call/>", ""),
    ] {
        let text = document("ops", "ops")
            .replace("</entry></list>", &format!("{of_member}</entry></list>{of_group}"));
        let (status, answer) = api.send("PUT", &path("ops"), &text);
        let (passes, said) =
            host.finish(&format!("mcptt config check {}", host.write("ops.xml", &text)));
        if why.is_empty() {
            assert!(status == 201 && passes, "{answer} {said}");
        } else {
            assert_eq!((status, &answer["line"], passes), (400, &json!(4), false), "{answer}");
            assert!(
                answer["detail"].as_str().unwrap().contains(why) && said.contains(why),
                "{answer}"
            );
        }
    }
}

#[test]
fn a_stored_group_with_slips_still_loads() {
    let host = host();
    let (_server, api) = host.serve(&format!("--users {}", host.write("users.toml", USERS)));
    let records = format!("groups\tsip:ops@x\t{}\n", hex::encode(MISTAKEN));
    let backup = String::from_utf8(mcptt_directory::Backup::write(&records, None)).unwrap();
    assert_eq!(api.send("PUT", "/v1/backup", backup).0, 200);
    assert_eq!(warnings_of(&api.send("GET", &path("ops"), "").1), WARNINGS);
}

#[test]
fn a_file_with_a_slip_is_read_as_meant_at_the_start_and_refused_as_an_edit() {
    let host = host();
    let misspelt = |name| {
        let slips = "<on-network-recv-only>true</on-network-recv-only></entry></list><allow-MCPTT-emergency-cal/>\
            <on-network-minimum-duration>PT10S</on-network-minimum-duration>";
        document("ops", name).replace("</entry></list>", slips)
    };
    host.write("groups/ops.xml", misspelt("first"));
    let (server, api) = host.serve("--groups groups");
    let group = api.send("GET", &path("ops"), "").1;
    let member = &group["members"][0];
    assert_eq!((&member["receive_only"], &member["may_emergency"]), (&json!(true), &json!(false)));
    assert_eq!(group.get("max_duration_ms"), Some(&Value::Null));
    server.says("ops.xml, line 4: on-network-recv-only: there is no such element; did you mean");
    assert_eq!(api.metric("mcptt_bad_files"), 1.0);

    host.write("groups/ops.xml", document("ops", "second"));
    comes_to_have(&api, "second");
    eventually("no bad file", || api.metric("mcptt_bad_files") == 0.0);
    host.write("groups/ops.xml", misspelt("third"));
    eventually("a bad file", || api.metric("mcptt_bad_files") == 1.0);
    assert_eq!(names(&api), "second");
}

#[test]
fn the_examples_have_none_and_a_misspelt_variable_is_refused() {
    let (host, examples) =
        (host(), format!("{}/../../deploy/examples", env!("CARGO_MANIFEST_DIR")));
    let check =
        format!("mcptt config check --strict {examples}/groups --users {examples}/users.toml");
    host.must(&format!("MCPTT_URL=x MCPTT_REDIS=x {check}"));
    let why = "there is no variable MCPTT_API_TOKN; did you mean MCPTT_API_TOKEN?";
    for command in [&check, "mcptt serve"] {
        let (succeeded, said) = host.finish(&format!("MCPTT_API_TOKN=hunter2 {command}"));
        assert!(!succeeded && said.contains(why) && !said.contains("hunter2"), "{said}");
    }
    assert!(host.finish("mcptt serve --sip localhost").1.contains("like 192.0.2.10:"));
}
