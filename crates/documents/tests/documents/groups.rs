//! Group documents.

use std::time::Duration;

use mcptt_floor::{CallKind, Mode, OnInactivity, Settings, Setup};

use crate::*;

#[test]
fn a_silent_document_is_a_chat_group_with_unconfirmed_setup() {
    let silent = group("");
    let mut settings = Settings::default();
    (settings.kind, settings.setup) = (CallKind::Chat, Setup::Unconfirmed);
    assert_eq!(silent.settings, settings);
    assert_eq!((silent.protect_media, silent.protect_floor, silent.disabled), (None, None, false));
    let zeros = "<g:on-network-max-participant-count>0</g:on-network-max-participant-count>\
                 <g:on-network-maximum-duration>PT0S</g:on-network-maximum-duration>";
    assert_eq!(group(zeros), silent);
}

#[test]
fn every_setting_is_read() {
    let full = group(
        "<display-name xml:lang='en'>Fire\n   ground</display-name><display-name xml:lang='de'>Einsatz</display-name>
         <g:on-network-invite-members>True</g:on-network-invite-members>
         <g:on-network-hang-timer>7</g:on-network-hang-timer>
         <g:on-network-maximum-duration>P1DT2H</g:on-network-maximum-duration>
         <g:on-network-max-participant-count>9</g:on-network-max-participant-count>
         <g:num-levels-priority-hierarchy>256</g:num-levels-priority-hierarchy>
         <g:on-network-temporary><g:constituent-MCPTT-group-IDs/></g:on-network-temporary>
         <g:protect-media>1</g:protect-media><g:protect-floor-control-signalling>false</g:protect-floor-control-signalling>
         <g:multi-talker-control/><our:dual-floor>false</our:dual-floor>
         <our:max-talkers>4</our:max-talkers><our:queue-depth>0</our:queue-depth>
         <our:preemptive-priority>99</our:preemptive-priority>
         <our:talk-time-limit>PT1M0.5S</our:talk-time-limit><our:setup>unconfirmed</our:setup>
         <list><list><entry uri='tel:+1-555'><display-name>Zoë</display-name><g:user-priority>7</g:user-priority>
           <g:participant-type>dispatcher</g:participant-type><g:on-network-required/>
           <g:on-network-recvonly>false</g:on-network-recvonly><g:multi-talker-allowed/></entry></list></list>",
    );
    let mut it = Settings::default();
    (it.on_inactivity, it.mode, it.temporary) = (OnInactivity::Release, Mode::MultiTalker, true);
    (it.max_talkers, it.queue_depth, it.preemptive_priority) = (4, 0, 99);
    (it.timers.t4, it.timers.t2) = (Duration::from_secs(7), Duration::from_millis(60_500));
    assert_eq!(full.settings, it);
    assert_eq!(
        (full.name.as_deref(), full.max_duration),
        (Some("Fire ground"), Some(Duration::from_secs(26 * 3600)))
    );
    assert_eq!((full.max_participants, full.priority_levels), (Some(9), Some(255)));
    assert_eq!((full.protect_media, full.protect_floor), (Some(true), Some(false)));
    let it = Member {
        may_see_participants: true,
        name: Some("Zoë".into()),
        priority: Some(7),
        participant_type: Some("dispatcher".into()),
        required: true,
        multi_talker: true,
        may_initiate: true,
        may_join: true,
        ..Member::default()
    };
    assert_eq!(full.members, [(id("tel:+1555"), it)].into());
    assert_eq!(group("<g:mcptt-on-network-audio-cut-in/>").settings.mode, Mode::AudioCutIn);
    assert_eq!(group("<our:dual-floor/>").settings.mode, Mode::Dual);
}

#[test]
fn a_bad_value_is_named_with_its_line() {
    let holding = |name: &str, value: &str| refusal(&format!("<{name}>{value}</{name}>"));
    for time in ["P", "PT", "PT5", "P5S", "PT1S1M", "-PT5S", "-5", "1e3", "NaN", "1,5", ""] {
        let why = "line 2: on-network-hang-timer: must be seconds, or a duration like PT30S";
        assert_eq!(holding("g:on-network-hang-timer", time), why, "{time}");
    }
    let entries = |count| (0..count).map(|n| format!("<entry uri='tel:{n}'/>")).collect::<String>();
    for (error, why) in [
        (holding("g:on-network-max-participant-count", "-2"), "at least 0"),
        (holding("our:talk-time-limit", "0"), "at least 10 ms"),
        (holding("our:max-talkers", "33"), "from 1 to 32"),
        (holding("our:queue-depth", "254"), "from 0 to 253"),
        (holding("our:setup", "early"), "confirmed or unconfirmed"),
        (holding("our:queue-length", "1"), "has only dual-floor"),
        (holding("g:on-network-disabled", "no"), "true or false"),
        (refusal("<g:protect-media/><g:protect-media/>"), "is given twice"),
        (refusal("<g:multi-talker-control/><our:dual-floor/>"), "with multi-talker-control"),
        (holding("list", "<entry uri='engine7'/>"), "uri must be a sip:"),
        (
            holding("list", "<entry uri='sip:a@x'/><entry uri='sips:a@X'/>"),
            "sip:a@x is listed twice",
        ),
        (holding("list", "<external anchor='other'/>"), "not fetched"),
        (holding("list", &entries(10_001)), "at most 10000"),
        (holding("cp:ruleset", &"<cp:rule/>".repeat(2001)), "at most 2000"),
    ] {
        assert!(error.starts_with("line 2: ") && error.contains(why), "{error}");
    }
    assert_eq!(group(&format!("<list>{}</list>", entries(10_000))).members.len(), 10_000);
    let long = document("").replace("sip:g@x", &format!("sip:{}@x", "g".repeat(123)));
    assert!(Group::parse(long.as_bytes()).unwrap_err().reason().contains("at most 128 bytes"));
}

