//! MCPTT IDs.

use crate::*;

#[test]
fn every_spelling_has_one_normal_form_which_survives_both_round_trips() {
    for (given, normal, user, uri) in [
        (
            "SIPS:Al@Fire.Example;transport=tls?subject=x",
            "sip:Al@fire.example",
            "Al",
            "sip:Al@fire.example",
        ),
        (
            "sip:%4Cöschzug@KÖLN.example",
            "sip:Löschzug@köln.example",
            "Löschzug",
            "sip:L%C3%B6schzug@k%C3%B6ln.example",
        ),
        ("tel:+1-(555).0100;ext=2", "tel:+15550100", "+15550100", "tel:+15550100"),
        ("tel:G-0a1b", "tel:g-0a1b", "g-0a1b", "tel:g-0a1b"),
        ("tel:*12%23", "tel:*12#", "*12#", "tel:*12%23"),
        ("sip:[::1]:5060;lr", "sip:[::1]:5060", "", "sip:[::1]:5060"),
        ("sip:a%40b%2541@x", "sip:a%40b%2541@x", "a%40b%2541", "sip:a%40b%2541@x"),
        (
            "sip:a>;tag=\"1\",<b@x",
            "sip:a>;tag=\"1\",<b@x",
            "a>;tag=\"1\",<b",
            "sip:a%3E%3Btag%3D%221%22%2C%3Cb@x",
        ),
    ] {
        let identity = id(given);
        assert_eq!((identity.as_str(), identity.user(), &*identity.to_uri()), (normal, user, uri));
        assert_eq!([id(normal), id(uri)], [identity.clone(), identity]);
    }
}

#[test]
fn what_is_not_an_identity_is_refused_with_the_reason() {
    use IdentityError::*;
    for (given, why) in [
        ("engine7@fire.example", Scheme),
        ("mailto:a@x", Scheme),
        ("sip:", Address),
        ("sip:@x", Address),
        ("sip:a@", Address),
        ("sip:a@b@c", Address),
        ("sip:a@x>", Address),
        ("sip:a@x:port", Address),
        ("tel:+", Number),
        ("tel:help", Number),
        ("sip:100%@x", Escape),
        ("sip:%ff@x", Escape),
        ("sip:a%0D%0AVia@x", Invisible),
        ("sip:a b@x", Invisible),
        ("sip:a\u{200b}@x", Invisible),
        (&format!("sip:{}@x", "a".repeat(245)), TooLong),
    ] {
        assert_eq!(given.parse::<Identity>(), Err(why), "{given}");
    }
    assert_eq!(id(&format!("sip:{}@x", "a".repeat(244))).as_str().len(), 250);
}
