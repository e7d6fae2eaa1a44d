//! What an admin does for people: roles, devices and links. And the names of those who have left.

use crate::logins::{ANN, NEW_PASSWORD, on_air};
use crate::proxies::{PASSWORD, add_crew};
use crate::radio::{IDLE, OPS};
use crate::*;

const ANNS_PAGE: &str = "#view=people&user=sip:ann@fire.example";

/// The address of the link that is shown, as ZBar reads it from the screen.
#[track_caller]
fn scan(host: &Host, console: &mut Browser) -> String {
    console.shows("#handover-title", "Link for ann");
    console.photograph(host.path("screen.png").to_str().unwrap());
    let read = host.must("zbarimg --quiet --raw --nodbus screen.png").trim().to_owned();
    assert_eq!(console.eval("document.getElementById('link-address').value"), read);
    assert!(console.text("#link-expiry").starts_with("It works once, until "));
    console.click("#handover .primary");
    read
}

#[test]
fn an_admin_sees_a_persons_devices_signs_them_out_and_replaces_a_lost_phone() {
    let host = host();
    let sip = host.at(5160);
    let (_server, api) = host.serve(&format!("--sip {sip}"));
    add_crew(&api, OPS);
    let mut radio = on_air(&host, &api, "ann");
    let mut console = console(&host, &api, ANNS_PAGE);
    let browser = "Radio in Chrome on Linux|tuned to ops";
    console.shows("#devices :is(p > bdi, .tag)", browser);
    assert!(console.text("#devices .quiet").contains(", from 127."));
    confirm(&mut console, "#devices button", "Sign out this device of ann?");
    radio.shows("#refused", "This device has been signed out.");
    console.shows("#devices li", "");

    let line =
        format!("MCPTT_SIP_PASSWORD={PASSWORD} mcptt radio {OPS} --sip {sip} --name ann --wait");
    let mut phone = host.run(&line);
    console.shows("#devices .tag", "has the password");
    assert!(console.text("#devices p").starts_with("SIP radio or phone at sip:"));
    phone.kill();
    console.click("#sign-out-all");
    eventually("the warning", || console.text("#consequence").contains("it can log in again"));
    console.click("#yes");
    console.shows("#question, #devices li", "");

    radio.log_in(&api, "ann", PASSWORD);
    radio.shows("#headline", IDLE);
    console.shows("#make-link", "");
    confirm(&mut console, "#lost-phone", "Has ann lost a phone?");
    let first = scan(&host, &mut console);
    radio.shows("#log-in h2", "Log in");
    radio.submit(&[("#login", "ann"), ("#password", PASSWORD)]);
    radio.shows("#refused", "Wrong login or password.");

    console.prefer("dark");
    console.resize(360, 700);
    confirm(&mut console, "#make-link", "Make a link for ann?");
    let second = scan(&host, &mut console);
    radio.send("Page.navigate", json!({ "url": first }));
    eventually("its end", || radio.text("#refused").starts_with("This link has been used"));
    radio.send("Page.navigate", json!({ "url": second }));
    radio.submit(&[("#new-password", NEW_PASSWORD), ("#again", NEW_PASSWORD)]);
    console.shows("#make-link, #devices :is(p > bdi, .tag)", browser);
    assert_eq!(console.eval(OVERFLOWS), false);
}

#[test]
fn the_form_gives_a_role_keeps_it_and_takes_it_away() {
    let host = host();
    let (_server, api) = host.serve("");
    add_crew(&api, OPS);
    let mut console = console(&host, &api, ANNS_PAGE);
    let mut edit = |role: Option<&str>, field: (&str, &str)| {
        console.click("#edit-user");
        console.shows("#question", "Edit ann");
        role.map(|it| {
            console.eval(&format!("document.querySelector('[name=role]').value = '{it}'"))
        });
        console.submit(&[field]);
        console.shows("#question, #ask-problem", "");
        let user = api.send("GET", ANN, "").1;
        json!([user["role"], user["domains"]])
    };
    let limited = json!(["dispatcher", ["ems.example", "fire.example"]]);
    assert_eq!(edit(Some("dispatcher"), ("[name=domains]", "Fire.example, ems.example")), limited);
    assert_eq!(edit(None, ("#fields [name=name]", "ann")), limited);
    assert_eq!(edit(Some(""), ("#fields [name=name]", "ann")), json!([null, null]));
}

