//! `mcptt decode`.

use mcptt_wire::{Body, Ssrc, Taken};

use crate::*;

const REVOKE: &str = "86cc0004 00000001 4d435054 02020004 0d029000";
const DENY: &str = "93cc0003 00000001 4d435054 02020004";

#[test]
fn a_cause_is_named_as_its_message_means_it() {
    let output = host().must(&format!("mcptt decode {REVOKE} {DENY}"));
    let revoke = ["Floor Revoke:", "Reject Cause #4 (pre-empted)", "Indicator normal, emergency"];
    has(&output, &revoke);
    has(&output, &["Floor Deny:", "19, asks for a Floor Ack", "#4 (too soon after a revoke)"]);
}

#[test]
fn octets_are_taken_however_they_are_written() {
    let host = host();
    let expected = host.must(&format!("mcptt decode {REVOKE}"));
    let octets = hex::decode(REVOKE.replace(' ', "")).unwrap();
    let spelt = |each: fn(&u8) -> String| octets.iter().map(each).collect::<String>();
    for text in [
        spelt(|it| format!("{it:02X}:")),
        spelt(|it| format!("{it:#x}, ")),
        spelt(|it| format!("\\x{it:02x}")),
        format!("0x{}", hex::encode(&octets)),
    ] {
        assert_eq!(host.must(&format!("mcptt decode {text}")), expected, "{text}");
    }
    let mut piped = script(&host, "pipe.sh", &format!("printf '{REVOKE}\\r\\n' | \"$1\" decode"));
    assert!(piped.exit().success() && piped.output() == expected);
}

#[test]
fn fields_that_the_server_skips_or_renumbers_are_shown() {
    let output = host().must("mcptt decode 80cc0005 00000001 4d435054 6303aabb cc000000 66020700");
    has(&output, &["Field 99 unknown", "6303aabbcc", "Priority 7 (as Release 13's field 102)"]);
}

#[test]
fn text_in_a_message_cannot_command_the_terminal() {
    let taken = Taken { granted_party: Some("a\x1b[2J\u{9b}\nb".into()), ..Taken::default() };
    let datagram = mcptt_wire::Message::from(Body::Taken(taken.into())).encode(Ssrc(1)).unwrap();
    let output = host().must(&format!("mcptt decode {}", hex::encode(datagram)));
    has(&output, &["Identity a\\u001b[2J\\u009b\\u000ab\n"]);
}

#[test]
fn bad_input_is_told_what_is_wrong() {
    let host = host();
    for (text, answer) in [
        ("", "no octets"),
        ("80cg", "'g' in octet 2"),
        ("80 c", "octet 2 has one digit"),
        ("80000001", "not an RTCP packet"),
        ("80cc0009 00000001", "promises 40 octets, but there are only 8"),
        ("80c90001 00000001", "no floor message"),
        ("80cc0002 00000001 01020304", "SRTCP"),
        ("81cc0002 00000001 4d435054", "Duration field is missing"),
        ("80cc0003 00000001 4d435054 06ff6162", "cut short"),
        ("8ccc0002 00000001 4d435054", "unknown subtype 12"),
    ] {
        has(&refusal(&host, &format!("mcptt decode {text}")), &[answer]);
    }
}
