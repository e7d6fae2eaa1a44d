//! A group's rights and its members' exceptions, for two admins and for many members.

use crate::*;

const OPS: &str = "/v1/groups/sip:ops@x";
const EXCEPTIONS: &str = "#members .exception";

/// Opens a form with `button`, and clicks these boxes in it.
#[track_caller]
fn tick(browser: &mut Browser, button: &str, title: &str, boxes: &[&str]) {
    browser.click(button);
    browser.shows("#question", title);
    boxes.iter().for_each(|name| browser.click(&format!("#fields label:has([name={name}])")));
}

#[track_caller]
fn save(browser: &mut Browser) {
    browser.click("#yes");
    browser.shows("#question, #ask-problem", "");
}

fn hire(api: &Api, user: &str) {
    assert_eq!(api.send("POST", "/v1/roster", format!("id,groups\n{user}@x,sip:ops@x\n")).0, 200);
}

fn of_members(api: &Api, field: &str) -> Value {
    let group = api.send("GET", OPS, "").1;
    group["members"].as_array().unwrap().iter().map(|it| it[field].clone()).collect()
}

#[test]
fn an_admin_sets_the_rights_of_all_members_and_makes_exceptions() {
    let host = host();
    let (_server, api) = host.serve("");
    let mut browser = console(&host, &api, "#view=groups");
    submit(&mut browser, "#add-group", "New group", &[("id", "sip:ops@x")]);
    let usual = "may join a call|may start a call|may raise an alert|may declare an emergency";
    browser.shows("#group-rights .good", &format!("{usual}|may see who is in a call"));
    submit(&mut browser, "#add-member", "New member of ops", &[("mcptt_id", "sip:ann@x")]);
    browser.shows("#members a", "ann");
    assert_eq!(browser.text(EXCEPTIONS), "");

    tick(&mut browser, "#members button", "ann in ops", &["may_join", "may_imminent_peril"]);
    save(&mut browser);
    browser.shows(EXCEPTIONS, "may not join a call|may declare imminent peril");
    hire(&api, "bob");
    tick(&mut browser, "#group-rights button", "All members in ops", &["may_emergency"]);
    save(&mut browser);
    browser.shows(
        "#group-rights .tag:not(.good)",
        "may not declare an emergency|may not declare imminent peril",
    );
    tick(&mut browser, "#add-domain", "Rights of a domain in ops", &["may_alert"]);
    browser.eval("document.querySelector('[name=domain]').focus()");
    browser.write("Police.example");
    save(&mut browser);
    browser.shows(
        "#group-rights li:nth-child(2) bdi",
        "Members from police.example|may not raise an alert",
    );
    submit(
        &mut browser,
        "#add-member",
        "New member of ops",
        &[("mcptt_id", "sip:cyd@police.example")],
    );
    browser.shows("#members a", "ann|bob|cyd");
    assert_eq!(
        json!(
            ["may_join", "may_imminent_peril", "may_emergency", "may_alert"]
                .map(|it| of_members(&api, it))
        ),
        json!([
            [false, true, true],
            [true, false, false],
            [false, false, false],
            [true, true, false]
        ])
    );
    browser.resize(360, 740);
    assert_eq!(browser.eval(OVERFLOWS), false);
}

#[test]
fn saving_undoes_nothing_that_another_admin_has_changed_meanwhile() {
    let host = host();
    let (_server, api) = host.serve("");
    let edit = |change: fn(&mut Value)| {
        let mut group = api.send("GET", OPS, "").1;
        change(&mut group);
        assert_eq!(api.send("PUT", &format!("{OPS}?replace=true"), group).0, 200);
    };
    ["ann", "bob"].into_iter().for_each(|it| hire(&api, it));
    let mut browser = console(&host, &api, "#view=groups&group=sip:ops@x");

    tick(&mut browser, "#members button", "ann in ops", &["receive_only"]);
    edit(|it| it["members"][0]["may_join"] = false.into());
    // The page's first PUT is held back, so that a hire comes between its reading and its writing.
    browser.eval(
        "{ const real = fetch, held = new Promise(go => window.release = go);
           window.fetch = async (path, how) => {
             if (how.method === 'PUT') { window.isHeld = true; await held; }
             return real(path, how); } }",
    );
    browser.click("#yes");
    eventually("the PUT", || browser.eval("window.isHeld") == true);
    hire(&api, "cyd");
    browser.eval("release()");
    browser.shows("#question, #ask-problem", "");
    assert_eq!(of_members(&api, "may_join"), json!([false, true, true]));
    assert_eq!(of_members(&api, "receive_only"), json!([true, false, false]));
    browser.shows("#members a", "ann|bob|cyd");

    tick(&mut browser, "#members button", "ann in ops", &["may_join"]);
    edit(|it| drop(it["members"].as_array_mut().unwrap().remove(0)));
    browser.click("#yes");
    let refusal =
        |what| format!("Someone else has {what} since you opened this, so nothing was saved.");
    browser.shows("#ask-problem", &refusal("removed this member"));
    browser.click("#no");
    assert_eq!(of_members(&api, "mcptt_id"), json!(["sip:bob@x", "sip:cyd@x"]));

    tick(&mut browser, "#edit-group", "Edit ops", &[]);
    browser.write("Mine");
    edit(|it| it["name"] = "Theirs".into());
    browser.click("#yes");
    browser.shows("#ask-problem", &refusal("changed the name"));
}

#[test]
fn one_of_10_000_members_is_found_edited_and_replaced() {
    let host = host();
    let (_server, api) = host.serve("");
    let member = |n: usize| json!({ "mcptt_id": format!("sip:u{n}@x"), "name": format!("Zoë {n}"), "priority": 5, "may_alert": !n.is_multiple_of(3) });
    let group = json!({ "members": Vec::from_iter((0..10_000).map(member)) });
    assert_eq!(api.send("PUT", OPS, group).0, 201);
    let mut browser = console(&host, &api, "#view=groups&group=sip:ops@x");
    browser.click("#more-members");
    eventually("two pages", || {
        browser.eval("document.querySelectorAll('#members li').length") == 400
    });
    browser.eval("document.querySelector('#member-search').focus()");
    browser.write("ZOE 9999");
    browser
        .shows("#members a, #members .exception, #more-members", "Zoë 9999|may not raise an alert");
    tick(&mut browser, "#members button", "Zoë 9999 in ops", &["may_alert", "may_initiate"]);
    save(&mut browser);
    browser.shows(EXCEPTIONS, "may not start a call");
    confirm(&mut browser, "#members button:last-of-type", "Remove Zoë 9999 from ops?");
    browser.shows("#members li", "");
    submit(&mut browser, "#add-member", "New member of ops", &[("mcptt_id", "sip:zoe9999@x")]);
    browser.shows("#members a, #members .exception", "zoe9999");
    let alerting = of_members(&api, "may_alert");
    assert_eq!(alerting.as_array().unwrap().iter().filter(|it| **it == true).count(), 6667);
}
