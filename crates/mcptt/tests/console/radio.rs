//! The radio in a browser: its buttons, its display and its sound.

use crate::*;

pub(crate) const OPS: &str = "sip:ops@fire.example";
const FIREGROUND: &str = "sip:fireground@fire.example";
pub(crate) const RESCUE: &str = "sip:rescue@fire.example";
const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy/examples");
pub(crate) const IDLE: &str = "Nobody is talking";
pub(crate) const TALKING: &str = "You are talking";

/// The flags that serve the example groups and users.
pub(crate) fn examples(host: &Host) -> &'static str {
    std::os::unix::fs::symlink(EXAMPLES, host.path("examples")).unwrap();
    "--groups examples/groups --users examples/users.toml"
}

pub(crate) fn speech() -> Sound {
    Sound::speech(16_000, 4.0, 1)
}

/// A browser that says [`speech`], logged in as an example user and tuned to `group`.
#[track_caller]
pub(crate) fn radio(host: &Host, api: &Api, user: &str, group: &str) -> Browser {
    let mut browser = Browser::with_microphone(host, &speech());
    browser.log_in(api, user, &format!("example-{user}"));
    browser.tune(group);
    browser
}

pub(crate) fn participants(api: &Api, call: &str) -> Vec<Value> {
    let (_, page) = api.send("GET", &format!("/v1/calls/{call}/participants"), "");
    page["participants"].as_array().cloned().unwrap_or_default()
}

#[test]
fn the_display_and_the_tones_follow_the_floor() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let mut radio = radio(&host, &api, "engine7", OPS);
    radio.shows("#headline", IDLE);
    // As it is after a group has been chosen.
    radio.eval("document.getElementById('group').focus()");
    radio.hold_space(true);
    radio.shows("#detail", "Denied: nobody else in the call.");
    radio.hold_space(false);
    assert_eq!(radio.take_tones(), [350]);

    let name = "<b>Ann</b>\u{202e}";
    let user = json!({ "name": name });
    assert_eq!(api.send("PUT", "/v1/users/sip:ann@fire.example", user).0, 201);
    let ann = Peer::join(&api, OPS, "ann", json!({ "mcptt_id": "sip:ann@fire.example" }));
    let other = Peer::join(&api, OPS, "other", json!({}));
    ann.press(5, "granted");
    other.press(9, "queued 1");
    radio.shows("#headline bdi", name);
    radio.mouse("#talk", &["mousePressed"]);
    radio.shows("#headline", "Number 2 in the queue");
    other.release();
    radio.shows("#headline", "Number 1 in the queue");
    ann.release();
    radio.shows("#headline", TALKING);
    assert_eq!(radio.take_tones(), [700, 0, 700, 900, 1200]);
    assert_eq!(ann.hear_packet().len(), 12 + 160);

    other.press(250, "granted");
    radio.shows("#detail", "Cut off: pre-empted.");
    radio.shows("#headline", "other is talking");
    assert_eq!(radio.take_tones(), [1000, 750, 500]);
    radio.mouse("#talk", &["mouseReleased"]);
    other.release();

    // A screen reader clicks once to talk, and once to stop.
    for shown in [TALKING, IDLE] {
        radio.eval("document.getElementById('talk').click()");
        radio.shows("#headline", shown);
    }
    let own =
        participants(&api, OPS).into_iter().find(|it| it["mcptt_id"] == "sip:engine7@fire.example");
    api.must("DELETE", &format!("{OPS}/participants/{}", own.unwrap()["id"].as_str().unwrap()), "");
    radio.shows("#detail", "You have been removed from the call.");
    radio.click("#rejoin");
    radio.shows("#headline", IDLE);
    radio.click("#log-out");
    eventually("it has left", || participants(&api, OPS).len() == 2);
}

#[test]
fn a_browser_and_a_handset_hear_each_other_and_two_talkers_are_both_heard() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let mut radio = radio(&host, &api, "engine7", RESCUE);
    let formats = [(Format::AMR_WB, 96, 500.0), (Format::PCMA, 8, 1500.0)];
    let peers = formats.map(|(format, number, _)| {
        let fields = json!({ "codec": format.name, "payload_type": number, "multi_talker": true });
        Peer::join(&api, RESCUE, format.name, fields)
    });
    radio.hold_space(true);
    let payloads: Vec<_> = (0..125).map(|_| peers[0].hear_packet()[12..].to_vec()).collect();
    assert!(Format::AMR_WB.decode(&payloads).seconds_like(&speech()) > 1.1);
    radio.hold_space(false);

    peers.iter().for_each(|peer| drop(peer.press(0, "granted")));
    radio.shows("#headline", "amr_wb, pcma are talking");
    let tones = formats.map(|(format, _, hz)| format.encode(&Sound::tone(format.rate, 3.0, hz)));
    radio.take_recording("speaker");
    for (nth, (low, high)) in tones[0].iter().zip(&tones[1]).enumerate() {
        for (ssrc, (format, number, _)) in formats.into_iter().enumerate() {
            peers[ssrc].send_media(&format.packet(number, ssrc as u32 + 1, nth, [low, high][ssrc]));
        }
        pause(19);
    }
    let heard = radio.take_recording("speaker").sound;
    assert!(heard.seconds_of(500.0) > 1.5 && heard.seconds_of(1500.0) > 1.5);
}

