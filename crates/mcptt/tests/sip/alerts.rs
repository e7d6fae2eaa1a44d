//! Emergency alerts and locations.

use crate::*;

const EMERGENCY: &str = "<emergency-ind>true</emergency-ind><alert-ind>true</alert-ind>";

pub(crate) fn standing(api: &Api) -> Vec<String> {
    let page = api.send("GET", "/v1/alerts", "").1;
    page["alerts"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|it| it["user"].as_str().unwrap().into())
        .collect()
}

#[test]
fn an_alert_reaches_the_affiliated_now_and_later_until_it_is_cancelled() {
    let site = Site::new("");
    let (group, events) = (site.group("help", ALERTS, ""), site.api.events(""));
    let [mut a, mut b, mut c] = site.registered(["a", "b", "c"]);
    c.affiliate(&[]);
    assert_eq!(a.alert(&group, true, "").verdict(), "200");
    assert_eq!(a.confirm("MESSAGE").element("mcptt-client-id"), "urn:uuid:1");
    let told = b.confirm("MESSAGE");
    let parts = ["mcptt-calling-user-id", "mcptt-calling-group-id", "alert-ind", "latitude"];
    assert_eq!(parts.map(|name| told.element(name)), ["sip:a@x", &group, "true", "4194304"]);
    let event = events.expect("alert");
    assert_eq!(event["location"], json!({ "latitude": 45.0, "longitude": 10.0 }));
    assert_eq!(standing(&site.api), ["sip:a@x"]);
    eventually("the gauge", || site.api.metric("mcptt_emergency_alerts") == 1.0);

    c.is_left_alone();
    c.affiliate(&[&group]);
    assert_eq!(c.told_of_alert(), "sip:a@x true");
    // A softphone that starts now gets it in words.
    let [mut quiet] = site.registered(["quiet"]);
    let unreadable = quiet.receive("MESSAGE");
    quiet.reply(&unreadable, 415, "", None);
    assert!(quiet.confirm("MESSAGE").0.ends_with("Emergency alert from sip:a@x in sip:help@x"));

    assert_eq!(b.alert(&group, false, "<originated-by>sip:a@x</originated-by>").verdict(), "200");
    assert_eq!(
        [&mut a, &mut b, &mut c].map(Agent::told_of_alert),
        ["sip:a@x false", "receipt false", "sip:a@x false"]
    );
    assert_eq!(events.expect("alert_cancelled")["cancelled_by"], "sip:b@x");
    assert!(standing(&site.api).is_empty());
    c.affiliate(&[&group]);
    c.is_left_alone();
}

#[test]
fn raising_one_and_cancelling_anothers_need_the_right() {
    let site = Site::new("");
    let rule = "<ruleset><rule><conditions><identity><one id='sip:a@x'/></identity></conditions>\
        <actions><allow-MCPTT-emergency-alert/></actions></rule></ruleset>";
    let group = site.group("help", rule, "");
    let [mut a, mut b, mut stranger] = ["a", "b", "z"].map(|name| site.agent(name));
    let refusal =
        |response: Text| format!("{:.7} {}", response.verdict(), response.element("alert-ind"));
    assert_eq!(refusal(b.alert(&group, true, "")), "403 use false");
    assert_eq!(refusal(stranger.alert(&group, true, "")), "403 120 false");
    assert_eq!(a.alert("sip:nowhere@x", true, "").status(), 404);
    // It has not registered, and gets its receipt all the same.
    assert_eq!(
        (a.alert(&group, true, "").status(), a.told_of_alert()),
        (200, "receipt true".into())
    );
    assert_eq!(
        refusal(b.alert(&group, false, "<originated-by>sip:a@x</originated-by>")),
        "403 use true"
    );

    let [mut a] = site.registered(["a"]);
    let path = format!("/v1/alerts/{group}/sip:a@x");
    assert_eq!([(); 2].map(|()| site.api.send("DELETE", &path, "").0), [204, 404]);
    assert_eq!(a.told_of_alert(), "sip:a@x false");
}

#[test]
fn an_emergency_call_may_carry_an_alert_and_goes_on_if_that_is_refused() {
    let site = Site::new("");
    let (group, mut chief, [mut b]) =
        (site.group("help", ALERTS, ""), site.agent("chief"), site.registered(["b"]));
    assert_eq!(chief.dial(CHAT, PRESSED, EMERGENCY).verdict(), "200 149 SIP INFO request pending");
    assert_eq!(chief.confirm("INFO").element("alert-ind"), "false");
    assert_eq!(chief.dial(&group, PRESSED, EMERGENCY).verdict(), "200");
    assert_eq!(b.told_of_alert(), "sip:chief@x true");

    let ends = Some(info(&format!("{}<emergency-ind>false</emergency-ind>", about(&group))));
    assert_eq!(b.begin("sip:x").ask("MESSAGE", "", ends.clone()).element("emergency-ind"), "true");
    assert_eq!(site.agent("chief").begin("sip:x").ask("MESSAGE", "", ends).status(), 200);
    assert_eq!(site.api.get(&group)["urgency"], "normal");
    assert_eq!(standing(&site.api), ["sip:chief@x"]);
}

#[test]
fn a_full_call_takes_one_who_calls_for_help_and_then_whoever_answers() {
    let site = Site::new("");
    let limit = "<on-network-max-participant-count>1</on-network-max-participant-count>";
    let group = site.group("small", &format!("{limit}{ALERTS}"), "");
    let _inside = site.agent("b").joined(&group);
    assert_eq!(site.agent("a").dial(&group, PRESSED, "").status(), 486);
    let mut chief = site.agent("chief");
    assert_eq!(chief.dial(&group, PRESSED, "<emergency-ind>true</emergency-ind>").status(), 200);
    let _helper = site.agent("a").joined(&group);
    assert_eq!(site.api.get(&group)["participants"], 3);
}

#[test]
fn a_handset_is_asked_for_its_location_and_the_last_is_kept() {
    let site = Site::new("--location-seconds 45");
    let ([mut a], events) = (site.registered(["a"]), site.api.events(""));
    assert_eq!(a.publish("poc-settings", FOR_EVER, Some(settings("", "manual"))).status(), 200);
    assert_eq!(a.confirm("MESSAGE").element("PeriodicReport"), "45");
    assert_eq!(site.api.send("GET", "/v1/users/sip:a@x/location", "").0, 404);
    assert_eq!(a.begin("sip:x").ask("MESSAGE", "", Some(location())).status(), 200);
    assert_eq!(events.expect("location_report")["user"], "sip:a@x");
    let (kind, xml) = location();
    assert_eq!(
        a.begin("sip:x").ask("MESSAGE", "", Some((kind, xml.replace("4194304", "north")))).status(),
        400
    );
    let last = site.api.send("GET", "/v1/users/sip:a@x/location", "").1;
    assert_eq!(last["latitude"], 45.0);
    assert_eq!(site.api.send("GET", "/v1/locations", "").1["locations"], json!([last]));
}

#[test]
fn the_console_shows_who_raised_an_alert_and_where() {
    let site = Site::new("");
    let group = site.group("help", ALERTS, "");
    let [mut a] = site.registered(["a"]);
    assert_eq!(a.alert(&group, true, "").status(), 200);
    let mut browser = Browser::start(&site.host);
    browser.visit(&site.api, "");
    browser.shows("#alerts strong, #alerts .place", "Emergency: a in help|at 45° N, 10° E");
}
