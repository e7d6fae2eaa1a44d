use std::io::{Cursor, Write};

use zip::write::{SimpleFileOptions, ZipWriter};

use super::*;

/// Its entries, then its errors, then its warnings.
fn read(file: &[u8], encoding: Option<&str>) -> Vec<String> {
    let note = |it: RowNote| format!("row {}: {}", it.row, it.text);
    let roster = match Roster::read(file, encoding.map(|it| it.parse().unwrap())) {
        Ok(roster) => roster,
        Err(ChangeError::Rows(notes)) => return notes.into_iter().map(note).collect(),
        Err(ChangeError::Encoding(only)) => return vec![note(only)],
        Err(other) => panic!("{other}"),
    };
    let entry = |Entry { row, id, name, password, groups, priority, .. }| {
        format!("{row} {id} {name:?} {password:?} {groups:?} {priority:?}")
    };
    let notes = roster.errors.in_order().into_iter().chain(roster.warnings.in_order());
    roster.entries.into_iter().map(entry).chain(notes.map(note)).collect()
}

#[track_caller]
fn starts(file: impl AsRef<[u8]>, expected: &[&str]) {
    let found = read(file.as_ref(), None);
    let is_so = found.iter().zip(expected).all(|(it, start)| it.starts_with(start));
    assert!(is_so && found.len() == expected.len(), "{found:#?} for {expected:#?}");
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn it_reads_the_same_however_it_was_saved() {
    let plain =
        "Crew list\n\nid,name,password,groups,priority\nsip:a@x,Zoë,007,Day  Shift|sip:g@x,5\n";
    let marked = utf16(&format!("\u{feff}{plain}").replace(',', "\t"));
    let german = b"sep=;\r\n;;;;\r\n PRIORITY ;Groups;Password;Name;ID;\r\n5,0;\"Day Shift; sip:g@x\";007;Zo\xeb;a@x;\r\n;;;;;\r\n";
    let quoted = "\u{feff}\"Crew, id\"\r\r\"id\";name;password;groups;priority\r\u{202a}sip:a@X\u{202c} ;\"Zoë\";=\"007\";Day\u{a0}Shift\u{200e},sip:g@x;5";
    for (file, encoding) in [
        (plain.as_bytes(), None),
        (&marked, None),
        (&marked, Some("cp1250")),
        (&utf16(plain), Some("UTF_16LE")),
        (german, Some("1252")),
        (quoted.as_bytes(), Some("latin-1")),
    ] {
        let expected = r#"4 sip:a@x Some("Zoë") Some("007") ["Day Shift", "sip:g@x"] Some(5)"#;
        assert_eq!(read(file, encoding), [expected]);
    }
}

#[test]
fn no_encoding_is_guessed() {
    let polish = b"id;name\na@x;\"Two\nlines\"\nb@x;Micha\xb3\n";
    starts(polish, &["row 3: it is not UTF-8 text"]);
    starts(utf16("id,name\na@x,Ann"), &["row 1: it is not UTF-8 text"]);
    for name in ["windows-1250", "CP1250", "Windows 1250", "win1250", "latin2"] {
        assert!(read(polish, Some(name))[1].contains("Michał"), "{name}");
    }
    for name in ["mac_roman", "MacRoman", "cp932", "cp936", "euc_kr", "utf-8-sig", "iso8859_2"] {
        assert!(name.parse::<Encoding>().is_ok(), "{name}");
    }
    assert!(["", "ansi", "cp850", "iso-2022-kr"].iter().all(|it| it.parse::<Encoding>().is_err()));
}

#[test]
fn a_misspelt_column_is_refused_unless_the_right_one_is_there_too() {
    starts(
        "id,Pasword\na@x,word",
        &[r#"row 1: there is no column "pasword"; did you mean password?"#],
    );
    starts("id,name,names\na@x,Ann,A", &["2 sip:a@x", "row 1: the column \"names\" is ignored"]);
}

#[test]
fn each_mistake_names_its_row_as_a_spreadsheet_does() {
    starts(
        "id,name,priority,pass\nsip:a@x,\"Two\nlines\"\n\nengine7\n,b\nsip:c@x,,256\nsip:d@x,Doe, J,5,x\nsip:e@x,,,\"open\nsip:f@x\n",
        &[
            r#"2 sip:a@x Some("Two lines")"#,
            "row 4: id: must be a sip:",
            "row 5: id: is required",
            "row 6: priority:",
            "row 7: it has more cells",
            "row 8: a quote is opened",
            r#"row 1: the column "pass" is ignored; did you mean password?"#,
        ],
    );
    starts("sip:a@x,secret\n", &["row 1: no header"]);
    assert!(read(b"id|name\na@x|Ann", None)[0].ends_with("commas, semicolons or tabs between"));
}

#[test]
fn a_spoilt_cell_is_refused_and_one_that_only_looks_so_is_not() {
    let file = |column: &str, cell: &str| format!("id,{column}\na@x,\"{cell}\"\n");
    for (column, cells, cause) in [
        ("password", "#NAME? #¿NOMBRE? #ИМЯ? #NV Err:502 #####", "is a spreadsheet's error"),
        ("groups", "#N/A ops;#REF!", "is a spreadsheet's error"),
        ("priority", "#DIV/0!", "is a spreadsheet's error"),
        ("password", "1.23457E+11 1,2E+15 3.00E+04 1E+20", "has been made a number"),
        ("name", "1-Mar Apr-01 02.Mär 3/4/2024 3/4/24 2024-03-04 4-May-99", "has been made a date"),
        ("priority", "1.000 5.5 -1 NaN", "must be a whole number"),
        ("name", "TRUE", "has been made a truth value"),
        ("name", "Micha? Zo\u{fffd}", "has lost letters"),
        ("groups", "CN=ops,OU=Radio,DC=x ops;cn=b", "is a directory's distinguished name"),
        ("login", "uid=ann,dc=x", "is a directory's distinguished name"),
        ("groups", "System.Object[]", "is the type of a list"),
        ("groups", "{a,b} ['a']", "is a program's list"),
        ("groups", "o\u{200d}ps a;o\u{202e}ps", "has an invisible mark"),
        ("login", "a\u{ad}nn", "has an invisible mark"),
        ("password", "se\u{200e}cret", "has an invisible mark"),
    ] {
        for cell in cells.split(' ') {
            starts(file(column, cell), &[&format!("row 2: {column}: {cause}")]);
        }
    }
    starts("id\na\u{2060}nn@x\nb%E2%80%8Eb@x", &["row 2: id: has an invisible mark"]);
    for (column, cells) in [
        (
            "password",
            "#1Firefighter 3e4 #FIRE! May-2024 what? cn=1 =a+b 1.2.3 12345678901234567890",
        ),
        ("priority", "2.2E+02 ５ 5,00"),
        ("name", "April علی\u{200c}رضا True"),
        ("groups", "آتش\u{200c}نشانی 1-2 Tac:1"),
    ] {
        cells.split(' ').for_each(|cell| starts(file(column, cell), &["2 sip:a@x"]));
    }
}

fn zipped(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        zip.start_file(*name, SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn a_small_file_that_is_a_huge_workbook_is_refused() {
    let ods = |manifest: &str, rest: &str| {
        let cell = |text| {
            format!(
                r#"<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>"#
            )
        };
        let rows = ["id", "a@x"]
            .map(|it| format!("<table:table-row>{}</table:table-row>", cell(it)))
            .concat();
        let content = format!(
            r#"<office:document-content><table:table table:name="A">{rows}{rest}</table:table></office:document-content>"#
        );
        zipped(&[
            ("mimetype", b"application/vnd.oasis.opendocument.spreadsheet"),
            ("META-INF/manifest.xml", manifest.as_bytes()),
            ("content.xml", content.as_bytes()),
        ])
    };
    let block = |value: &str| {
        format!(
            r#"<table:table-row table:number-rows-repeated="5000"><table:table-cell table:number-columns-repeated="16000" {value}/></table:table-row>"#
        )
    };
    starts(ods("", &block("")), &["2 sip:a@x"]);
    starts(ods("", &block(r#"office:value="1""#)), &["row 1: this workbook is too large"]);
    let locked = "<manifest:file-entry><manifest:encryption-data/></manifest:file-entry>";
    starts(ods(locked, ""), &["row 1: this workbook is protected by a password"]);
    starts(
        zipped(&[("xl/styles.xml", &vec![b' '; 9 << 20])]),
        &["row 1: this workbook is too large"],
    );
    for other in [&zipped(&[("word/document.xml", b"")])[..], b"PK\x03\x04", b"\xd0\xcf\x11\xe0"] {
        starts(other, &["row 1: this is not a workbook that can be read"]);
    }
}