#[test]
fn each_user_has_the_buttons_that_its_rights_allow_and_loses_them_with_those() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let mut scanner = radio(&host, &api, "scanner", OPS);
    scanner.shows("#talk:disabled, #emergency", "Listen only|Raise an alert");

    let mut chief = radio(&host, &api, "chief", OPS);
    chief.shows("#emergency", "Raise an emergency");
    let talker = Peer::join(&api, OPS, "talker", json!({}));
    talker.press(255, "granted");
    chief.click("#emergency");
    scanner.shows("#urgency", "Emergency");
    assert_eq!(api.send("GET", "/v1/alerts", "").1["alerts"][0]["user"], "sip:chief@fire.example");
    chief.hold_space(true);
    talker.expect("revoke 4");
    talker.release();
    chief.shows("#headline", TALKING);
    chief.hold_space(false);
    chief.shows("#headline, #emergency", &format!("{IDLE}|Cancel the emergency"));
    chief.click("#emergency");
    scanner.shows("#urgency", "");
    assert_eq!(api.send("GET", "/v1/alerts", "").1["alerts"], json!([]));

    // This group gives nobody the button.
    assert_eq!(api.send("PUT", "/v1/groups/sip:night@fire.example", "{}").0, 201);
    let roster = "id,password,groups\nsip:new@fire.example,example-new,night\n";
    assert!(api.send("POST", "/v1/roster", roster).0 < 300);
    scanner.log_in(&api, "new", "example-new");
    scanner.shows("#headline, #emergency", IDLE);
    assert_eq!(api.send("DELETE", "/v1/users/sip:new@fire.example", "").0, 204);
    scanner.shows("#refused", "This user has been removed.");
    eventually("its call has ended", || api.status("GET", "sip:night@fire.example", "") == 404);
}

#[test]
fn a_press_starts_a_prearranged_call_and_brings_in_browsers_and_sip() {
    let host = host();
    let (_server, api) = host.serve(&format!("{} --sip {}", examples(&host), host.at(5160)));
    let mut first = radio(&host, &api, "engine7", FIREGROUND);
    let mut second = radio(&host, &api, "chief", FIREGROUND);
    assert_eq!(api.status("GET", FIREGROUND, ""), 404);
    first.hold_space(true);
    first.shows("#headline", TALKING);
    eventually("the talker is shown", || second.text("#headline").ends_with(" is talking"));
    eventually("an invitation by SIP", || {
        api.metric("mcptt_sip_invitations_total{outcome=\"failed\"}") >= 1.0
    });
    first.hold_space(false);
    api.must("DELETE", FIREGROUND, "");

    // A browser that is tuned to the group is as good an answer as any.
    let sip = host.at(5160);
    let line = format!(
        "MCPTT_SIP_PASSWORD=example-medic2 mcptt radio {FIREGROUND} --sip {sip} --name medic2"
    );
    let _caller = host.run(&line);
    eventually("all three", || participants(&api, FIREGROUND).len() == 3);
}

#[test]
fn without_sip_a_call_that_no_other_browser_joins_is_given_up() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let mut alone = radio(&host, &api, "engine7", FIREGROUND);
    alone.hold_space(true);
    alone.shows("#detail", "Denied: nobody else in the call.");
    assert_eq!(api.status("GET", FIREGROUND, ""), 404);
}

