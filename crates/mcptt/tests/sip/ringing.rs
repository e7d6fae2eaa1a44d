//! The floor starts when the caller is answered, and not while others ring.

use crate::*;

const PRIVATE: &str = "<session-type>private</session-type>";

#[test]
fn a_caller_hears_nothing_while_a_required_member_rings_and_then_has_the_floor() {
    let site = Site::new("");
    let elements = format!("{INVITES}<on-network-hang-timer>1</on-network-hang-timer>");
    let group = site.group("slow", &elements, "<on-network-required/>");
    let [mut a, mut b, mut c] = site.registered(["a", "b", "c"]);
    a.ring(&group, PRESSED, "");
    b.accept();
    b.expect("idle");
    b.press(0, "queued 1");
    pause(1200);
    assert_eq!((a.got(), &site.api.get(&group)["state"]), (vec![], &json!("initialising")));
    c.accept();
    assert!(a.outcome().floor().contains("mc_granted"));
    c.expect("taken sip:a@x");
}

#[test]
fn a_temporary_group_does_not_wait_for_a_plain_member() {
    let site = Site::new("");
    let group = site.group("patch", &format!("{INVITES}<on-network-temporary/>"), "");
    let [mut a, mut b, mut c] = site.registered(["a", "b", "c"]);
    a.ring(&group, PRESSED, "");
    b.accept();
    let ringing = c.receive("INVITE");
    c.reply(&ringing, 180, "", None);
    a.outcome();
    a.expect("granted");
}

#[test]
fn provisional_responses_are_reliable_in_both_directions() {
    let site = Site::new("");
    let [mut a, mut c] = site.registered(["a", "c"]);
    let body = a.body(LISTENING, PRIVATE);
    a.begin("sip:c@x").start("INVITE", "Require: 100rel\r\n", Some(body));
    let invite = c.receive("INVITE");
    c.reply(&invite, 183, "Require: 100rel\r\nRSeq: 7\r\n", Some(c.sdp(LISTENING)));
    let prack = c.confirm("PRACK");
    assert_eq!((prack.header("RAck"), prack.header("CSeq")), ("7 1 INVITE", "2 PRACK"));

    let ringing = a.wait(|it| it.status() == 180);
    assert_eq!(a.read().unwrap().0, ringing.0, "it is repeated");
    for (number, status) in [("0", 481), (ringing.header("RSeq"), 200)] {
        a.send_early(&ringing, "PRACK", &format!("RAck: {number} {}\r\n", ringing.header("CSeq")));
        assert_eq!(a.wait(|it| it.header("CSeq").ends_with("PRACK")).status(), status);
    }

    // Its answer came in the 183.
    c.reply(&invite, 200, "", None);
    assert_eq!(c.receive("ACK").header("CSeq"), "1 ACK");
    assert_eq!(a.outcome().status(), 200);
    talks(&a, &c);
}

#[test]
fn the_longest_duration_counts_from_the_answer_and_early_privacy_holds() {
    let site = Site::new("");
    let elements = format!("{INVITES}<on-network-maximum-duration>1</on-network-maximum-duration>");
    let group = site.group("brief", &elements, "");
    let [mut a, mut b] = site.registered(["a", "b"]);
    a.ring(&group, LISTENING, "");
    let invite = b.receive("INVITE");
    b.reply(&invite, 180, "Privacy: id\r\n", None);
    pause(2100);
    b.reply(&invite, 200, "", Some(b.sdp(LISTENING)));
    a.outcome();
    b.press(0, "granted");
    a.expect("taken ?");
    a.confirm("BYE");
}

#[test]
fn an_invite_that_expires_stops_ringing() {
    let site = Site::new("");
    let [mut a, mut b] = site.registered(["a", "b"]);
    let body = a.body(LISTENING, "");
    a.begin(CREW).start("INVITE", "Expires:\r\n 1\r\n", Some(body));
    let invite = b.receive("INVITE");
    b.reply(&invite, 180, "", None);
    assert_eq!(a.outcome().status(), 487);
    b.receive("CANCEL");
}
