//! Offers and answers that differ from our own radio's (RFC 3264, RFC 4867), and obeying them.

use crate::*;

const PCMA: &str = "8";
const URGENT: &str = "<emergency-ind>true</emergency-ind>";

fn amr(number: u8, modes: &str) -> String {
    let modes =
        if modes.is_empty() { "".into() } else { format!("\na=fmtp:{number} mode-set={modes}") };
    format!("{number}\na=rtpmap:{number} AMR-WB/16000{modes}")
}

fn offer(agent: &mut Agent, target: &str, audio: &str) -> Text {
    let body = agent.sdp_with(audio);
    agent.begin(target).ask("INVITE", "", Some(body))
}

/// Sends one packet of this payload type, whose first frame has this mode.
fn say(talker: &Peer, payload_type: u8, mode: u8) {
    let header = [0x80, payload_type, 0, 1, 0, 0, 0, 0, 0, 0, 0, 7];
    talker.send_media(&[&header[..], &[0xf0 | mode >> 1, mode << 7 | 0x40]].concat());
}

/// The payload type and the mode of the next packet.
fn hear(listener: &Peer) -> (u8, u8) {
    let packet = listener.hear_packet();
    (packet[1], (packet[12] & 7) << 1 | packet[13] >> 7)
}

#[test]
fn each_direction_has_its_own_payload_type() {
    let site = Site::new("");
    let [mut a, mut b] = site.registered(["a", "b"]);
    a.ring(CREW, LISTENING, "");
    let invite = b.receive("INVITE");
    b.reply(&invite, 200, "", Some(b.sdp_with(&amr(104, ""))));
    a.outcome();
    b.press(0, "granted");
    say(&b, 96, 2);
    assert_eq!(hear(&a), (96, 2));
    b.release();
    a.press(0, "granted");
    say(&a, 96, 2);
    assert_eq!(hear(&b), (104, 2));
}

#[test]
fn a_call_narrows_to_the_modes_that_all_have() {
    let site = Site::new("");
    let [mut a, mut b, mut c] = ["a", "b", "c"].map(|name| site.agent(name));
    offer(&mut a, CHAT, &amr(96, ""));
    assert_eq!(offer(&mut b, CHAT, &amr(97, "0, 1, 2")).after("a=fmtp:97 "), "mode-set=0,1,2");
    let again = a.receive("INVITE");
    assert_eq!(again.after("a=fmtp:96 "), "mode-set=0,1,2");
    a.reply(&again, 200, "", Some(a.sdp_with(&amr(96, "0,1,2"))));

    assert!(
        offer(&mut c, CHAT, &amr(96, "8"))
            .verdict()
            .starts_with("488 this call uses only the modes")
    );
    assert_eq!(offer(&mut c, CHAT, &amr(96, "")).after("a=fmtp:96 "), "mode-set=0,1,2");
    a.press(0, "granted");
    [8, 9, 2].into_iter().for_each(|mode| say(&a, 96, mode));
    assert_eq!(
        [hear(&b), hear(&b)],
        [(97, 9), (97, 2)],
        "comfort noise passes, and mode 8 does not"
    );
}

#[test]
fn an_invite_without_an_offer_gets_one_with_the_codec_of_those_who_answer() {
    let site = Site::new("");
    let [mut a, mut b] = site.registered(["a", "b"]);
    a.answer_in_ack = Some(a.sdp_with(PCMA));
    a.begin(CREW).start("INVITE", "", None);
    let invite = b.receive("INVITE");
    assert!(invite.after("m=audio ").ends_with("RTP/AVP 97 98 99 100 0 8"));
    b.reply(&invite, 200, "", Some(b.sdp_with(PCMA)));
    assert!(a.outcome().after("m=audio ").ends_with("RTP/AVP 8 97 98 99 100 0 101 102"));
    a.expect("idle");
    a.press(5, "granted 30s p5");
    say(&a, 8, 0);
    assert_eq!(hear(&b).0, 8);
}

