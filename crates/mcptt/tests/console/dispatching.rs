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
    browser.shows("#participants li", "a|b|c|d");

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
    let overflows = "[...document.querySelectorAll('html, .panel')]
        .some(it => it.scrollWidth > it.clientWidth)";
    browser.shows(CALLS, &call);
    assert_eq!(browser.eval(overflows), false);
    browser.click("#rows .row");
    browser.shows(TALKERS, "a");
    browser.shows(CALLS, "");
    assert_eq!(browser.text("#participants li").split('|').count(), 100);
    browser.click("#more");
    browser.shows("#participants li:nth-child(103), #more", &format!("{:x>100}", 9));
    assert_eq!(browser.eval(overflows), false);
    browser.click("#back");
    browser.shows(CALLS, &call);
}
