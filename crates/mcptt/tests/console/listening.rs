//! A dispatcher listens, talks and replays.

use crate::radio::{OPS, RESCUE, examples, speech};
use crate::*;

/// A G.711 radio with this user's name.
fn handset(api: &Api, call: &str, user: &str) -> Peer {
    let id = format!("sip:{user}@fire.example");
    Peer::join(api, call, user, json!({ "mcptt_id": id, "codec": "pcmu", "payload_type": 0 }))
}

/// Each talker says its own note, all at once.
fn hum(talkers: &[(&Peer, f32)], seconds: f32) {
    let note = |hz| Format::PCMU.encode(&Sound::tone(8000, seconds, hz));
    let notes: Vec<_> = talkers.iter().map(|(talker, hz)| (talker, note(*hz))).collect();
    for nth in 0..(seconds * 50.0) as usize {
        for (ssrc, (talker, frames)) in (1..).zip(&notes) {
            talker.send_media(&Format::PCMU.packet(0, ssrc, nth, &frames[nth]));
        }
        pause(19);
    }
}

#[test]
fn a_dispatcher_hears_two_groups_at_once_and_talks_to_the_chosen_one() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let mut browser = open_console(Browser::with_microphone(&host, &speech()), &api, "");
    for (group, listed) in [(OPS, "Operations"), (RESCUE, "Operations|Rope rescue")] {
        browser.visit(&api, &format!("#view=groups&group={group}"));
        eventually("the group", || listed.ends_with(&browser.text("#group-title")));
        browser.click("#group-listen");
        browser.shows(".channel.idle a", listed);
    }
    let (engine, medic) = (handset(&api, OPS, "engine7"), handset(&api, RESCUE, "medic2"));
    browser.shows("#members li:has(.good) a", "Medic 2");

    engine.press(0, "granted");
    medic.press(0, "granted");
    browser.shows(".channel.hearing a", "Operations|Rope rescue");
    browser.take_recording("speaker");
    hum(&[(&engine, 500.0), (&medic, 1500.0)], 3.0);
    let heard = browser.take_recording("speaker").sound;
    assert!(heard.seconds_of(500.0) > 1.5 && heard.seconds_of(1500.0) > 1.5);
    engine.release();
    medic.release();

    browser.click(".channel:first-child button");
    browser.shows("#talk-to", "Operations");
    browser.hold_space(true);
    browser.shows(".channel.talking", "Operations You are talking Talk here Leave");
    let payloads: Vec<_> = (0..125).map(|_| engine.hear_packet()[12..].to_vec()).collect();
    assert!(Format::PCMU.decode(&payloads).seconds_like(&speech()) > 1.1);
    assert_eq!(api.get(RESCUE)["state"], "idle");
    browser.hold_space(false);

    browser.resize(340, 640);
    assert_eq!(browser.eval(OVERFLOWS), false);
    browser.click(".channel:first-child button:last-child");
    browser.shows("#talk:disabled", "Hold to talk");
    eventually("it has left", || radio::participants(&api, OPS).len() == 1);
}

#[test]
fn a_dispatcher_who_listens_to_both_sides_of_a_patch_does_not_hear_itself() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let mut browser = open_console(Browser::with_microphone(&host, &speech()), &api, "");
    for (group, listed) in [(OPS, "Operations"), (RESCUE, "Operations|Rope rescue")] {
        api.must("PUT", group, "");
        browser.visit(&api, &format!("#call={group}"));
        eventually("the call", || listed.ends_with(&browser.text("#title")));
        browser.click("#listen");
        browser.shows(".channel.idle a", listed);
    }
    let engine = handset(&api, OPS, "engine7");
    let title = "Patch Rope rescue into another call";
    submit(&mut browser, "#patch", title, &[("into", "operations")]);
    browser.shows("#patched", "Patched into Operations");

    // The space bar talks, whichever button was clicked last.
    browser.click("#record");
    browser.hold_space(true);
    browser.shows(".channel.hearing a", "Operations");
    browser.take_recording("speaker");
    let payloads: Vec<_> = (0..125).map(|_| engine.hear_packet()[12..].to_vec()).collect();
    assert!(Format::PCMU.decode(&payloads).seconds_like(&speech()) > 1.1);
    assert_eq!(browser.take_recording("speaker").sound.seconds_like(&speech()), 0.0);
    browser.hold_space(false);

    browser.resize(340, 480);
    browser.click("#back");
    browser.shows("#count", "2 calls");
    assert!(browser.eval("document.getElementById('list').clientHeight").as_u64() > Some(130));
}

#[test]
fn a_turn_is_replayed_from_the_timeline_and_found_after_its_call_has_ended() {
    let host = host();
    let (_server, api) = host.serve(&format!("{} --recordings tapes", examples(&host)));
    api.must("PUT", OPS, "");
    let peers = ["engine7", "medic2"].map(|user| handset(&api, OPS, user));
    let mut browser = console(&host, &api, &format!("#call={OPS}"));
    for (peer, hz) in peers.iter().zip([500.0, 1500.0]) {
        peer.press(0, "granted");
        hum(&[(peer, hz)], 1.0);
        peer.release();
        eventually("silence", || api.get(OPS)["state"] == "idle");
    }

    browser.shows("#timeline li:has(button) bdi", "Medic 2|Engine 7");
    browser.click("#timeline button");
    eventually("its title", || browser.text("#playing").starts_with("Medic 2 in Operations, "));
    eventually("it plays to its end", || {
        browser.eval("document.getElementById('audio').ended") == true
    });

    api.must("DELETE", OPS, "");
    browser.visit(&api, "#view=people&user=sip:engine7@fire.example");
    browser.click("#user-recordings");
    browser.shows("#turns p > :first-child", "Engine 7 in Operations");
    browser.click("#turns button");
    eventually("its title", || browser.text("#playing").starts_with("Engine 7"));
    browser.click("#save-wav");
    let saved = || {
        let mut files = std::fs::read_dir(host.path("")).unwrap().map(|it| it.unwrap().path());
        files.find(|it| it.to_string_lossy().ends_with("_sip_engine7@fire_example.wav"))
    };
    eventually("the file", || saved().is_some_and(|file| is_downloaded(&file)));
    let sound = Sound::from_wav(&std::fs::read(saved().unwrap()).unwrap());
    assert!(sound.seconds_of(500.0) > 0.7 && sound.seconds_of(1500.0) == 0.0);

    browser.visit(&api, "#view=recordings&group=ops&user=medic%202");
    browser.shows("#turns p > :first-child", "Medic 2 in Operations");
    browser.eval("document.getElementById('find-until').value = '2001-01-01T00:00'");
    browser.click("#find button");
    browser.shows("#turns li, #recordings-problem", "");
}