#[test]
fn the_first_in_a_chat_call_settles_the_codec_in_its_ack_or_is_hung_up_on() {
    let site = Site::new("--max-converted-calls 0");
    let [mut a, mut b] = ["a", "b"].map(|name| site.agent(name));
    a.begin(CHAT).ask("INVITE", "", None);
    a.confirm("BYE");
    site.has_no_calls();
    a.answer_in_ack = Some(a.sdp_with(PCMA));
    a.begin(CHAT).ask("INVITE", "", None);
    a.expect("idle");
    assert!(b.dial(CHAT, "", "").verdict().starts_with("488 this call uses PCMA"));
}

#[test]
fn of_alternative_audio_lines_the_usable_one_is_taken() {
    let site = Site::new("");
    let [b, mut a] = [site.agent("b").joined(CHAT), site.agent("a")];
    let (kind, sdp) = a.sdp("MCPTT mc_priority = 3");
    let others =
        "m=audio 4000 RTP/SAVP 96\r\na=rtpmap:96 AMR-WB/16000\r\nm=audio 4002 RTP/AVP 8\r\nm=audio";
    let answer = a.begin(CHAT).ask("INVITE", "", Some((kind, sdp.replace("m=audio", others))));
    let lines: Vec<_> = answer.0.lines().filter(|line| line.starts_with("m=audio")).collect();
    assert_eq!(lines[..2], ["m=audio 0 RTP/SAVP 96", "m=audio 0 RTP/AVP 8"]);
    assert_eq!(answer.floor(), "mc_priority=3");
    a.peer.joined["media_addr"] =
        format!("{}:{}", site.host.ip, lines[2].split(' ').nth(1).unwrap()).into();
    talks(&a, &b);
}

#[test]
fn encrypted_voice_is_not_sent_to_one_for_whom_its_number_means_something_else() {
    let site = Site::new("--protect-media");
    let [_a, mut b] = [site.agent("a").joined(CHAT), site.agent("b")];
    let audio = "97 96\na=rtpmap:97 AMR-WB/16000\na=rtpmap:96 telephone-event/16000";
    assert!(
        offer(&mut b, CHAT, audio)
            .verdict()
            .starts_with("488 encrypted voice cannot be renumbered")
    );
}

#[test]
fn a_re_invite_lowers_and_raises_what_the_user_may_do() {
    let site = Site::new("");
    let [a, mut chief] = ["a", "chief"].map(|name| site.agent(name).joined(CHAT));
    a.press(0, "granted");
    for (floor, answer) in
        [("mc_queueing;mc_priority=3", "queued 1 p3"), ("mc_priority=3", "deny 1")]
    {
        assert_eq!(chief.ask("INVITE", "", Some(chief.sdp(floor))).floor(), floor);
        chief.press(255, answer);
    }
    let answer = chief.ask("INVITE", "Privacy: id\r\n", Some(chief.sdp(LISTENING)));
    assert_eq!(answer.floor(), "mc_queueing;mc_priority=250");
    chief.send(request(Some(255)));
    a.expect("revoke 4");
    a.release();
    a.expect("taken ?");
}

#[test]
fn an_invitee_s_privacy_is_kept() {
    let site = Site::new("");
    let [mut a, mut b] = site.registered(["a", "b"]);
    a.ring(CREW, LISTENING, "");
    let invite = b.receive("INVITE");
    b.reply(&invite, 200, "Privacy: header; id\r\n", Some(b.sdp(LISTENING)));
    a.outcome();
    b.press(0, "granted");
    a.expect("taken ?");
}

#[test]
fn joining_a_running_emergency_pre_empts_nobody() {
    let site = Site::new("");
    let [a, _b] = ["a", "b"].map(|name| site.agent(name).joined(CHAT));
    let mut chief = site.agent("chief");
    site.api.must("PUT", &format!("{CHAT}/urgency"), json!({ "urgency": "emergency" }));
    a.press(0, "granted");
    chief.dial(CHAT, PRESSED, URGENT);
    chief.expect("queued 1");
    assert_eq!(site.api.get(CHAT)["state"], "taken");
}

