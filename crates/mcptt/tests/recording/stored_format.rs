//! Golden bytes: what a directory of recordings holds must open in every later release.

use std::fs;

use crate::*;

const HOUR: &str = "kept/2026-12-24T21";
const ID: &str = "1798147800000-1c11223344556677";
const INDEX_FILE: &str = "index-28.jsonl";
/// A turn's start, a line that a full disk has cut short, and the turn's end.
const INDEX: &str = r#"
{"id":"1798147800000-1c11223344556677","call":"fire","participant":"a","mcptt_id":"sip:a@x","from":"2026-12-24T21:30:00.000Z","until":null,"priority":5,"ended_by":null,"revoke_cause":null,"takeovers":0,"urgency":"normal","voice":"silent"}
{"id":"1798147800000-1c11223344556677","call":"fi
{"id":"1798147800000-1c11223344556677","call":"fire","participant":"a","mcptt_id":"sip:a@x","from":"2026-12-24T21:30:00.000Z","until":"2026-12-24T21:30:02.500Z","priority":5,"ended_by":"revoked","revoke_cause":4,"takeovers":1,"urgency":"emergency","voice":"recorded"}"#;
/// Four samples of PCMU, and after a pause of two samples, two of PCMA.
const VOICE: &str = concat!(
    "6d6370747420766f69636501",
    "04000001a2a9f5fbc00010800000010000000000000007fefdfc7e",
    "05000001a2a9f5fbc0000e800800020000000600000007d555",
);

#[test]
fn a_directory_of_the_first_format_is_searched_and_played() {
    let host = host();
    fs::create_dir_all(host.path(HOUR)).unwrap();
    host.write(&format!("{HOUR}/{INDEX_FILE}"), INDEX);
    host.write(&format!("{HOUR}/{ID}.voice"), hex::decode(VOICE).unwrap());
    let (_server, api) = host.serve(&format!("{RECORDING} --recordings-days 65535"));

    let turn = json!({
        "call": "fire", "participant": "a", "mcptt_id": "sip:a@x",
        "from": "2026-12-24T21:30:00.000Z", "until": "2026-12-24T21:30:02.500Z",
        "priority": 5, "ended_by": "revoked", "revoke_cause": 4, "takeovers": 1,
        "recording": ID, "urgency": "emergency", "voice": "recorded",
        "audio": format!("/v1/recordings/{ID}/audio"),
    });
    for query in ["", "group=fire", "user=sip:a@x", "from=2026-12-24T21:30:01Z"] {
        assert_eq!(found(&api, query), std::slice::from_ref(&turn), "{query}");
    }
    assert_eq!(play(&api, &turn), Sound { rate: 8000, samples: vec![8, 16, 24, -8, 0, 0, 8, -8] });
}

#[test]
fn what_is_written_today_has_that_format() {
    let host = host();
    let (_server, api) = host.serve(RECORDING);
    let [a, b] = pair(&api, "fire");
    let packet = Format::PCMU.packet(PAYLOAD_TYPE, 7, 1, &[0xfe; 4]);
    a.press(5, "granted");
    say(std::slice::from_ref(&packet), &a, &b);
    finish(&a);
    let turn = &found(&api, "")[0];
    let path = voice_file(&host.path("kept"), turn);

    let (voice, golden) = (fs::read(&path).unwrap(), hex::decode(VOICE).unwrap());
    // All but the low six octets of the time.
    assert_eq!(voice[..15], golden[..15]);
    assert_eq!(voice[21..], [&[0, 16], &packet[..]].concat());
    let index = fs::read_to_string(path.with_file_name(INDEX_FILE)).unwrap();
    let [id, from, until] = ["recording", "from", "until"].map(|field| &turn[field]);
    let line = format!(
        r#"{{"id":{id},"call":"fire","participant":"a","mcptt_id":"a","from":{from},"until":{until},"priority":5,"ended_by":"release","revoke_cause":null,"takeovers":0,"urgency":"normal","voice":"recorded"}}"#
    );
    assert_eq!(index.lines().last(), Some(line.as_str()));
}

/// The same turn under the data secret `one`.
const SEALED_INDEX: &str = "\n~Xs53wNBjXw/i7gVQs/h5pToglc1Jgk5BFt9p5lTZhnSmWOVwlRuLbGS24Aomr4fR7//xE3Vk1NJ4Zw7RmoFxhA2y2LKMv//FR/lN+5A72mp8vOzW8kzBXcARR0P8N5FKAd0SaHoBpk68qavXtVQGHVQtdidGkxiZocAe2oapaq4s3gpjj6APbVybqLSJ3I196yd6tmo3aA1sbRTsEtYjeOcpuTQuep88fyeX7/LrZNjadHuQuQTSIwPC+DY0FUwBTbc9Eiknav0hF+M0rgFaHjsol5IBwQLVUP5kHDbqR5lW2YVF4uTU2kT+F8EuatffF4WnOk3xkuNta992DmCCTnzQM7ajVv5UpkSQda3NPq+sW+mfIOwsvabvigwF5hGpb2HxCkV+0g==~";
const SEALED_VOICE: &str = "6d6370747420766f6963650200000050ee53a6fd753475eb2d9cc758dae15ce68e2aa693400d03c17be19536726429e0e0fd0cd072542c4a97d9a5efba692598a6fd76c8c4a6c5bde04218507232fd24ac9b1de9f75fe6e02ef1388504392f4a";

fn serve_with(host: &Host, secrets: &str) -> (Process, Api) {
    let flags = format!("{RECORDING} --recordings-days 65535 --media-ip {}", host.ip);
    let server = host.run(&format!("{secrets} mcptt serve --http {} {flags}", host.at(8380)));
    (server, Api::new(host.at(8380)).ready())
}

#[test]
fn a_directory_of_the_second_format_opens_with_its_secret_and_says_so_without() {
    let host = host();
    fs::create_dir_all(host.path(HOUR)).unwrap();
    host.write(&format!("{HOUR}/{INDEX_FILE}"), SEALED_INDEX);
    host.write(&format!("{HOUR}/{ID}.voice"), hex::decode(SEALED_VOICE).unwrap());
    for secrets in ["MCPTT_DATA_SECRET=one", "MCPTT_DATA_SECRET=two MCPTT_FORMER_DATA_SECRET=one"] {
        let (_server, api) = serve_with(&host, secrets);
        let turns = found(&api, "user=sip:a@x");
        assert_eq!(summary(&turns, &["recording", "urgency"]), [format!("{ID} emergency")]);
        assert_eq!(play(&api, &turns[0]).samples, [8, 16, 24, -8, 0, 0, 8, -8]);
    }
    for secrets in ["", "MCPTT_DATA_SECRET=two"] {
        let (_server, api) = serve_with(&host, secrets);
        let (status, problem) = api.send("GET", &format!("/v1/recordings/{ID}/audio"), "");
        assert_eq!(status, 409);
        for why in [&problem["detail"], &page(&api, "")["unanswered"][0]] {
            assert!(why.as_str().unwrap().ends_with("another MCPTT_DATA_SECRET"), "{why}");
        }
    }
}

#[test]
fn under_a_data_secret_the_disk_shows_neither_the_voice_nor_who_talked() {
    let host = host();
    let (_server, api) = serve_with(&host, "MCPTT_DATA_SECRET=one");
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(1.0, 1));
    speech.take_turn(&a, &b);
    let turn = &found(&api, "")[0];
    speech.is_played_by(&api, turn);

    let path = voice_file(&host.path("kept"), turn);
    let (voice, said) = (fs::read(&path).unwrap(), &speech.payloads[20]);
    assert!(
        voice.starts_with(b"mcptt voice\x02") && !voice.windows(said.len()).any(|it| it == said)
    );
    let index = fs::read_to_string(path.with_file_name(INDEX_FILE)).unwrap();
    assert!(index.starts_with("\n~") && !index.contains("mcptt_id"));
}
