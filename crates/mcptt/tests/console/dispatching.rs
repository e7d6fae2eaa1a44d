//! What a dispatcher sees of a call, and does to it.

use crate::*;

#[test]
fn a_dispatcher_clears_revokes_and_ends_by_keyboard_alone() {
    let host = host();
    let (_server, api) = host.serve("");
    api.must("PUT", "ambulance", still());
    let [a, _b, _c] = busy_call(&api, "fire");
    let mut browser = console(&host, &api, "");
    browser.shows(CALLS, "ambulance|fire");
    browser.press("/ ArrowDown ArrowDown Enter");
    browser.shows(TALKERS, "a");
    browser.shows(QUEUE, "b|c");
    browser.shows("#timeline .granted p", "a got the floor priority 0");
    let _late = Peer::join(&api, "fire", "d", json!({}));
    browser.shows(PARTICIPANTS, "a|b|c|d");

    let mut choose = |button: &str, question: &str, answer: &str| {
        eventually(button, || {
            browser.press("Tab");
            browser.text("button:focus") == button
        });
        browser.press("Enter");
        browser.shows("#question", question);
        browser.press(answer);
        browser.shows("#question", "");
    };
    choose("End call", "End fire?", "Enter");
    choose("Revoke", "Revoke a?", "Escape");
    assert_eq!(api.floor("fire"), "a | b c");
    choose("Clear queue", "Clear the queue of fire?", "Tab Enter");
    eventually("an empty queue", || api.floor("fire") == "a |");
    choose("Revoke", "Revoke a?", "Tab Enter");
    a.expect("revoke");
    choose("End call", "End fire?", "Tab Enter");

    browser.shows("#call-problem", "This call has ended, or never began.");
    assert_eq!(api.status("GET", "fire", ""), 404);
    browser.shows("#timeline .revoked p", "a was revoked by a dispatcher");
    browser.shows("#timeline li:first-child p", "The call ended");
    browser.press("Escape");
    browser.shows("#list:focus .id", "ambulance");
}

#[test]
fn a_click_opens_a_call_whose_talker_changes_while_the_button_is_down() {
    let host = host();
    let (_server, api) = host.serve("");
    let [a, _b] = Peer::crew(&api, "fire", still());
    let mut browser = console(&host, &api, "");
    browser.mouse("#rows .floor", &["mousePressed"]);
    a.press(0, "granted");
    browser.shows("#rows .floor", "a");
    browser.mouse("#rows .floor", &["mouseReleased"]);
    browser.shows(TALKERS, "a");
}

#[test]
fn a_narrow_dark_screen_shows_the_list_or_a_long_call_and_nothing_overflows() {
    let host = host();
    let (_server, api) = host.serve("");
    let call = "w".repeat(128);
    let _peers = busy_call(&api, &call);
    let _crowd: Vec<_> =
        (0..100).map(|n| Peer::join(&api, &call, &format!("{n:x>100}"), json!({}))).collect();
    let mut browser = console(&host, &api, "");
    let backgrounds = ["light", "dark"].map(|scheme| {
        browser.prefer(scheme);
        browser.eval("getComputedStyle(document.body).backgroundColor")
    });
    assert_ne!(backgrounds[0], backgrounds[1]);

    browser.resize(340, 640);
    browser.shows(CALLS, &call);
    assert_eq!(browser.eval(OVERFLOWS), false);
    browser.click("#rows .row");
    browser.shows(TALKERS, "a");
    browser.shows(CALLS, "");
    assert_eq!(browser.text("#participants li").split('|').count(), 100);
    browser.click("#more");
    browser.shows("#participants li:nth-child(103) p, #more", &format!("{:x>100}", 9));
    assert_eq!(browser.eval(OVERFLOWS), false);
    browser.click("#back");
    browser.shows(CALLS, &call);
}