#[test]
fn a_functional_alias_must_be_the_user_s_own() {
    let site = Site::new("");
    for (user, alias, status) in [
        ("c", "pump", 200),
        ("c", "ladder", 403),
        ("a", "pump", 403),
        ("a", "chief", 403),
        ("a", "ladder", 200),
    ] {
        let elements =
            format!("<anyExt><functional-alias-URI>sip:{alias}@x</functional-alias-URI></anyExt>");
        assert_eq!(
            site.agent(user).dial(CHAT, "", &elements).status(),
            status,
            "{user} as {alias}"
        );
    }
}

#[test]
fn repeating_a_running_emergency_in_a_re_invite_pre_empts_nobody() {
    let site = Site::new("");
    let [a, mut chief] = ["a", "chief"].map(|name| site.agent(name).joined(CHAT));
    assert_eq!(chief.ask("INVITE", "", Some(chief.body(LISTENING, URGENT))).status(), 200);
    a.press(0, "granted");
    let answer = chief.ask("INVITE", "", Some(chief.body(PRESSED, URGENT)));
    assert!(!answer.floor().contains("mc_implicit_request"));
    assert_eq!(site.api.get(CHAT)["state"], "taken");
}

#[test]
fn floor_control_that_was_switched_off_comes_back() {
    let site = Site::new("");
    let [mut a, b] = ["a", "b"].map(|name| site.agent(name).joined(CHAT));
    let (kind, sdp) = a.sdp(LISTENING);
    let voice_only =
        format!("{}m=application 0 udp MCPTT\r\n", sdp.split("m=appl").next().unwrap());
    assert_eq!(a.ask("INVITE", "", Some((kind, voice_only))).status(), 200);
    assert_eq!(a.ask("INVITE", "", Some(a.sdp(LISTENING))).status(), 200);
    talks(&a, &b);
}

#[test]
fn an_answer_may_take_more_of_an_offer_than_the_last_did() {
    let site = Site::new("");
    let [a, mut b] = ["a", "b"].map(|name| site.agent(name).joined(CHAT));
    a.press(0, "granted");
    for (floor, answer) in [("mc_priority=3", "deny 1"), (LISTENING, "queued 1")] {
        b.answer_in_ack = Some(b.sdp(floor));
        b.ask("INVITE", "", None);
        b.ask("UPDATE", "", None);
        b.press(0, answer);
    }
}

#[test]
fn a_careless_or_unusable_first_line_spoils_no_offer() {
    let site = Site::new("");
    for (from, to) in [
        ("m=audio", "m=audio 9 RTP/AVP 0\r\nc=IN IP4 localhost\r\nm=audio"),
        ("m=audio", "m=audio 9 RTP/AVP 96\r\nc=IN IP6 ::1\r\na=rtpmap:96 AMR-WB/16000\r\nm=audio"),
        (" RTP/AVP ", "  RTP/AVP  "),
    ] {
        let mut a = site.agent("a");
        let (kind, sdp) = a.sdp(LISTENING);
        let answer = a.begin(CHAT).ask("INVITE", "", Some((kind, sdp.replace(from, to))));
        assert_eq!(answer.status(), 200, "{to}");
    }
}

#[test]
fn merged_calls_narrow_to_the_modes_that_both_have() {
    let site = Site::new("");
    let other = site.group("other", "", "");
    let [mut a, mut b] = ["a", "b"].map(|name| site.agent(name));
    offer(&mut a, CHAT, &amr(96, "0,1,2"));
    offer(&mut b, &other, &amr(97, ""));
    site.api.must("PUT", &format!("{CHAT}/merge"), json!({ "into": other }));
    assert_eq!(b.receive("INVITE").after("a=fmtp:97 "), "mode-set=0,1,2");
}
