//! The rights of all members, and the exceptions.

use crate::*;

const MEMBERS: [&str; 4] = ["sip:a@x", "sip:b@x", "sip:c@y", "tel:+1"];
const NEWCOMERS: [&str; 3] = ["sip:n@x", "sip:n@y", "sip:n@z"];

/// Conditions, and which of the members and then the newcomers meet each.
const CONDITIONS: [(&str, &str); 9] = [
    ("<is-list-member/>", "1111111"),
    ("<identity><one id='sip:a@x'/><one id='tel:+1'/></identity>", "1001000"),
    ("<identity><many domain='x'/></identity>", "1100100"),
    ("<identity><many domain='x'><except id='sip:a@x'/></many></identity>", "0100100"),
    ("<identity><many><except id='sip:c@y'/></many></identity>", "1101111"),
    ("<identity><many><except domain='x'/></many><one id='sip:b@x'/></identity>", "0111011"),
    ("<identity><many><except domain='y'/></many><many domain='y'/></identity>", "1111111"),
    ("<identity><many domain='x'/></identity><identity><one id='sip:b@x'/></identity>", "0100000"),
    ("<identity/>", "0000000"),
];

fn entries(ids: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    ids.into_iter().map(|id| format!("<entry uri='{id}'/>")).collect()
}

#[test]
fn any_two_rules_are_read_by_rfc_4745_and_mean_the_same_once_written() {
    let rules = CONDITIONS.iter().flat_map(|it| [(it, true), (it, false)]);
    for pair in rules.clone().flat_map(|one| rules.clone().map(move |other| [one, other])) {
        let text = pair.map(|((conditions, _), says)| {
            format!(
                "<rule><conditions>{conditions}</conditions><actions><join-handling>{says}</join-handling>\
                 <allow-MCPTT-emergency-alert>{says}</allow-MCPTT-emergency-alert></actions></rule>"
            )
        });
        let read = group(&format!(
            "<list>{}</list><ruleset>{}</ruleset>",
            entries(MEMBERS),
            text.concat()
        ));
        let written = Group::parse(read.to_xml().as_bytes()).unwrap();
        assert_eq!(written, read, "{text:?}");
        let newcomers = NEWCOMERS.map(|it| (id(it), None)).into();
        let grown = Group::with_members(read.to_xml().as_bytes(), &newcomers).unwrap();
        let grown = Group::parse(grown.as_bytes()).unwrap();
        for (at, who) in MEMBERS.iter().chain(&NEWCOMERS).enumerate() {
            let applying = pair.iter().filter(|((_, whom), _)| whom.as_bytes()[at] == b'1');
            let (said, member) = (applying.map(|(_, says)| *says).max(), &grown.members[&id(who)]);
            let expected = (said.unwrap_or(true), said.unwrap_or(false));
            assert_eq!((member.may_join, member.may_alert), expected, "{who} {text:?}");
        }
    }
}

#[test]
fn a_barred_member_is_written_as_an_exception_that_no_rule_outranks() {
    let mut crew = group(&entries(MEMBERS));
    crew.members.get_mut(&id("sip:b@x")).unwrap().may_join = false;
    let text = crew.to_xml();
    assert_eq!(
        Vec::from_iter(text.lines().filter(|it| it.contains("join-handling"))),
        [
            "<cp:rule id=\"members-1\"><cp:conditions><is-list-member/></cp:conditions>\
             <cp:actions><join-handling>false</join-handling></cp:actions></cp:rule>",
            "<cp:rule id=\"holders-1\"><cp:conditions><cp:identity><cp:many><cp:except id=\"sip:b@x\"/>\
             </cp:many></cp:identity><is-list-member/></cp:conditions>\
             <cp:actions><join-handling>true</join-handling></cp:actions></cp:rule>"
        ]
    );
}

#[test]
fn the_most_members_fit_with_names_and_every_exception() {
    let ids =
        (0..10_000).map(|n| format!("sip:firstname.lastname{n:05}@county-fire-and-rescue.example"));
    let mut crowd = group(&entries(ids));
    crowd.rights.all = [true; 6];
    for (n, member) in crowd.members.values_mut().enumerate() {
        *member = Member {
            name: Some(format!("Station officer Firstname Lastname {n}")),
            priority: Some(200),
            participant_type: Some("dispatcher".into()),
            ..Member::default()
        };
    }
    assert!(Group::parse(crowd.to_xml().as_bytes()).unwrap() == crowd);
}

#[test]
fn a_likely_spelling_is_of_the_members_own_domain_or_the_groups() {
    let crowd = (0..100_000).map(|n| format!("sip:user{n}@x"));
    let named = ["sip:chief@x", "sip:medic@y", "sip:pilot@z", "sip:zoë@x"].map(String::from);
    let users: std::collections::BTreeMap<_, _> =
        crowd.chain(named).map(|it| (id(&it), ())).collect();
    for (member, meant) in [
        ("sip:cheif@x", Some("sip:chief@x")),
        ("sip:Chief@x", Some("sip:chief@x")),
        ("sip:chief@w", Some("sip:chief@x")),
        ("sip:mediccc@y", Some("sip:medic@y")),
        ("sip:zoe@x", Some("sip:zoë@x")),
        ("sip:user5000o@x", Some("sip:user50000@x")),
        ("sip:ch@x", None),
        ("sip:pilot@x", None),
        ("sip:pilot@y", None),
    ] {
        let warnings = group(&entries([member]))
            .warnings_given(|id| users.contains_key(id), |id, count| ids_around(&users, id, count));
        let hint = meant.map(|it| format!("; did you mean {it}?")).unwrap_or_default();
        assert_eq!(warnings[0].text, format!("the member {member} is not a user{hint}"));
    }
}
