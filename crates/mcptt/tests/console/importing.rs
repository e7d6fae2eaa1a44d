//! Importing a roster, after seeing what it would change.

use crate::*;

fn choose(browser: &mut Browser, host: &Host, name: &str, content: &[u8]) {
    host.write(name, content);
    let field = json!({ "expression": "document.querySelector('#roster-file')" });
    let field = browser.send("Runtime.evaluate", field)["result"]["objectId"].take();
    browser.send("DOM.setFileInputFiles", json!({ "objectId": field, "files": [host.path(name)] }));
}

#[test]
fn a_roster_is_shown_before_it_is_imported_and_its_encoding_and_overwriting_are_offered() {
    let host = host();
    let (_server, api) = host.serve("");
    api.v1("POST", "roster", "id,name\nbob@x,Bob");
    api.v1("DELETE", "users/sip:bob@x", "");
    let mut browser = console(&host, &api, "#view=people");
    browser.click("#import");
    browser.shows("#roster-title", "Import a roster");
    let is_offered = |browser: &mut Browser| {
        browser.eval("['encoding', 'overwrite'].map((it) => document.getElementById(`roster-${it}`).checkVisibility())")
    };

    choose(&mut browser, &host, "bad.csv", b"id\nann@x\nno one\nnor I\n");
    eventually("the rows", || browser.text("#roster-problem").ends_with("(and 1 more row: 4)"));
    assert_eq!(is_offered(&mut browser), json!([false, false]));

    choose(
        &mut browser,
        &host,
        "good.csv",
        b"id,name,groups\nm@x,<b>Micha\xb3,Ops\nbob@x,Bob,Ops\n",
    );
    eventually("the refusal", || {
        browser.text("#roster-problem").contains("Row 2: it is not UTF-8")
    });
    assert_eq!(is_offered(&mut browser), json!([true, false]));
    browser.eval("const it = document.getElementById('roster-encoding'); it.value = 'windows-1250'; it.dispatchEvent(new Event('change'))");
    browser
        .shows("#roster-summary", "1 user to add and 0 to change. 1 group to add and 0 to change.");
    browser.shows("#roster-kept li", "Row 3 sip:bob@x: has been removed, and is not brought back");
    assert!(browser.text("#roster-changes li").contains(r#"name "<b>Michał""#));

    browser.click("#roster-overwrite-label");
    browser.shows(
        "#roster-summary",
        "2 users to add and 0 to change. 1 group to add and 0 to change.",
    );
    assert_eq!(api.v1("GET", "users", "")["users"], json!([]));
    browser.eval("window.stages = new Set(); new MutationObserver((all) => all.forEach((it) => stages.add(it.addedNodes[0].data))).observe(document.getElementById('roster-stage'), { childList: true })");
    browser.click("#roster-yes");
    browser.shows("#imported", "2 users added and 0 changed. 1 group added and 0 changed.");
    browser.shows("#people-list bdi:first-child", "Bob|<b>Michał");
    assert_eq!(
        browser.eval("stages.has('Preparing users: 0 of 2') && stages.has('Storing')"),
        true
    );
}
