//! A dispatcher's commands: acting on calls, and looking at groups, people and recordings.

use crate::*;

#[test]
fn a_talker_is_revoked_and_a_participant_is_removed_by_either_of_its_ids() {
    let host = host();
    let (_server, api) = host.serve("");
    let [a, _b] = Peer::crew(&api, "fire", still());
    let _radios = ["car%2F1", "hand"]
        .map(|it| Peer::join(&api, "fire", it, json!({ "mcptt_id": "sip:c@x" })));
    a.press(0, "granted");
    has(&refusal(&host, &client(&api, "calls revoke fire b")), &["b is not among the talkers"]);
    has(&host.must(&client(&api, "calls revoke fire a")), &["Told a to stop"]);
    a.expect("revoke");

    has(&host.must(&client(&api, "calls remove fire b")), &["Removed b from fire"]);
    let removed = json_of(&host, &client(&api, "calls remove fire sip:c@x --json"));
    assert_eq!(removed["removed"], json!(["car/1", "hand"]));
    assert_eq!(api.get("fire")["participants"], 1);
    has(&refusal(&host, &client(&api, "calls remove fire b")), &["not among the participants"]);
    has(&refusal(&host, &client(&api, "calls remove none b")), &["404"]);
}

#[test]
fn an_emergency_is_declared_and_cancelled_and_calls_are_patched_and_split() {
    let host = host();
    let (_server, api) = host.serve("");
    let ([a], [x]) = (Peer::crew(&api, "fire", still()), Peer::crew(&api, "ems", still()));
    for (flag, urgency) in [("", "emergency"), ("--cancel", "normal")] {
        host.must(&client(&api, &format!("calls emergency fire {flag}")));
        assert_eq!(api.get("fire")["urgency"], urgency);
    }

    has(&host.must(&client(&api, "calls patch fire ems")), &["Patched fire into ems"]);
    a.press(0, "granted");
    a.say("both");
    assert_eq!(x.hear(), "both");
    has(&refusal(&host, &client(&api, "calls patch ems ems")), &["itself"]);
    assert_eq!(json_of(&host, &client(&api, "calls split fire --json"))["id"], "fire");
    assert_eq!(api.get("fire")["merged_into"], Value::Null);
    has(&refusal(&host, &client(&api, "calls split ems")), &["not patched"]);

    // The same from the side that controls the floor.
    let [_, officer] = Peer::crew(&api, "police", still());
    host.must(&client(&api, "calls patch police ems"));
    officer.press(0, "granted");
    has(&host.must(&client(&api, "calls revoke ems b")), &["Told police to stop"]);
    officer.expect("revoke");
    has(&host.must(&client(&api, "calls split ems")), &["Split off police"]);
    assert_eq!(api.get("police")["merged_into"], Value::Null);
}

#[test]
fn reception_is_a_table_with_a_row_for_each_participant() {
    let host = host();
    let (_server, api) = host.serve("");
    let [a, b] = Peer::crew(&api, "fire", still());
    a.press(0, "granted");
    for nth in [0, 1, 4] {
        a.send_media(&Format::PCMU.packet(0, 7, nth, &[0xff; 160]));
        b.hear_packet();
    }
    api.send("PUT", "/v1/users/sip:c@x", json!({ "name": "Cai Lund" }));
    let _named = Peer::join(&api, "fire", "c", json!({ "mcptt_id": "sip:c@x" }));
    let table = host.must(&client(&api, "calls reception fire"));
    has(&table, &["Cai Lund"]);
    has(&table, &["ID LAST_MEDIA_MS LAST_FLOOR_MS RECEIVED LOST JITTER_MS", " 3 2 ", "\nb "]);
    let listed = json_of(&host, &client(&api, "calls reception fire --json"));
    assert_eq!(listed["participants"][0]["lost"], 2);
}

#[test]
fn a_group_is_listed_edited_and_removed_and_its_people_are_found() {
    let host = host();
    let (_server, api) = host.serve("");
    let roster = "id,name,groups\nsip:ann@x,Ann Lund,sip:fire@x\nsip:bob@x,B&b,sip:fire@x\n";
    api.send("POST", "/v1/roster", roster);
    let mut group = json_of(&host, &client(&api, "groups get sip:fire@x"));
    group["name"] = "Fireground".into();
    host.write("fire.json", group.to_string());
    has(&host.must(&client(&api, "groups put sip:fire@x fire.json")), &["Stored sip:fire@x"]);
    has(&host.must(&client(&api, "groups list")), &["sip:fire@x Fireground 2 api false"]);
    let members = host.must(&client(&api, "groups members sip:fire@x"));
    has(&members, &["MCPTT_ID NAME REGISTERED AFFILIATED IN_CALL", "sip:ann@x Ann Lund false"]);
    has(&refusal(&host, &client(&api, "groups put sip:fire@x none.json")), &["none.json"]);

    let found = host.must(&client(&api, "users search lund"));
    assert!(found.contains("sip:ann@x") && !found.contains("sip:bob@x"), "{found}");
    assert_eq!(json_of(&host, &client(&api, "users search b&b --json"))[0]["id"], "sip:bob@x");

    host.must(&client(&api, "groups remove sip:fire@x"));
    has(&refusal(&host, &client(&api, "groups members sip:fire@x")), &["404"]);
}

#[test]
fn recordings_are_listed_across_pages_and_saved() {
    let host = host();
    let (server, api) = host.serve("");
    has(&refusal(&host, &client(&api, "recordings list")), &["no gateway has --recordings"]);
    drop(server);

    let (_server, api) = host.serve("--recordings kept");
    for number in 0..205 {
        let call = format!("a%26b{number}");
        let [a, b] = Peer::crew(&api, &call, still());
        a.press(0, "granted");
        a.send_media(&Format::PCMU.packet(0, 7, 0, &[0xfe; 160]));
        b.hear_packet();
    }
    let list = |flags: &str| {
        let listed = json_of(&host, &client(&api, &format!("recordings list --json {flags}")));
        listed["recordings"].as_array().unwrap().clone()
    };
    let counts =
        ["", "--limit 999", "--user b", "--until 2020-01-01T00:00:00Z"].map(|it| list(it).len());
    assert_eq!(counts, [100, 205, 0, 0]);
    has(&host.must(&client(&api, "recordings list --group a&b7")), &["a&b7 a normal recorded"]);
    has(&refusal(&host, &client(&api, "recordings list --from noon")), &["from", "UTC"]);

    let id = list("--group a&b7")[0]["recording"].as_str().unwrap().to_owned();
    host.must(&client(&api, &format!("recordings save {id}")));
    let saved = Sound::from_wav(&std::fs::read(host.path(&format!("{id}.wav"))).unwrap());
    assert_eq!(saved, Sound { rate: 8000, samples: vec![8; 160] });
    let missing = "recordings save 0000000000000-0000000000000000 -o none.wav";
    has(&refusal(&host, &client(&api, missing)), &["404"]);
    assert!(!host.path("none.wav").exists());
}
