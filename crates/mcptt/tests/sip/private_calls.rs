//! Private and ambient listening calls.

use crate::*;

const PRIVATE: &str = "<session-type>private</session-type>";

#[test]
fn a_private_call_rings_has_floor_control_and_ends_with_either_party() {
    let site = Site::new("");
    let [mut a, mut c] = site.registered(["a", "c"]);
    a.ring("sip:c@x", LISTENING, PRIVATE);
    let invite = c.receive("INVITE");
    assert!(invite.header("From").starts_with("<sip:a@x>"));
    c.reply(&invite, 180, "", None);
    a.wait(|it| it.status() == 180);
    c.reply(&invite, 200, "", Some(c.sdp(LISTENING)));
    assert_eq!(a.outcome().status(), 200);
    talks(&c, &a);
    c.hang_up();
    a.confirm("BYE");
    site.has_no_calls();
}

#[test]
fn without_floor_control_both_parties_talk() {
    let site = Site::new("");
    let [mut a, mut c] = site.registered(["a", "c"]);
    a.headers += "Privacy: id\r\n";
    a.ring("sip:c@x", "mc_no_floor_ctrl;mc_queueing", PRIVATE);
    let invite = c.accept();
    assert!(!invite.0.contains("m=application") && !invite.0.contains("sip:a@x"), "{}", invite.0);
    assert_eq!(a.outcome().floor(), "mc_no_floor_ctrl");
    a.say("one");
    c.say("two");
    assert_eq!([c.hear(), a.hear()], ["one", "two"]);
}

#[test]
fn the_caller_learns_why_the_callee_did_not_come() {
    let site = Site::new("");
    let [mut a, mut c] = site.registered(["a", "c"]);
    assert_eq!(a.dial("sip:nobody@x", PRESSED, PRIVATE).status(), 404);
    assert_eq!(a.dial("sip:b@x", PRESSED, PRIVATE).status(), 480);
    a.ring("sip:c@x", PRESSED, PRIVATE);
    let invite = c.receive("INVITE");
    c.reply(&invite, 603, "", None);
    assert_eq!(a.outcome().status(), 603);
    site.has_no_calls();
}

#[test]
fn in_ambient_listening_the_callee_talks_and_the_listener_may_not() {
    let site = Site::new("");
    let [mut chief, mut c] = site.registered(["chief", "c"]);
    let elements = "<session-type>ambient-listening</session-type>\
                    <anyExt><ambient-listening-type>remote-init</ambient-listening-type></anyExt>";
    chief.ring("sip:c@x", LISTENING, elements);
    let invite = c.accept();
    assert_eq!(
        (invite.element("ambient-listening-type"), invite.header("Priv-Answer-Mode")),
        ("remote-init", "Auto")
    );
    assert_eq!(chief.outcome().status(), 200);
    c.expect("granted");
    c.say("the room");
    assert_eq!(chief.hear(), "the room");
    chief.press(0, "deny 5");
}

#[test]
fn a_bye_before_the_answer_stops_the_ringing_and_nobody_can_ask_for_an_open_microphone() {
    let site = Site::new("");
    let [mut a, mut c] = site.registered(["a", "c"]);
    a.headers += "Answer-Mode: Auto\r\n";
    a.ring("sip:c@x", "mc_no_floor_ctrl", PRIVATE);
    let invite = c.receive("INVITE");
    assert_eq!(invite.header("Answer-Mode"), "Manual");
    c.reply(&invite, 180, "", None);
    let ringing = a.wait(|it| it.status() == 180);
    let bye = a.compose("BYE", "", None);
    a.transmit(&bye.replace("To: <sip:c@x>", &format!("To: {}", ringing.header("To"))));
    assert_eq!(a.outcome().status(), 487);
    c.confirm("CANCEL");
    site.has_no_calls();
}