#[test]
fn rules_decide_who_may_initiate_join_and_raise_an_alarm() {
    let rights = |rules: &[(&str, &str)]| {
        let rule = |(conditions, actions): &(&str, &str)| {
            format!(
                "<cp:rule><cp:conditions>{conditions}</cp:conditions><cp:actions>{actions}</cp:actions></cp:rule>"
            )
        };
        let members =
            "<list><entry uri='sip:a@x'/><entry uri='sip:b@x'/><entry uri='sip:c@y'/></list>";
        let rules: String = rules.iter().map(rule).collect();
        let letters = |it: &Member| {
            let all = [it.may_initiate, it.may_join, it.may_emergency, it.may_imminent_peril];
            "ijep".chars().zip(all).filter_map(|(letter, may)| may.then_some(letter)).collect()
        };
        let members = group(&format!("{members}<cp:ruleset>{rules}</cp:ruleset>")).members;
        members.values().map(letters).collect::<Vec<String>>().join(" ")
    };
    let emergency = "<g:allow-MCPTT-emergency-call>true</g:allow-MCPTT-emergency-call>";
    let only_a = "<cp:identity><cp:one id='SIP:a@X'/></cp:identity>";
    assert_eq!(rights(&[]), "ij ij ij");
    for (conditions, expected) in [
        ("", "ije ije ije"),
        ("<is-list-member/>", "ije ije ije"),
        (only_a, "ije ij ij"),
        ("<cp:identity><cp:many domain='Y'/></cp:identity>", "ij ij ije"),
        (
            "<cp:identity><cp:many><cp:except id='sip:a@x'/><cp:except domain='y'/></cp:many></cp:identity>",
            "ij ije ij",
        ),
        ("<is-list-member/><cp:validity/>", "ij ij ij"),
        ("<v:is-list-member/>", "ij ij ij"),
    ] {
        assert_eq!(rights(&[(conditions, emergency)]), expected, "{conditions}");
    }
    let forbid = "<allow-initiate-conference>false</allow-initiate-conference><join-handling>block</join-handling>";
    let permit =
        "<allow-initiate-conference>true</allow-initiate-conference><g:allow-imminent-peril-call/>";
    assert_eq!(rights(&[(only_a, permit), ("", forbid)]), "ip  ");
    assert_eq!(rights(&[(only_a, forbid)]), " ij ij");
}

#[test]
fn a_value_that_only_means_no_limit_is_cut_to_the_longest() {
    let elements = [
        ("on-network-hang-timer", "P1D"),
        ("on-network-maximum-duration", &"9".repeat(400)),
        ("on-network-timeout-for-acknowledgement-of-required-members", "PT2147483647S"),
        ("on-network-max-participant-count", "18446744073709551616"),
        ("num-levels-priority-hierarchy", "65535"),
    ];
    let elements: String =
        elements.map(|(name, value)| format!("<{name}>{value}</{name}>")).concat();
    let document = format!("<group><list-service uri='sip:g@x'>{elements}</list-service></group>");
    let group = Group::parse(document.as_bytes()).unwrap();
    assert_eq!((group.settings.timers.t4.as_secs(), group.priority_levels), (65_535, Some(255)));
    assert_eq!(group.max_duration, group.required_time);
    assert_eq!(group.max_participants, Some(u32::MAX as usize));
}

#[test]
fn other_ways_to_write_no_limit_set_none() {
    let names = [
        "on-network-maximum-duration",
        "on-network-max-participant-count",
        "num-levels-priority-hierarchy",
    ];
    for value in ["", "0", "-1", "unbounded"] {
        let elements = names.map(|name| format!("<{name}>{value}</{name}>")).concat();
        let text = format!("<group><list-service uri='sip:g@x'>{elements}</list-service></group>");
        let it = Group::parse(text.as_bytes()).unwrap();
        assert_eq!((it.max_duration, it.max_participants, it.priority_levels), (None, None, None));
    }
}

#[test]
fn a_right_outside_any_rule_is_every_member_s() {
    let text = "<group><list-service uri='sip:g@x'><list><entry uri='sip:a@x'/></list>
        <allow-MCPTT-emergency-call>true</allow-MCPTT-emergency-call></list-service></group>";
    let member = Group::parse(text.as_bytes()).unwrap().members.into_values().next().unwrap();
    assert_eq!((member.may_emergency, member.may_imminent_peril), (true, false));
}
