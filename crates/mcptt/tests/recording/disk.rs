//! Disks that are full or stuck, and making room on them.

use std::fs;
use std::path::PathBuf;

use crate::*;

/// Has the talker begin its recording, deletes that, and returns the path that the server will open again.
fn take_away_voice_file(host: &Host, api: &Api, [talker, listener]: [&Peer; 2]) -> PathBuf {
    say(&large_packets(1), talker, listener);
    eventually("its file", || found(api, "")[0]["audio"].is_string());
    let file = voice_file(&host.path("kept"), &found(api, "")[0]);
    fs::remove_file(&file).unwrap();
    file
}

/// A turn of `packets` large packets, in a call of its own.
fn large_turn(api: &Api, call: &str, urgency: &str, packets: usize) {
    let [a, b] = pair(api, call);
    api.must("PUT", &format!("{call}/urgency"), json!({ "urgency": urgency }));
    a.press(0, "granted");
    say(&large_packets(packets), &a, &b);
    finish(&a);
}

#[test]
fn a_directory_that_cannot_be_made_stops_the_start_and_names_the_flag() {
    let host = host();
    host.write("file", "");
    let line = format!("mcptt serve --http {} --media-ip {}", host.at(8380), host.ip);
    let (started, said) = host.finish(&format!("{line} --recordings file/kept"));
    assert!(!started && said.contains("--recordings file/kept"), "{said}");
}

#[test]
fn a_stuck_disk_costs_recordings_and_no_live_voice() {
    let host = host();
    let (_server, api) = host.serve(&format!("{RECORDING} {UNPOLICED}"));
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(0.4, 1));
    a.press(0, "granted");
    // Opening a pipe waits until someone reads it.
    let pipe = take_away_voice_file(&host, &api, [&a, &b]);
    host.must(&format!("mkfifo {}", pipe.display()));
    say(&speech.packets(), &a, &b);
    finish(&a);

    speech.take_turn(&b, &a);
    let waiting = found(&api, "user=b");
    assert_eq!(summary(&waiting, &["voice", "audio"]), ["recorded null"]);

    a.press(0, "granted");
    let packets = large_packets(1000);
    eventually("a drop", || {
        say(&packets, &a, &b);
        dropped(&api) > 0.0
    });
    finish(&a);
    assert_eq!(found(&api, "")[0]["voice"], "dropped");

    let _reader = fs::File::open(&pipe).unwrap();
    eventually("what had waited", || found(&api, "user=b")[0]["audio"].is_string());
    speech.is_played_by(&api, &found(&api, "user=b")[0]);
}

#[test]
fn a_write_that_fails_marks_its_turn_and_no_other() {
    let host = host();
    let (server, api) = host.serve(RECORDING);
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(0.4, 1));
    a.press(0, "granted");
    fs::create_dir(take_away_voice_file(&host, &api, [&a, &b])).unwrap();
    say(&speech.packets(), &a, &b);
    finish(&a);
    speech.take_turn(&b, &a);

    let turns = record(&api, "fire");
    assert_eq!(summary(&turns, &["mcptt_id", "voice"]), ["a dropped", "b recorded"]);
    assert_eq!(dropped(&api), 1.0);
    speech.is_played_by(&api, &turns[1]);
    server.says("recordings cannot be written");
}

#[test]
#[ignore = "tests/run gives it a namespace, in which it may mount"]
fn in_a_namespace_a_full_disk_drops_recordings_until_there_is_room_again() {
    let host = host();
    host.must("ip link set lo up");
    let (_disk, small) = host.small_disk("1m");
    let flags = format!("--recordings {small}/kept");
    let (server, api) = host.serve(&flags);
    let ([a, b], speech) = (pair(&api, "fire"), Speech::new(2.0, 1));
    let packets = speech.packets();

    a.press(0, "granted");
    say(&packets[..25], &a, &b);
    assert_eq!(found(&api, "")[0]["voice"], "recorded");
    fs::write(format!("{small}/filler"), vec![1; 1 << 20]).unwrap_err();
    say(&packets[25..], &a, &b);
    finish(&a);
    // Another call's index is in a file of its own, for which there is no room either.
    let [c, d] = pair(&api, "flood");
    speech.take_turn(&c, &d);
    assert_eq!(summary(&found(&api, ""), &["call", "voice"]), ["flood dropped", "fire dropped"]);
    assert_eq!(dropped(&api), 2.0);
    server.says("No space left");

    fs::remove_file(format!("{small}/filler")).unwrap();
    speech.take_turn(&b, &a);
    let turns = found(&api, "");
    drop(server);
    let (_server, api) = host.serve(&flags);
    assert_eq!(found(&api, ""), turns);
    speech.is_played_by(&api, &turns[0]);
    assert_eq!(turns[1]["audio"], Value::Null);
    let start = play(&api, &turns[2]);
    assert!(start.seconds() >= 0.5 && speech.sound().samples.starts_with(&start.samples));
}

