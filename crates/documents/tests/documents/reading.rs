//! What all documents have in common: encodings, namespaces and limits.

use crate::*;

const NAMED: &str = "<display-name>Löschzug – Süd</display-name>";

#[test]
fn every_encoding_and_line_end_gives_the_same_group_and_the_same_line() {
    let saved = |text: String| {
        let utf16 =
            |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        let ends = ["\n", "\r\n", "\r"].map(|end| text.replace('\n', end));
        let marked = ends.into_iter().flat_map(|text| [format!("\u{feff}{text}"), text]);
        marked.flat_map(move |it| {
            [utf16(&it, u16::to_le_bytes), utf16(&it, u16::to_be_bytes), it.into_bytes()]
        })
    };
    let declared =
        |inside| format!("\n <?xml version='1.0' encoding='UTF-16'?>\n{}", document(inside));
    assert_eq!(group(NAMED).name.as_deref(), Some("Löschzug – Süd"));
    for bytes in saved(declared(NAMED)) {
        assert_eq!(Group::parse(&bytes), Ok(group(NAMED)));
    }
    for bytes in saved(declared("\n<list><entry/></list>")) {
        assert_eq!(Group::parse(&bytes).unwrap_err().to_string(), "line 5: entry: has no uri");
    }
}

#[test]
fn a_legacy_encoding_is_read_only_if_it_is_declared() {
    let legacy = |declaration: &str| {
        let text = format!("{declaration}{}", document(NAMED));
        Group::parse(
            &text.chars().map(|it| if it == '–' { 0x96 } else { it as u8 }).collect::<Vec<_>>(),
        )
    };
    for name in ["ISO-8859-1", "windows-1252"] {
        let declaration = format!("<?xml version=\"1.0\" encoding=\"{name}\"?>");
        assert_eq!(legacy(&declaration), Ok(group(NAMED)));
        let saved_again_as_utf8 = declaration + &document(NAMED);
        assert_eq!(Group::parse(saved_again_as_utf8.as_bytes()), Ok(group(NAMED)));
    }
    for wrong in ["", "<?xml version='1.0' encoding='UTF-16'?>"] {
        let error = legacy(wrong).unwrap_err();
        assert_eq!(error.to_string(), "line 2: it is not UTF-8 or UTF-16 text");
    }
    for bytes in [&b"\xff\xfea"[..], b"\xff\xfe\x00\xd8a\0", b"a\0\0\0b\0\0\0"] {
        assert_eq!(decode_text(bytes).unwrap_err().reason(), "it is not UTF-8 or UTF-16 text");
    }
}

#[test]
fn a_stored_document_may_end_as_a_c_string_or_a_dos_file_does() {
    for end in ["\0", "\x1a", "\r\r\n"] {
        assert_eq!(Group::parse((document(NAMED) + end).as_bytes()), Ok(group(NAMED)));
    }
}

#[test]
fn any_prefix_or_none_will_do_and_a_vendors_element_is_skipped() {
    let expected = group("<list><entry uri='sip:a@x'/></list><g:on-network-disabled/>");
    assert!(expected.disabled);
    for text in [
        "<group><list-service uri='sip:g@x'><list><entry uri='sip:a@x'/></list><on-network-disabled/></list-service></group>",
        "<n1:group xmlns:n1='urn:oma:xml:poc:list-service'><n1:list-service uri=' sip:g@x '><n1:list><n1:entry uri='sip:a@x'/></n1:list>\
         <anyExt><on-network-disabled xmlns='urn:3gpp:other'> <![CDATA[tr]]><!-- -->ue </on-network-disabled></anyExt></n1:list-service></n1:group>",
        &document(
            "<list><entry uri='sip:a@x' v:uri='sip:b@x'><v:user-priority>high</v:user-priority></entry><v:entry uri='sip:c@x'/></list>\
             <v:on-network-disabled>false</v:on-network-disabled><g:on-network-disabled/><v:more><g:protect-media/></v:more>",
        ),
    ] {
        assert_eq!(Group::parse(text.as_bytes()).as_ref(), Ok(&expected), "{text}");
    }
}

#[test]
fn malformed_or_excessive_xml_is_refused_with_its_line() {
    let many = |count, each: fn(usize) -> String| (0..count).map(each).collect::<String>();
    for (inside, why) in [
        ("<a>".repeat(100_000), "nested more than 32 deep"),
        (format!("<a{}/>", many(65, |n| format!(" a{n}=''"))), "more than 64 attributes"),
        (many(28, |n| format!("<a xmlns:n{n}='u'>")), "more than 32 namespaces"),
        (format!("<a b='{}'/>", "x".repeat(5000)), "over 4096 bytes"),
        ("<display-name>&secret;</display-name>".into(), "unknown entity"),
        ("<display-name>Fire & Rescue</display-name>".into(), ""),
        ("<a></b>".into(), "</b>"),
        ("<u:a/>".into(), "prefix"),
        ("<a b=c/>".into(), "name=\"value\""),
    ] {
        let error = refusal(&inside);
        assert!(error.starts_with("line 2: ") && error.contains(why), "{error}");
    }
    let error = |text: &str| Group::parse(text.as_bytes()).unwrap_err().to_string();
    let doctype = format!("\n<!DOCTYPE group [<!ENTITY e 'e'>]>{}", document(""));
    assert_eq!(error(&doctype), "line 2: a DOCTYPE is not allowed");
    assert!(error("<group>\n\n<list-service>").starts_with("line 3: "));
    assert_eq!(error("<html/>"), "line 1: html: expected group as the root element");
    assert_eq!(error(&document(&" ".repeat(8_000_000))), "it is over 8000000 bytes");
    let body = format!("<resource-lists>{}</resource-lists>", " ".repeat(1_000_000));
    assert_eq!(
        parse_resource_list(body.as_bytes()).unwrap_err().reason(),
        "it is over 1000000 bytes"
    );
    group(&("<a>".repeat(30) + &"</a>".repeat(30)));
}

#[test]
fn a_document_that_is_cut_anywhere_is_an_error() {
    let text = format!("<?xml version='1.0'?><!-- é -->{}", document(NAMED));
    for end in 0..text.len() {
        assert!(Group::parse(&text.as_bytes()[..end]).is_err(), "{end}");
    }
}
