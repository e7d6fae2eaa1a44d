//! Rosters as offices save them: workbooks that openpyxl writes, and CSV in a code page.

use crate::roster::groups;
use crate::*;

/// Imports the workbook that `script` makes of `book`, whose first `sheet` has a title and a header.
fn import(host: &Host, api: &Api, script: &str) -> (bool, String) {
    let start = "import datetime, openpyxl\n\
        book = openpyxl.Workbook()\n\
        sheet = book.active\n\
        sheet.append([None, 'Station 5'])\n\
        sheet.append([])\n\
        sheet.merge_cells('B1:D2')\n\
        sheet.append([None, 'ID', 'Name', 'Login', 'Password', 'Groups', 'Priority', 'Hired'])\n\
        add = lambda *cells: sheet.append([None, *cells])\n";
    host.write("make.py", format!("{start}{script}\nbook.save('roster.xlsx')\n"));
    host.must("/usr/bin/python3 make.py");
    client(host, api, "users import roster.xlsx")
}

#[test]
fn a_workbook_is_read_as_a_person_sees_it() {
    let host = host();
    let (_server, api) = host.serve("");
    let script = "add('a@x', 'Michał', 4711, 123456789012, 'Fire Dispatch\\nOps', 5.0, datetime.date.today())\n\
        add('b@x', 'Bob', 42, '1-Mar', 12, 7)\n\
        sheet['D5'].number_format = '00000'\n\
        sheet['G5'].number_format = '0.00'\n\
        sheet.row_dimensions[5].hidden = True\n\
        sheet['XFD1048576'] = 'stray'\n\
        vehicles, old = book.create_sheet('Vehicles', 0), book.create_sheet('Old')\n\
        for row in (['ID', 'Name'], [7, 'Engine']): vehicles.append(row)\n\
        for row in (['ID'], ['gone@x']): old.append(row)\n";
    let (succeeded, said) = import(&host, &api, script);
    assert!(!succeeded && said.contains(r#""Sheet" and "Old" both list users"#), "{said}");

    let (succeeded, said) = import(&host, &api, &format!("{script}old.sheet_state = 'hidden'"));
    assert!(succeeded && said.contains("2 users added"), "{said}");
    let expected =
        [r#"12@x "12" b@x=7"#, r#"fire-dispatch@x "Fire Dispatch" a@x=5"#, r#"ops@x "Ops" a@x=5"#];
    assert_eq!(groups(&api), expected);
    assert_eq!(api.v1("GET", "users/sip:a@x", "")["name"], "Michał");
    api.log_in("radio", "4711", "123456789012");
    api.log_in("radio", "00042", "1-Mar");
}

#[test]
fn a_workbooks_spoilt_cells_are_refused_by_their_rows() {
    let host = host();
    let (_server, api) = host.serve("");
    let script = "add('a@x', datetime.date(2024, 4, 1))\n\
        add('b@x', True)\n\
        add('c@x', None, None, '#NAME?')\n\
        add('d@x', None, None, '=A1&B1')\n\
        add('e@x', None, None, 12345678901234567890)\n\
        add('f@x', None, None, 30000)\n\
        sheet['E9'].number_format = '0.00E+00'\n\
        add('g@x', None, None, None, 'Ops')\n\
        add('h@x')\n\
        sheet.merge_cells('F10:F11')";
    let (succeeded, said) = import(&host, &api, script);
    for cause in [
        "row 4: name: has been made a date",
        "row 5: name: has been made a truth value",
        "row 6: password: is a spreadsheet's error",
        "row 7: password: is a formula whose result was not saved",
        "row 8: password: has been made a number with an exponent",
        "row 9: password: is a number that may be shown otherwise",
        "row 10: groups: is merged",
    ] {
        assert!(!succeeded && said.contains(cause), "{cause}: {said}");
    }
}

#[test]
fn csv_in_a_code_page_is_read_only_once_that_is_named() {
    let host = host();
    let (_server, api) = host.serve("");
    host.write("polish.csv", b"id,name\na@x,Ann\nm@x,Micha\xb3\n");
    host.write("marked.csv", "\u{feff}id,name\nz@x,Zoë\n");
    let (succeeded, said) = client(&host, &api, "users import polish.csv");
    assert!(
        !succeeded && said.contains("row 3: it is not UTF-8") && said.contains("--encoding"),
        "{said}"
    );
    let (status, problem) = api.send("POST", "/v1/roster?encoding=klingon", "id\na@x");
    assert_eq!((status, &problem["field"]), (400, &json!("encoding")));
    for (file, user, name) in [("polish", "m", "Michał"), ("marked", "z", "Zoë")] {
        assert!(client(&host, &api, &format!("users import {file}.csv --encoding cp1250")).0);
        assert_eq!(api.v1("GET", &format!("users/sip:{user}@x"), "")["name"], name);
    }
}
