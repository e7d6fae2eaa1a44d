//! Adding members to a document, and taking them out.

use crate::*;

/// It gives each right by listing who has it. The last three members came after its rules.
const LISTED: &str = include_str!("golden/listed-rights.xml");

fn with(text: &str, users: &[&str]) -> String {
    let members = users.iter().map(|it| (id(&format!("sip:{it}@x")), None)).collect();
    Group::with_members(text.as_bytes(), &members).unwrap()
}

fn without(text: &str, users: &[&str]) -> String {
    let members = users.iter().map(|it| id(&format!("sip:{it}@x"))).collect();
    Group::without_members(text.as_bytes(), &members).unwrap()
}

/// Each member, with a letter for each right that it has. The document must have no warning.
fn rights(text: &str) -> String {
    let group = Group::parse(text.as_bytes()).unwrap();
    assert_eq!(group.warnings_given(|_| true, |_, _| Vec::new()), []);
    let member = |(id, member): (&Identity, &Member)| {
        let letters = "ijepas".chars().zip(member.rights()).filter(|(_, may)| *may);
        format!("{}:{}", id.user(), String::from_iter(letters.map(|(letter, _)| letter)))
    };
    Vec::from_iter(group.members.iter().map(member)).join(" ")
}

#[test]
fn everyone_in_a_starter_may_call_for_help() {
    let starter = Group::starter(&id("sip:g@x"), Some("Fire & <Rescue>"));
    let text = with(&with(&starter, &["a"]), &["b"]);
    assert_eq!(rights(&text), "a:ijeas b:ijeas");
    let group = Group::parse(text.as_bytes()).unwrap();
    assert_eq!(group.name.as_deref(), Some("Fire & <Rescue>"));
    assert_eq!(rights(&with(&group.to_xml(), &["c"])), "a:ijeas b:ijeas c:ijeas");
}

#[test]
fn listed_rights_stay_as_they_are_and_a_newcomer_gets_what_the_others_had() {
    let before = "ann:ijepas bob:ieas cyd:ijeas dee:is eve:is fay:is";
    assert_eq!(rights(LISTED), before);
    let rewritten = Group::parse(LISTED.as_bytes()).unwrap().to_xml();
    for text in [LISTED, &rewritten] {
        assert_eq!(rights(&with(text, &["new"])), format!("{before} new:ijeas"));
        let fewer = without(text, &["ann", "bob", "cyd", "dee"]);
        assert_eq!(rights(&with(&fewer, &["ann", "bob"])), "ann:ijeas bob:ijeas eve:is fay:is");
    }
    let alone = LISTED
        .replace("<entry uri=\"sip:ann@x\">", "<!--")
        .replace("<entry uri=\"sip:bob@x\">", "--><entry uri=\"sip:bob@x\">")
        .replace("<entry uri=\"sip:cyd@x\"></entry>", "");
    assert!(rights(&with(&alone, &["new"])).ends_with("new:ijeas"), "its only member is barred");
}

#[test]
fn an_authors_own_list_of_holders_is_not_taken_for_everyone() {
    let own = LISTED.replace("some-4", "officers");
    assert!(rights(&with(&own, &["new"])).ends_with("new:is"));
}

#[test]
fn a_leaver_takes_its_exceptions_along_and_the_rest_stays_as_it_was_written() {
    let text = document(
        "<!-- Ask the chief. --><list>\n  <entry uri='sip:a@x'/>\n  <list><entry uri='SIP:b@X'/></list>\n</list>
         <v:colour>red</v:colour><join-handling>false</join-handling><cp:ruleset>
         <cp:rule><cp:conditions><cp:identity><cp:one id='sip:b@x'/></cp:identity></cp:conditions>
           <cp:actions><g:allow-imminent-peril-call/></cp:actions></cp:rule>
         <cp:rule><cp:conditions><cp:identity><cp:many><cp:except id='sip:b@x'/></cp:many></cp:identity></cp:conditions>
           <cp:actions><join-handling/></cp:actions></cp:rule></cp:ruleset>",
    );
    assert_eq!(rights(&text), "a:ijs b:ips");
    let left = without(&text, &["b", "nobody"]);
    assert_eq!((&*rights(&left), &*rights(&with(&left, &["b"]))), ("a:ijs", "a:ijs b:ijs"));
    assert!(left.contains("<!-- Ask the chief. -->") && left.contains("<v:colour>red</v:colour>"));
}

#[test]
fn hires_and_leavers_leave_nothing_behind() {
    let indented = document("<list>\n  <entry uri='sip:a@x'/>\n</list>");
    for first in [&Group::starter(&id("sip:g@x"), None), LISTED, &indented, &document("<list/>")] {
        let first = with(first, &["0"]);
        let mut text = first.clone();
        for n in 1..=50 {
            let (hire, leaver) = ((n % 50).to_string(), (n - 1).to_string());
            text = without(&with(&text, &[&hire]), &[&leaver]);
        }
        assert_eq!(text, first);
    }
}
