//! The radio's login: keeping it, ending it, and choosing a password.

use crate::contact::{NO_CONTACT, NOT_SENT};
use crate::proxies::{PASSWORD, add_crew, site};
use crate::radio::{IDLE, OPS, TALKING, participants, speech};
use crate::*;

pub(crate) const ANN: &str = "/v1/users/sip:ann@fire.example";
pub(crate) const NEW_PASSWORD: &str = "a longer one";
const NIGHT: &str = "sip:night@fire.example";

#[track_caller]
pub(crate) fn assert_keeps_no_password(browser: &mut Browser, password: &str) {
    let kept = browser.eval(
        "JSON.stringify([sessionStorage, localStorage, location.href,
            [...document.querySelectorAll('input')].map(it => it.value)])",
    );
    assert!(!kept.as_str().unwrap().contains(password), "{kept}");
}

pub(crate) fn devices(api: &Api, user: &str) -> Vec<Value> {
    api.send("GET", &format!("{user}/devices"), "").1["devices"].as_array().unwrap().clone()
}

#[track_caller]
pub(crate) fn on_air(host: &Host, api: &Api, login: &str) -> Browser {
    let mut radio = Browser::with_microphone(host, &speech());
    radio.log_in(api, login, PASSWORD);
    radio.shows("#headline", IDLE);
    radio
}

/// Fills the open dialog in.
#[track_caller]
pub(crate) fn change_password(browser: &mut Browser, present: &str) {
    let new = [("#new-password", NEW_PASSWORD), ("#again", NEW_PASSWORD)];
    browser.submit(&[("#present-password", present), new[0], new[1]]);
}

/// Its tones, but for those of a contact that was lost and regained, as it is on a busy machine.
pub(crate) fn lasting_tones(browser: &mut Browser) -> Vec<u64> {
    let mut tones = Vec::new();
    for note in browser.take_tones() {
        tones.push(note);
        if tones.ends_with(&[400, 600, 800, 1000]) {
            tones.truncate(tones.len() - 3);
            while tones.ends_with(&NO_CONTACT) {
                tones.truncate(tones.len() - NO_CONTACT.len());
            }
        }
    }
    tones
}

/// What a tab that is opened later would find.
fn as_a_new_tab(radio: &mut Browser) {
    radio.eval("sessionStorage.clear()");
    radio.reload();
}

#[test]
fn a_reload_keeps_the_login_and_the_group_and_only_a_tick_keeps_them_for_other_tabs() {
    let host = host();
    let (_server, api) = site(&host);
    let night = json!({ "members": [{ "mcptt_id": "sip:ann@fire.example" }] });
    assert_eq!(api.send("PUT", &format!("/v1/groups/{NIGHT}"), night).0, 201);
    let mut radio = on_air(&host, &api, "ann");
    radio.tune(OPS);
    assert_keeps_no_password(&mut radio, PASSWORD);
    // As another tab would leave it.
    radio.eval(&format!("localStorage.setItem('mcptt-group', '{NIGHT}')"));
    radio.reload();
    radio.shows("#me, #headline", &format!("ann|{IDLE}"));
    assert_eq!(radio.eval("document.getElementById('group').value"), OPS);
    assert_eq!(devices(&api, ANN).len(), 1);

    as_a_new_tab(&mut radio);
    radio.click("#log-in .tick");
    radio.submit(&[("#login", "ANN"), ("#password", PASSWORD)]);
    radio.shows("#headline", IDLE);
    as_a_new_tab(&mut radio);
    radio.shows("#headline", IDLE);
    assert_keeps_no_password(&mut radio, PASSWORD);
    assert_eq!(devices(&api, ANN).len(), 2);

    radio.click("#log-out");
    radio.shows("#log-in h2, #refused", "Log in");
    eventually("its login has ended", || devices(&api, ANN).len() == 1);
    as_a_new_tab(&mut radio);
    radio.shows("#log-in h2, #refused", "Log in");
}

#[test]
fn a_radio_that_may_not_sound_yet_says_so_until_it_is_touched() {
    let host = host();
    let (_server, api) = site(&host);
    let flags = "--deny-permission-prompts --autoplay-policy=document-user-activation-required";
    let mut radio = Browser::with_flags(&host, flags);
    let with = json!({ "password": { "login": "ann", "password": PASSWORD } });
    let login = api.send("POST", "/login/session", json!({ "page": "radio", "with": with })).1;
    let source = format!("localStorage.setItem('mcptt-token /radio', {})", login["token"]);
    radio.send("Page.addScriptToEvaluateOnNewDocument", json!({ "source": source }));
    radio.visit(&api, "radio");
    radio.shows("#muted strong, #headline", &format!("You cannot hear this radio.|{IDLE}"));
    radio.click("#headline");
    radio.shows("#muted", "");
}