#[test]
fn the_oldest_voice_is_deleted_to_stay_within_the_size_and_its_turn_says_so() {
    let host = host();
    let (_server, api) = host.serve(&format!("{RECORDING} --recordings-mib 1 {UNPOLICED}"));
    let [a, b] = pair(&api, "fire");
    for _ in 0..3 {
        a.press(0, "granted");
        say(&large_packets(250), &a, &b);
        finish(&a);
    }
    eventually("a deletion", || record(&api, "fire")[0]["voice"] == "deleted");
    let turns = record(&api, "fire");
    assert_eq!(summary(&turns, &["voice"]), ["deleted", "recorded", "recorded"]);
    assert_eq!((&turns[0]["audio"], play(&api, &turns[2]).seconds()), (&Value::Null, 50.0));
    eventually("the gauge", || (8e5..1e6).contains(&api.metric("mcptt_recordings_bytes")));
}

#[test]
fn emergencies_are_deleted_last_also_when_they_are_encrypted() {
    let host = host();
    let flags = format!("{RECORDING} --recordings-mib 1 {UNPOLICED}");
    let _server = host.run(&format!(
        "MCPTT_DATA_SECRET=one mcptt serve --http {} --media-ip {} {flags}",
        host.at(8380),
        host.ip
    ));
    let api = Api::new(host.at(8380)).ready();
    let comes_to = |voices: &[&str]| {
        eventually(&voices.join(" "), || {
            summary(&found(&api, ""), &["voice"]).iter().rev().eq(voices)
        });
    };
    large_turn(&api, "first", "emergency", 250);
    large_turn(&api, "second", "imminent_peril", 250);
    large_turn(&api, "third", "normal", 150);
    comes_to(&["recorded", "recorded", "deleted"]);
    large_turn(&api, "fourth", "emergency", 250);
    comes_to(&["recorded", "deleted", "deleted", "recorded"]);
    large_turn(&api, "fifth", "emergency", 250);
    eventually("the oldest emergency goes", || found(&api, "call=first")[0]["voice"] == "deleted");
    assert_eq!(play(&api, &found(&api, "call=fourth")[0]).seconds(), 50.0);
}

#[test]
#[ignore = "tests/run gives it a namespace, in which it may mount"]
fn in_a_namespace_ordinary_recordings_make_room_on_a_full_disk_for_an_emergency_alone() {
    let host = host();
    host.must("ip link set lo up");
    let (_disk, small) = host.small_disk("2m");
    let (_server, api) = host.serve(&format!("--recordings {small}/kept {UNPOLICED}"));
    let voices = || summary(&found(&api, ""), &["call", "voice"]);
    large_turn(&api, "old", "normal", 250);
    large_turn(&api, "newer", "normal", 250);
    assert_eq!(voices(), ["newer recorded", "old recorded"]);
    fs::write(format!("{small}/filler"), vec![1; 2 << 20]).unwrap_err();

    large_turn(&api, "chat", "normal", 50);
    assert_eq!(voices(), ["chat dropped", "newer recorded", "old recorded"]);
    large_turn(&api, "mayday", "emergency", 50);
    assert_eq!(voices(), ["mayday recorded", "chat dropped", "newer recorded", "old deleted"]);
    assert_eq!(play(&api, &found(&api, "")[0]).seconds(), 10.0);
}

#[test]
fn a_turn_its_index_and_their_directory_are_synced() {
    let host = host();
    let (server, api) = host.serve(RECORDING);
    let trace = host.run(&format!("strace -f -y -e trace=fsync -p {}", server.id()));
    trace.says("attached");
    let [a, b] = pair(&api, "fire");
    Speech::new(0.4, 1).take_turn(&a, &b);
    let voice = voice_file(&host.path("kept"), &found(&api, "")[0]);
    for path in [&*voice, &voice.with_file_name("index-28.jsonl"), voice.parent().unwrap()] {
        trace.says(&format!("<{}>", path.display()));
    }
}

#[test]
fn old_hours_are_deleted_and_files_that_are_not_recordings_stay() {
    let host = host();
    let files = ["2020-01-01T00/1.voice", "2020-01-01T01/notes.txt", "2999-01-01T00/2.voice"];
    let files = files.map(|name| host.path("kept").join(name));
    for file in &files {
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, "x").unwrap();
    }
    let (_server, api) = host.serve(&format!("{RECORDING} --recordings-days 30"));
    eventually("a sweep", || api.metric("mcptt_recordings_bytes") > 0.0);
    assert_eq!(files.map(|file| file.exists()), [false, true, true]);
    assert!(!host.path("kept/2020-01-01T00").exists());
}
