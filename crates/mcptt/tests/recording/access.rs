//! Who may listen, the log of who did, and IDs that are made to do harm.

use crate::*;

fn holder(admin: &Api, name: &str, role: &str) -> Api {
    let made = admin.send("POST", "/v1/tokens", json!({ "name": name, "role": role })).1;
    admin.with_token(made["token"].as_str().unwrap())
}

fn escaped(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

#[test]
fn a_viewer_may_not_listen_and_each_replay_is_logged() {
    let (server, api) = host().serve(RECORDING);
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(0.2, 1));
    speech.take_turn(&a, &b);
    let [wall, desk, chief] = [("wall", "viewer"), ("desk", "dispatcher"), ("chief", "admin")]
        .map(|(name, role)| holder(&api, name, role));
    let turn = &found(&desk, "")[0];
    let audio = turn["audio"].as_str().unwrap();

    for path in ["/v1/recordings", audio, &audio.replace("/recordings", "/%72ecordings")] {
        assert_eq!(wall.send("GET", path, "").0, 403, "{path}");
    }
    for listener in [&desk, &desk, &chief] {
        speech.is_played_by(listener, turn);
    }
    let replays = |who: &str| {
        let id = turn["recording"].as_str().unwrap();
        server
            .output()
            .matches(&format!("replayed a recording who=\"{who}\" recording={id}"))
            .count()
    };
    eventually("the last line", || replays("chief") == 1);
    assert_eq!([replays("wall"), replays("desk")], [0, 2]);
}

#[test]
fn ids_stay_text_and_never_reach_a_files_name() {
    let host = host();
    let (_server, api) = host.serve("--recordings deep/er/kept");
    let speech = Speech::new(0.1, 1);
    for id in ["../../up", "a/b\\c", "<b>\"x\"; y='z'&", "Köln\u{202e}vaw.exe", "...", "%2e%2e+ "]
    {
        let call = escaped(id);
        api.must("PUT", &call, still());
        let fields = json!({ "mcptt_id": id, "codec": "pcmu", "payload_type": PAYLOAD_TYPE });
        let talker = Peer::join(&api, &call, &escaped(id), fields);
        speech.take_turn(&talker, &join(&api, &call, "listener", Format::PCMU));

        let turns = found(&api, &format!("group={call}&user={call}"));
        assert_eq!(summary(&turns, &["call", "participant", "mcptt_id"]), [[id; 3].join(" ")]);
        let response = api.exchange("GET", turns[0]["audio"].as_str().unwrap(), "").unwrap();
        let name = turns[0]["recording"].as_str().unwrap();
        assert!(name.chars().all(|it| it.is_ascii_hexdigit() || it == '-'), "{name}");
        let disposition = format!("attachment; filename={name}.wav");
        assert_eq!(response.headers()["content-disposition"], disposition);
        assert!(voice_file(&host.path("deep/er/kept"), &turns[0]).is_file());
    }
    assert_eq!(
        host.must("find deep -type f -not -path deep/er/kept/2*T*/* -not -name archive-*"),
        ""
    );
    assert_eq!(host.must("find deep -perm /o=rwx"), "");
}

#[test]
fn only_a_recordings_id_is_taken_for_one() {
    let (_server, api) = host().serve(RECORDING);
    let status = |id: &str| api.send("GET", &format!("/v1/recordings/{id}/audio"), "").0;
    for id in ["x", "..%2F..%2F0.log", "..%2F..%2F..%2F0.lo-0011223344556677", "1798147000000-00"] {
        assert_eq!(status(id), 400, "{id}");
    }
    for id in ["0000000000000-0000000000000000", "9999999999999-ffffffffffffffff"] {
        assert_eq!(status(id), 404, "{id}");
    }
}