#[test]
fn a_removed_id_that_a_groups_file_lists_is_given_again_only_on_a_second_word() {
    let host = host();
    std::fs::create_dir(host.path("groups")).unwrap();
    let list = "<list><entry uri='sip:ann@fire.example'/></list>";
    host.write(
        "groups/ops.xml",
        format!("<group><list-service uri='{OPS}'>{list}</list-service></group>"),
    );
    let (_server, api) = host.serve("--groups groups");
    assert_eq!(api.send("PUT", ANN, json!({ "name": "Ann Lee" })).0, 201);
    assert_eq!(api.send("DELETE", ANN, "").0, 204);

    let mut console = console(&host, &api, "#view=people");
    submit(
        &mut console,
        "#add-user",
        "New user",
        &[("id", "sip:ann@fire.example"), ("name", "Ann Roe")],
    );
    console.shows("#question", "Give this ID again?");
    assert!(console.text("#consequence").contains(OPS));
    console.click("#no");
    console.shows("#question", "New user");
    assert_eq!(api.send("GET", ANN, "").0, 404);
    console.click("#yes");
    console.shows("#question", "Give this ID again?");
    console.click("#yes");
    console.shows("#user-title, #memberships a", "Ann Roe|ops");
}

#[test]
fn a_leavers_turn_keeps_its_name_when_another_has_the_id() {
    let host = host();
    let (_server, api) = host.serve("--recordings tapes");
    let [_listener] = Peer::crew(&api, "fire", still());
    for (name, participant) in [("Ann Lee", "old"), ("Ann Roe", "new")] {
        api.send("DELETE", ANN, "");
        assert_eq!(api.send("PUT", ANN, json!({ "name": name })).0, 201);
        let ann =
            Peer::join(&api, "fire", participant, json!({ "mcptt_id": "sip:ann@fire.example" }));
        ann.press(0, "granted");
        ann.release();
        eventually("the end of its turn", || api.get("fire")["state"] == "idle");
    }
    let recordings = || api.send("GET", "/v1/recordings", "").1["recordings"].take();
    eventually("both recordings", || recordings().as_array().unwrap().len() == 2);

    let mut console = console(&host, &api, "#call=fire");
    console.shows("#timeline bdi", "Ann Roe|Ann Roe|Ann Lee|Ann Lee");
    // It comes with the role, and moves the next button.
    console.shows("#listen", "Listen");
    console.click("#record");
    eventually("the file", || is_downloaded(&host.path("fire.csv")));
    let record = std::fs::read_to_string(host.path("fire.csv")).unwrap();
    let names: Vec<_> = record.lines().map(|line| line.split(',').nth(2).unwrap()).collect();
    assert_eq!(names, ["\"Name\"", "\"Ann Lee\"", "\"Ann Roe\""]);
    console.click("#recordings-tab");
    console.shows("#turns p bdi:first-child", "Ann Roe|Ann Lee");
}

#[test]
fn twins_from_an_earlier_release_are_marked_and_lead_to_each_other() {
    let host = host();
    host.write("data.tar.gz", include_bytes!("../accounts/golden/data-6de9446.tar.gz"));
    host.must("tar xf data.tar.gz");
    let (_server, api) = host.serve("--data data");
    let mut console = console(&host, &api, "#view=people&user=sip:ann@x");
    console.shows("#people-list .notable, #twins a", "has a twin|has a twin|sip:Ann@x");
    console.click("#twins a");
    console.shows("#twins a", "sip:ann@x");
}
