//! SIP legs in a call that is merged into another.

use crate::*;

fn merge(site: &Site, into: &str) -> (u16, serde_json::Value) {
    site.api.send("PUT", &format!("/v1/calls/{CHAT}/merge"), json!({ "into": into }))
}

#[test]
fn an_emergency_is_declared_and_cancelled_by_re_invite() {
    let site = Site::new("");
    let mut chief = site.agent("chief").joined(CHAT);
    let [x] = Peer::crew(&site.api, "patch", still());
    merge(&site, "patch");
    x.press(255, "granted");
    for (floor, urgent, urgency) in [(PRESSED, true, "emergency"), (LISTENING, false, "normal")] {
        let body = chief.body(floor, &format!("<emergency-ind>{urgent}</emergency-ind>"));
        assert_eq!(chief.ask("INVITE", "", Some(body)).status(), 200);
        assert_eq!([CHAT, "patch"].map(|call| site.api.get(call)["urgency"].clone()), [urgency; 2]);
    }
    x.expect("revoke 4");
    x.release();
    chief.expect("granted");
}

#[test]
fn without_conversion_calls_that_share_a_floor_share_a_codec() {
    let site = Site::new("--max-converted-calls 0");
    let other = site.group("other", "", "");
    let [_a, mut b] = [site.agent("a").joined(CHAT), site.agent("b")];
    let pcma = Some(b.sdp_with("8"));
    b.begin(&other).ask("INVITE", "", pcma.clone());
    let (status, problem) = merge(&site, &other);
    assert!(status == 409 && problem["detail"].as_str().unwrap().contains("PCMA"), "{problem}");

    b.hang_up();
    eventually("its end", || site.api.status("PUT", &other, still()) == 201);
    assert_eq!(merge(&site, &other).0, 201);
    let refused = b.begin(&other).ask("INVITE", "", pcma);
    assert!(refused.verdict().starts_with("488 this call uses AMR-WB"), "{}", refused.0);
}

#[test]
fn without_conversion_the_codec_of_one_who_did_not_come_by_sip_counts_too() {
    let site = Site::new("--max-converted-calls 0");
    let other = site.group("other", "", "");
    site.api.must("PUT", &other, still());
    let pcma = Peer::new(site.host.ip, "b").body(json!({ "codec": "pcma" }));
    site.api.must("PUT", &format!("{other}/participants/b"), pcma);
    let mut a = site.agent("a").joined(CHAT);
    let (status, problem) = merge(&site, &other);
    assert!(status == 409 && problem["detail"].as_str().unwrap().contains("PCMA"), "{problem}");

    a.hang_up();
    eventually("its end", || site.api.status("PUT", CHAT, still()) == 201);
    assert_eq!(merge(&site, &other).0, 201);
    let pcmu = Some(a.sdp_with("0"));
    let refused = a.begin(CHAT).ask("INVITE", "", pcmu);
    assert!(refused.verdict().starts_with("488 this call uses PCMA"), "{}", refused.0);
}

#[test]
fn the_first_codec_on_either_side_of_a_merge_must_suit_the_other_side() {
    let (clear, encrypted) = (json!({}), json!({ "protected_media": true }));
    for (flags, settings, status, why) in [
        ("--max-converted-calls 0", &clear, 400, "conversion is turned off"),
        ("--max-converted-calls 1", &clear, 503, "calls with conversion, which is 1"),
        ("", &encrypted, 400, "encrypted voice cannot be converted"),
    ] {
        let site = Site::new(flags);
        let join = |call: &str, codec: &str| {
            let body = Peer::new(site.host.ip, codec).body(json!({ "codec": codec }));
            site.api.send("PUT", &format!("/v1/calls/{call}/participants/{codec}"), body)
        };
        let merge = |call: &str, into: &str| {
            site.api.send("PUT", &format!("/v1/calls/{call}/merge"), json!({ "into": into }))
        };
        for call in ["mixed", "a", "b", "c", "d", "e"] {
            site.api.must("PUT", call, settings.clone());
        }
        // It takes the only place, where there is one.
        for codec in ["pcmu", "pcma"] {
            join("mixed", codec);
        }

        for (call, into, first, second) in [("a", "b", "a", "b"), ("c", "d", "d", "c")] {
            assert_eq!((merge(call, into).0, join(first, "pcma").0), (201, 201));
            let (answer, problem) = join(second, "pcmu");
            let detail = problem["detail"].as_str().unwrap_or_default();
            assert!(answer == status && detail.ends_with(why), "{answer} {problem}");
            assert_eq!(join(second, "pcma").0, 201);
        }
        assert_eq!(join("e", "pcmu").0, 201);
        let (answer, problem) = merge("e", "b");
        assert!(answer == 409 && problem["detail"].as_str().unwrap().ends_with(why), "{problem}");
    }
}

#[test]
fn a_caller_needs_the_codec_of_an_encrypted_call_that_shares_its_floor() {
    let site = Site::new("--protect-media");
    for call in [CHAT, "other"] {
        site.api.must("PUT", call, json!({ "protected_media": true }));
    }
    let pcma = Peer::new(site.host.ip, "b").body(json!({ "codec": "pcma" }));
    site.api.must("PUT", "other/participants/b", pcma);
    assert_eq!(merge(&site, "other").0, 201);

    let mut a = site.agent("a");
    let [pcmu, pcma] = ["0", "8"].map(|format| Some(a.sdp_with(format)));
    let refused = a.begin(CHAT).ask("INVITE", "", pcmu);
    let why = "this call uses PCMA/8000, and encrypted voice cannot be converted";
    assert!(refused.status() == 488 && refused.verdict().contains(why), "{}", refused.0);
    assert_eq!(a.begin(CHAT).ask("INVITE", "", pcma).status(), 200);
}

#[test]
fn calls_that_could_not_hear_each_other_are_not_merged() {
    let amr = |number: u8, modes: &str| {
        format!("{number}\na=rtpmap:{number} AMR-WB/16000\na=fmtp:{number} mode-set={modes}")
    };
    for (flags, elements, audio, why) in [
        ("", "<protect-media/>", amr(96, "0,1"), "only one of the calls is encrypted"),
        ("--protect-media", "", amr(97, "0,1"), "payload types 96 and 97"),
        ("", "", amr(97, "8"), "no AMR mode in common"),
    ] {
        let site = Site::new(flags);
        let other = site.group("other", elements, "");
        let [mut a, mut b] = ["a", "b"].map(|name| site.agent(name));
        for (agent, group, audio) in [(&mut a, CHAT, amr(96, "0,1")), (&mut b, &other, audio)] {
            let offer = Some(agent.sdp_with(&audio));
            assert_eq!(agent.begin(group).ask("INVITE", "", offer).status(), 200);
        }
        let (status, problem) = merge(&site, &other);
        assert!(status == 409 && problem["detail"].as_str().unwrap().contains(why), "{problem}");
    }
}

#[test]
fn an_encrypted_call_and_a_clear_one_are_not_merged_whoever_is_in_them() {
    let site = Site::new("");
    site.api.must("PUT", CHAT, still());
    site.api.must("PUT", "secret", json!({ "protected_media": true }));
    let reverse = site.api.send("PUT", "/v1/calls/secret/merge", json!({ "into": CHAT }));
    for (status, problem) in [merge(&site, "secret"), reverse] {
        let detail = problem["detail"].as_str().unwrap_or_default();
        assert!(
            status == 409 && detail.contains("only one of the calls is encrypted"),
            "{problem}"
        );
    }
}