#[test]
fn a_login_that_is_ended_from_elsewhere_says_why_at_once_or_on_coming_back() {
    let host = host();
    let (_server, api) = site(&host);
    let [mut open, mut away] = [(); 2].map(|()| Browser::with_microphone(&host, &speech()));
    let each_device = || {
        for device in devices(&api, ANN) {
            let path = format!("{ANN}/devices/{}", device["id"].as_str().unwrap());
            assert_eq!(api.send("DELETE", &path, "").0, 204);
        }
    };
    let new_password = || {
        let user = json!({ "password": NEW_PASSWORD });
        assert_eq!(api.send("PUT", &format!("{ANN}?replace=true"), user).0, 200);
    };
    let delete = |path: &str| assert_eq!(api.send("DELETE", path, "").0, 204);
    let endings: [(&dyn Fn(), _, _); 4] = [
        (&each_device, PASSWORD, "This device has been signed out."),
        (&|| delete(&format!("{ANN}/devices")), PASSWORD, "This device has been signed out."),
        (&new_password, PASSWORD, "The password has been changed."),
        (&|| delete(ANN), NEW_PASSWORD, "This user has been removed."),
    ];
    for (end, password, why) in endings {
        for radio in [&mut open, &mut away] {
            radio.log_in(&api, "ann", password);
            radio.shows("#headline", IDLE);
        }
        away.send("Page.navigate", json!({ "url": "data:text/html,away" }));
        away.shows("body", "away");
        end();
        open.shows("#me, #log-in h2, #refused, #radio", &format!("|Log in|{why}"));
        assert!(open.take_tones().ends_with(&NO_CONTACT));
        assert_eq!(open.eval("JSON.stringify(sessionStorage).includes('page_')"), false);
        eventually("it is out of the call", || participants(&api, OPS).is_empty());
        away.visit(&api, "radio");
        away.shows("#refused", why);
    }
}

#[test]
fn an_emergency_that_a_sign_out_overtakes_is_said_not_to_have_been_sent() {
    let host = host();
    let (_server, api) = site(&host);
    let mut radio = on_air(&host, &api, "ann");
    radio.eval(
        "const send = WebSocket.prototype.send;
        WebSocket.prototype.send = function (it) { if (!it.includes('\"on\"')) send.call(this, it) }",
    );
    radio.click("#emergency");
    radio.shows("#unsent", NOT_SENT);
    assert_keeps_no_password(&mut radio, PASSWORD);
    assert_eq!(api.send("DELETE", &format!("{ANN}/devices"), "").0, 204);
    let never = "Your emergency has NOT been sent. Log in, and raise it again.";
    radio.shows("#unsent, #log-in h2", &format!("{never}|Log in"));

    // Whoever logs in next has not raised it.
    radio.submit(&[("#login", "bob"), ("#password", PASSWORD)]);
    radio.shows("#unsent, #emergency", "Raise an emergency");
    radio.click("#emergency");
    radio.shows("#unsent", NOT_SENT);
    radio.reload();
    radio.shows("#unsent, #urgency", "Emergency");
    assert_eq!(api.send("GET", "/v1/alerts", "").1["alerts"][0]["user"], "sip:bob@fire.example");
}

#[test]
fn a_radio_that_changes_its_password_stays_in_its_call_and_the_users_other_one_does_not() {
    let host = host();
    let (_server, api) = site(&host);
    let mut radio = on_air(&host, &api, "ann");
    let own = participants(&api, OPS)[0]["id"].clone();
    let mut other = on_air(&host, &api, "ann");
    let _listener = Peer::join(&api, OPS, "listener", json!({}));
    let events = api.events(&format!("?call={OPS}"));

    radio.click("#change-password");
    change_password(&mut radio, "not this");
    radio.shows("dialog .problem", "The present password is wrong.");
    change_password(&mut radio, PASSWORD);
    radio.shows("dialog h2", "Your password has been saved");
    radio.press("Enter");
    other.shows("#refused", "The password has been changed.");
    assert_ne!(events.expect("left")["participant"], own);
    radio.mouse("#talk", &["mousePressed"]);
    radio.shows("#headline", TALKING);
    assert_eq!(lasting_tones(&mut radio), [900, 1200]);
    assert_eq!(api.get(OPS)["talkers"], json!([own]));
    assert_keeps_no_password(&mut radio, NEW_PASSWORD);
    radio.reload();
    radio.shows("#headline", IDLE);
    other.submit(&[("#login", "ann"), ("#password", NEW_PASSWORD)]);
    other.shows("#headline", IDLE);
}

