//! What is kept of a turn.

use crate::*;

#[test]
fn a_turn_is_played_as_it_was_said_with_who_when_and_where() {
    let (_server, api) = host().serve(RECORDING);
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(2.0, 1));
    let events = api.events("");
    speech.take_turn(&a, &b);
    events.expect("released");

    let turns = found(&api, "");
    let fields = ["call", "participant", "mcptt_id", "urgency", "voice", "ended_by"];
    assert_eq!(summary(&turns, &fields), ["fire a a normal recorded release"]);
    assert!(
        turns[0]["from"].is_string() && turns[0]["from"].as_str() <= turns[0]["until"].as_str()
    );
    speech.is_played_by(&api, &turns[0]);
    assert_eq!(record(&api, "fire"), turns);
    assert_eq!(dropped(&api), 0.0);
}

#[test]
fn every_codec_is_played_at_its_own_rate() {
    let (_server, api) = host().serve(RECORDING);
    for format in Format::ALL {
        api.must("PUT", format.name, still());
        let [a, b] = ["a", "b"].map(|name| join(&api, format.name, name, format));
        let said = Sound::speech(format.rate, 2.1, 2);
        Speech::of(format, &said).take_turn(&a, &b);

        let played = play(&api, &record(&api, format.name)[0]);
        assert_eq!(played.rate, format.rate);
        assert!((played.seconds() - said.seconds()).abs() < 0.03, "{format:?}");
        assert!(played.seconds_like(&said) > 1.5, "{format:?}");
        assert_eq!(played.seconds_like(&Sound::speech(format.rate, 2.1, 3)), 0.0);
    }
}

#[test]
fn a_turn_can_be_played_while_it_lasts_and_keeps_its_highest_urgency() {
    let (_server, api) = host().serve(RECORDING);
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(1.0, 1));
    a.press(0, "granted");
    say(&speech.packets(), &a, &b);
    let turns = found(&api, "");
    assert_eq!(summary(&turns, &["until", "urgency"]), ["null normal"]);
    speech.is_played_by(&api, &turns[0]);

    api.must("PUT", "fire/urgency", json!({ "urgency": "emergency" }));
    finish(&a);
    b.press(0, "granted");
    api.must("PUT", "fire/urgency", json!({ "urgency": "normal" }));
    finish(&b);
    speech.take_turn(&a, &b);
    assert_eq!(
        summary(&record(&api, "fire"), &["mcptt_id", "urgency", "voice"]),
        ["a emergency recorded", "b emergency silent", "a normal recorded"]
    );
}

#[test]
fn turns_that_follow_at_once_or_overlap_are_kept_apart() {
    let (_server, api) = host().serve(RECORDING);
    let mut settings = still();
    settings["floor"] = json!({ "mode": "multi_talker", "max_talkers": 2 });
    api.must("PUT", "fire", settings);
    let fields = json!({ "codec": "pcmu", "payload_type": PAYLOAD_TYPE, "multi_talker": true });
    let [a, b] = ["a", "b"].map(|name| Peer::join(&api, "fire", name, fields.clone()));
    let speeches = [1, 2, 3, 4].map(|seed| Speech::new(0.4, seed));
    speeches[..2].iter().for_each(|speech| speech.take_turn(&a, &b));

    a.press(0, "granted");
    b.press(0, "granted");
    for (of_a, of_b) in speeches[2].packets().into_iter().zip(speeches[3].packets()) {
        say(&[of_a], &a, &b);
        say(&[of_b], &b, &a);
    }
    a.release();
    b.expect("stopped a");
    finish(&b);

    let turns = record(&api, "fire");
    assert_eq!(summary(&turns, &["mcptt_id"]), ["a", "a", "a", "b"]);
    speeches.iter().zip(&turns).for_each(|(speech, turn)| speech.is_played_by(&api, turn));
}

#[test]
fn a_turn_that_is_too_long_for_one_recording_goes_on_in_another() {
    let (_server, api) = host().serve(&format!("{RECORDING} {UNPOLICED}"));
    let [a, b] = pair(&api, "fire");
    a.press(0, "granted");
    say(&large_packets(5500), &a, &b);
    finish(&a);

    let turns = record(&api, "fire");
    assert_eq!(summary(&turns, &["voice", "ended_by"]), ["recorded null", "recorded release"]);
    assert_eq!(turns[0]["until"], turns[1]["from"]);
    let samples: usize = turns.iter().map(|turn| play(&api, turn).samples.len()).sum();
    assert_eq!(samples, 5500 * 1600);
}

#[test]
fn in_a_call_without_floor_control_each_party_has_a_turn_for_as_long_as_it_stays() {
    let mut cluster = cluster(1, 2);
    let api = cluster.api();
    api.must("PUT", "private", json!({ "kind": "private", "floor": { "mode": "none" } }));
    let [a, b] = ["a", "b"].map(|name| join(&api, "private", name, Format::PCMU));
    let speeches = [1, 2].map(|seed| Speech::new(0.4, seed));
    say(&speeches[0].packets(), &a, &b);
    cluster.fail_over("private");
    say(&speeches[1].packets(), &b, &a);
    api.must("DELETE", "private/participants/a", "");
    api.must("DELETE", "private", "");

    let turns = record(&api, "private");
    assert_eq!(summary(&turns, &["mcptt_id", "ended_by"]), ["a left", "b call_ended"]);
    speeches.iter().zip(&turns).for_each(|(speech, turn)| speech.is_played_by(&api, turn));
}

#[test]
fn voice_without_the_floor_is_not_recorded() {
    let (_server, api) = host().serve(RECORDING);
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(0.4, 1));
    a.press(0, "granted");
    b.send_media(&Speech::new(0.1, 2).packets()[0]);
    say(&speech.packets(), &a, &b);
    let turns = found(&api, "");
    assert_eq!(summary(&turns, &["mcptt_id"]), ["a"]);
    speech.is_played_by(&api, &turns[0]);
}

#[test]
fn encrypted_voice_and_that_of_no_known_codec_are_not_stored_and_the_record_says_why() {
    let host = host();
    let (_server, api) = host.serve(RECORDING);
    let mut settings = still();
    settings["protected_media"] = true.into();
    api.must("PUT", "secret", settings);
    let secret = ["a", "b"].map(|name| join(&api, "secret", name, Format::PCMU));
    let vague = Peer::crew(&api, "vague", still());

    for (call, [a, b], why) in [("secret", secret, "encrypted"), ("vague", vague, "unknown_codec")]
    {
        Speech::new(0.4, 1).take_turn(&a, &b);
        let turns = record(&api, call);
        assert_eq!(summary(&turns, &["mcptt_id", "voice", "audio"]), [format!("a {why} null")]);
        let path = format!("/v1/recordings/{}/audio", turns[0]["recording"].as_str().unwrap());
        assert_eq!(api.send("GET", &path, "").0, 404);
    }
    assert_eq!(host.must("find kept -name *.voice"), "");
}

#[test]
fn without_the_flag_nothing_is_recorded_and_a_search_says_so() {
    let (_server, api) = host().serve("");
    let [a, b] = pair(&api, "fire");
    Speech::new(0.2, 1).take_turn(&a, &b);
    let nothing = json!({ "recordings": [], "next": null, "unanswered": [], "enabled": false });
    assert_eq!(page(&api, ""), nothing);
    assert_eq!(summary(&record(&api, "fire"), &["mcptt_id", "voice", "audio"]), ["a null null"]);
}