#[test]
fn a_dispatcher_declares_an_emergency_patches_splits_and_removes() {
    let host = host();
    let (_server, api) = host.serve("");
    let [a, _b] = Peer::crew(&api, "fire", still());
    let [medic] = Peer::crew(&api, "ems", still());
    let mut browser = console(&host, &api, "#call=fire");

    confirm(&mut browser, "#declare", "Declare an emergency in fire?");
    browser.shows("#facts .urgent", "emergency");
    confirm(&mut browser, "#stand-down", "Cancel the emergency in fire?");
    assert_eq!(api.get("fire")["urgency"], "normal");

    submit(&mut browser, "#patch", "Patch fire into another call", &[("into", "nowhere")]);
    eventually("the refusal", || browser.text("#ask-problem").starts_with("The gateway says"));
    browser.click("#no");
    submit(&mut browser, "#patch", "Patch fire into another call", &[("into", "ems")]);
    browser.shows("#patched", "Patched into ems");
    a.press(0, "granted");
    a.say("across");
    assert_eq!(medic.hear(), "across");
    confirm(&mut browser, "#split", "Split fire off?");
    browser.shows("#patched", "");
    assert_eq!(api.get("fire")["merged_into"], Value::Null);

    a.release();
    api.must("PUT", "fire/merge", json!({ "into": "ems" }));
    medic.press(0, "granted");
    browser.shows(TALKERS, "a");
    browser.shows("#rows .floor", "a|patched");
    browser.visit(&api, "#call=ems");
    browser.shows("#patched", "fire is patched in Split");
    confirm(&mut browser, "#patched button", "Split fire off?");
    assert_eq!(api.get("fire")["merged_into"], Value::Null);

    browser.visit(&api, "#call=fire");
    browser.shows(PARTICIPANTS, "a|b");
    confirm(&mut browser, "#participants li:last-child button", "Remove b from the call?");
    browser.shows(PARTICIPANTS, "a");
}

#[test]
fn each_radio_shows_its_last_packet_and_its_loss_as_a_talker() {
    let host = host();
    let (_server, api) = host.serve("");
    let [a, _b] = Peer::crew(&api, "fire", still());
    a.press(0, "granted");
    for nth in (0..=9).filter(|nth| ![3, 6].contains(nth)) {
        a.send_media(&Format::PCMU.packet(0, 1, nth, &[0xff; 160]));
        pause(20);
    }
    let mut browser = console(&host, &api, "#call=fire");
    eventually("the loss", || {
        browser.text(".reception.poor").contains(" ago · 20.0% lost · jitter")
    });
    browser.shows("#participants li:last-child .reception", "No packet yet");
}

#[test]
fn an_alert_is_in_every_view_and_sounds_until_it_is_silenced_and_stays_until_it_is_cancelled() {
    let host = host();
    let (_server, api) = host.serve(radio::examples(&host));
    let mut browser =
        open_console(Browser::with_microphone(&host, &radio::speech()), &api, "#view=groups");
    browser.click("#people-tab");
    let mut radio = radio::radio(&host, &api, "engine7", radio::OPS);
    radio.click("#emergency");

    browser.shows(
        "#alerts strong, #alerts .place",
        "Emergency: Engine 7 in Operations|position unknown",
    );
    eventually("the alarm", || browser.take_tones().contains(&960));
    assert_eq!(browser.eval("document.title"), "⚠ EMERGENCY · mcptt");
    browser.click("#silence");
    browser.shows("#silence", "");
    browser.click("#alerts a:last-child");
    browser.shows("#title", "Operations");
    browser.shows(PARTICIPANTS, "Engine 7");
    browser.resize(340, 640);
    assert_eq!(browser.eval(OVERFLOWS), false);

    // Marks in a name cannot reach the words around it, and the newest alert is the first.
    let roster = "id,name,password,groups\nsip:z@fire.example,a\u{2069}\u{202e}b,example-z,zulu\n";
    assert!(api.send("POST", "/v1/roster", roster).0 < 300);
    let mut zulu = api.send("GET", "/v1/groups/sip:zulu@fire.example", "").1;
    zulu["members"][0]["may_alert"] = true.into();
    assert_eq!(api.send("PUT", "/v1/groups/sip:zulu@fire.example?replace=true", zulu).0, 200);
    radio.log_in(&api, "z", "example-z");
    radio.click("#emergency");
    let both = "2 alerts|Emergency: a\u{202e}b in zulu|Emergency: Engine 7 in Operations";
    browser.shows("#alert-count, #alerts strong", both);
    confirm(&mut browser, "#alert-list button", "Cancel the alert of a\u{202e}b?");
    browser.shows("#alert-count", "");

    confirm(&mut browser, "#alert-list button", "Cancel the alert of Engine 7?");
    browser.shows("#alerts", "");
    assert_eq!(api.send("GET", "/v1/alerts", "").1["alerts"], json!([]));
}