#[test]
fn a_link_greets_a_newcomer_works_once_and_leaves_it_logged_in() {
    const CAT: &str = "/v1/users/sip:cat@fire.example";
    let host = host();
    let (_server, api) = site(&host);
    assert_eq!(api.send("PUT", CAT, json!({ "name": "<b>Cat</b>", "login": "c.day" })).0, 201);
    let url = api.send("POST", &format!("{CAT}/link"), "").1["url"].take();
    let secret = url.as_str().unwrap().split_once("#link=").unwrap().1;
    let [mut radio, mut other] = [(); 2].map(|()| Browser::with_microphone(&host, &speech()));
    // One has the radio open already.
    other.visit(&api, "radio");
    other.shows("#log-in h2", "Log in");
    for browser in [&mut other, &mut radio] {
        browser.send("Page.navigate", json!({ "url": url }));
        browser.shows("#welcome h2", "Welcome, <b>Cat</b>");
        assert_eq!(
            browser.eval("location.hash + document.getElementById('own-login').value"),
            "c.day"
        );
    }
    let unfit = "document.querySelector('#welcome input:invalid').id";
    radio.submit(&[("#new-password", "seven77"), ("#again", "seven77")]);
    assert_eq!(radio.eval(unfit), "new-password");
    radio.submit(&[("#new-password", PASSWORD), ("#again", NEW_PASSWORD)]);
    assert_eq!(radio.eval(unfit), "again");
    radio.submit(&[("#again", PASSWORD)]);
    radio.shows("#no-group h2", "You are in no group yet");
    assert_keeps_no_password(&mut radio, PASSWORD);
    assert_keeps_no_password(&mut radio, secret);

    let used =
        "This link has been used, replaced or has expired: ask an administrator for another.";
    other.submit(&[("#new-password", NEW_PASSWORD), ("#again", NEW_PASSWORD)]);
    other.shows("#welcome .problem", used);
    other.reload();
    other.shows("#refused", used);

    radio.click("#change-password");
    change_password(&mut radio, PASSWORD);
    radio.shows("dialog h2", "Your password has been saved");
    let night = json!({ "members": [{ "mcptt_id": "sip:cat@fire.example" }] });
    assert_eq!(api.send("PUT", &format!("/v1/groups/{NIGHT}"), night).0, 201);
    radio.shows("#headline", IDLE);
    as_a_new_tab(&mut radio);
    radio.shows("#headline", IDLE);
    radio.send("Page.navigate", json!({ "url": url }));
    radio.shows("#news, #headline", &format!("{used}|{IDLE}"));
}

#[test]
fn below_a_proxys_prefix_a_login_outlasts_a_change_of_gateway_and_the_loss_of_redis() {
    let host = host();
    let mut cluster = Cluster::start(host.clone(), 2, 1, "");
    let [first, second] = [0, 1].map(|number| cluster.gateways[number].1.clone());
    add_crew(&first, OPS);
    let front = host.at(8443);
    let lead_to = |api: &Api| {
        let site = format!(
            "server {{ listen {front}; location /ptt/ {{ proxy_pass http://{}/; proxy_http_version 1.1;
                proxy_set_header Host $http_host; proxy_set_header Upgrade $http_upgrade;
                proxy_set_header Connection $http_connection; }} }}",
            api.address
        );
        host.nginx_with(&site, front, "")
    };
    let mut nginx = lead_to(&first);
    let mut radio = Browser::with_microphone(&host, &speech());
    radio.site = Some(format!("http://{front}/ptt"));
    radio.log_in(&first, "ann", PASSWORD);
    radio.shows("#change-password, #headline", &format!("Password|{IDLE}"));
    nginx.kill();
    radio.shows("#headline", "No contact");
    nginx = lead_to(&second);
    radio.shows("#headline", IDLE);

    cluster.redis[0].process.freeze();
    radio.reload();
    radio.shows("#me, #log-in", "ann");

    // Without a node either, the other gateway can know nothing of a login that is made now.
    cluster.nodes.clear();
    radio.log_in(&first, "ann", PASSWORD);
    radio.shows("#radio label", "Group");
    nginx.kill();
    let _nginx = lead_to(&first);
    radio.reload();
    radio.shows("#trouble, #log-in", "The server is not ready yet.");
    cluster.redis[0].process.thaw();
    cluster.start_node("node-1");
    radio.shows("#headline", IDLE);
}