#[test]
fn a_required_member_may_be_in_a_browser_and_is_required_of_one() {
    const TEAM: &str = "sip:team@fire.example";
    let (host, action) = (
        host(),
        "on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members",
    );
    let sip = host.at(5160);
    let (_server, api) = host.serve(&format!("{} --sip {sip}", examples(&host)));
    let team = format!(
        "<group><list-service uri='{TEAM}'><list>
            <entry uri='sip:chief@fire.example'><on-network-required/></entry>
            <entry uri='sip:engine7@fire.example'/><entry uri='sip:medic2@fire.example'/>
        </list><on-network-invite-members/><{action}>abandon</{action}></list-service></group>"
    );
    assert_eq!(api.send("PUT", &format!("/v1/groups/{TEAM}"), team).0, 201);
    let [mut caller, _other] = ["engine7", "medic2"].map(|user| radio(&host, &api, user, TEAM));
    caller.hold_space(true);
    eventually("the call is abandoned", || {
        let events = api.exchange("GET", &format!("/v1/calls/{TEAM}/events"), "").unwrap();
        events.into_body().read_to_string().unwrap().contains("\"ended\"")
    });
    caller.hold_space(false);

    let _chief = radio(&host, &api, "chief", TEAM);
    let line =
        format!("MCPTT_SIP_PASSWORD=example-medic2 mcptt radio {TEAM} --sip {sip} --name medic2");
    let _by_sip = host.run(&line);
    eventually("all four", || participants(&api, TEAM).len() == 4);
    eventually("only the caller has a dialog", || api.metric("mcptt_sip_dialogs") == 1.0);
}

#[test]
fn both_talkers_of_a_dual_floor_are_named_and_so_is_the_users_other_device() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    api.must("PUT", OPS, json!({ "floor": { "mode": "dual" } }));
    let mut radio = radio(&host, &api, "engine7", OPS);
    let fields =
        json!({ "mcptt_id": "sip:engine7@fire.example", "codec": "pcmu", "payload_type": 96 });
    let (handset, chief) =
        (Peer::join(&api, OPS, "handset", fields), Peer::join(&api, OPS, "chief", json!({})));
    handset.press(0, "granted");
    radio.shows("#headline", "Engine 7 is talking");

    // Its number for PCMU is not the usual one.
    radio.take_recording("speaker");
    for (nth, frame) in Format::PCMU.encode(&Sound::tone(8000, 1.0, 500.0)).iter().enumerate() {
        handset.send_media(&Format::PCMU.packet(96, 1, nth, frame));
        pause(19);
    }
    assert!(radio.take_recording("speaker").sound.seconds_of(500.0) > 0.3);

    chief.press(255, "granted");
    radio.shows("#headline", "Engine 7, chief are talking");
    chief.release();
    radio.shows("#headline", "Engine 7 is talking");
}

#[test]
fn the_page_explains_what_stands_in_its_way() {
    let host = host();
    let (_server, api) = host.serve(examples(&host));
    let mut browser = Browser::with_flags(&host, "--deny-permission-prompts");
    let url = format!("http://insecure.test:{}/radio", api.address.port());
    browser.send("Page.navigate", json!({ "url": url }));
    eventually("HTTPS is asked for", || browser.text("#trouble").contains("only over HTTPS"));
    assert_eq!(browser.text("#log-in"), "");

    browser.log_in(&api, "engine7", "wrong");
    browser.shows("#refused", "Wrong login or password.");
    browser.log_in(&api, "engine7", "example-engine7");
    eventually("the refusal", || {
        browser.text("#trouble").starts_with("The microphone was refused")
    });
    browser.tune(OPS);
    browser.hold_space(true);
    eventually("no request", || browser.text("#detail").ends_with("You can still listen."));
    assert_eq!(api.get(OPS)["state"], "idle");
    let own = format!("http://{}/", api.address);
    assert!(browser.requests.iter().all(|it| it.starts_with(&own) || it.contains("insecure.test")));

    browser.resize(320, 568);
    assert!(browser.eval("document.documentElement.scrollWidth").as_u64() <= Some(320));
    let (_encrypted, api) = host.neighbour().serve(&format!(
        "--groups {EXAMPLES}/groups --users {EXAMPLES}/users.toml --protect-media"
    ));
    browser.log_in(&api, "engine7", "example-engine7");
    eventually("the reason", || browser.text("#detail").contains("encrypted end to end"));
}

#[test]
fn the_demo_needs_no_login_and_its_radios_are_heard() {
    let host = host();
    let (server, api) = host.serve("--demo");
    server.says("/radio in two browser tabs");
    let mut guest = Browser::with_microphone(&host, &speech());
    guest.visit(&api, "radio/");
    guest.click("#switch-on");
    guest.shows("#headline", "engine7 is talking");
    guest.listen_until("its Morse code", |heard| heard.seconds_of(600.0) > 0.1);
    guest.resize(640, 320);
    let bottom = "document.getElementById('talk').getBoundingClientRect().bottom";
    assert!(guest.eval(bottom).as_f64() <= Some(320.0));
    guest.hold_space(true);
    guest.shows("#headline", TALKING);
}
