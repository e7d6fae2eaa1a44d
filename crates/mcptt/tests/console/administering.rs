//! An admin's changes to users and groups, and finding people among many.

use crate::*;

const PEOPLE: &str = "#people-list bdi:first-child";
const ANN: &str = "sip:ann@x";
const NAME: &str = "<b>Ann</b>\u{202e}..";

#[test]
fn an_admin_makes_changes_and_deletes_a_user_and_a_group() {
    let host = host();
    let (_server, api) = host.serve("");
    let stored = |path: &str| api.send("GET", &format!("/v1/{path}"), "").1;
    let mut browser = console(&host, &api, "#view=people");

    submit(&mut browser, "#add-user", "New user", &[("id", ANN), ("password", "long enough")]);
    browser.shows("#user-title", "ann");
    submit(&mut browser, "#edit-user", "Edit ann", &[("name", NAME)]);
    browser.shows(&format!("{PEOPLE}, #user-title"), &format!("{NAME}|{NAME}"));
    assert_eq!(stored("users/sip:ann@x")["can_log_in"], true, "an empty field keeps the password");

    browser.click("#groups-tab");
    submit(&mut browser, "#add-group", "New group", &[("id", "sip:night@x"), ("name", "Night")]);
    browser.shows("#group-title", "Night");
    submit(
        &mut browser,
        "#add-member",
        "New member of Night",
        &[("mcptt_id", ANN), ("priority", "300")],
    );
    eventually("the refusal", || browser.text("#ask-problem").contains("priority"));
    browser.eval("document.querySelector('[name=priority]').select()");
    browser.write("30");
    browser.press("Enter");
    browser.shows("#members a", NAME);
    browser.shows("#members .tag", "not registered|affiliated");

    browser.click("#edit-group");
    browser.click("#fields label:has([name=prearranged])");
    browser.click("#yes");
    browser.shows("#question, #ask-problem", "");
    let group = stored("groups/sip:night@x");
    assert_eq!(group["settings"]["kind"], "prearranged");
    assert_eq!(group["members"][0]["priority"], 30);
    assert_eq!(browser.eval("document.querySelectorAll('b').length"), 0);

    confirm(&mut browser, "#members button:last-child", &format!("Remove {NAME} from Night?"));
    browser.shows("#members li", "");
    submit(&mut browser, "#add-member", "New member of Night", &[("mcptt_id", "sip:anne@x")]);
    eventually("the warning", || browser.text("#group-warnings").contains("is not a user"));
    confirm(&mut browser, "#delete-group", "Delete Night?");
    browser.shows("#group-count", "0 groups");
    browser.visit(&api, "#view=people&user=sip:ann@x");
    confirm(&mut browser, "#delete-user", &format!("Delete {NAME}?"));
    browser.shows("#people-count", "0 users");
}

#[test]
fn one_of_100_000_people_is_found_with_their_call_and_a_page_holds_few_of_them() {
    let host = host();
    let (_server, api) = host.serve("");
    for part in 0..20 {
        let rows = (part * 5000..(part + 1) * 5000)
            .map(|n| format!("sip:u{n}@x,Unit {n},station{}\n", n / 250))
            .collect::<String>();
        assert_eq!(api.send("POST", "/v1/roster", format!("id,name,groups\n{rows}")).0, 200);
    }
    api.must("PUT", "sip:station399@x", "");
    let _radio =
        Peer::join(&api, "sip:station399@x", "radio", json!({ "mcptt_id": "sip:u99999@x" }));

    let mut browser = console(&host, &api, "#view=people");
    browser.shows("#people-count", "The first 100 users");
    browser.press("/");
    browser.write("UNIT 99999");
    browser.shows(PEOPLE, "Unit 99999");
    browser.click("#people-list a");
    browser.click("#memberships .good");
    browser.shows(PARTICIPANTS, "Unit 99999");
    browser.visit(&api, "#view=groups&group=sip:station399@x");
    browser.shows("#group-count", "200 of 400 groups");
    browser.click("#more-members");
    browser.shows("#members li:has(.good) a", "Unit 99999");
    assert!(browser.eval("document.querySelectorAll('*').length").as_u64() < Some(5000));
}
