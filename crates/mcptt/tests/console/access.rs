//! The token, and text that must stay text.

use crate::*;

#[test]
fn the_token_is_asked_for_kept_for_the_tab_and_sent_in_no_url() {
    let host = host();
    let (http, ip) = (host.at(8380), host.ip);
    let _server =
        host.run(&format!("MCPTT_API_TOKEN=sesame mcptt serve --http {http} --media-ip {ip}"));
    let mut api = Api::new(http).ready();
    api.headers.push(("authorization", "Bearer sesame".into()));
    let _peers = busy_call(&api, "fire");

    let mut browser = Browser::start(&host);
    browser.visit(&api, "#call=fire");
    browser.shows("#sign-in h2, #refused", "Sign in");
    browser.click("#with-token summary");
    browser.submit(&[("#token", "barley")]);
    browser.shows("#refused", "The server refused that token.");
    browser.write("sesame");
    browser.press("Enter");
    browser.shows(TALKERS, "a");

    browser.click("#pcap");
    let mut served = api.exchange("GET", "/v1/calls/fire/pcap", "").unwrap();
    let served = served.body_mut().read_to_vec().unwrap();
    eventually("the capture", || {
        std::fs::read(host.path("fire.pcap")).is_ok_and(|it| it == served)
    });

    browser.send("Page.navigate", json!({ "url": "about:blank" }));
    browser.visit(&api, "");
    browser.shows(CALLS, "fire");
    assert_eq!(browser.eval("localStorage.length + document.cookie"), "0");
    browser.click("#log-out");
    browser.shows("#sign-in h2, #refused, #rows .row", "Sign in");

    assert!(browser.requests.iter().any(|url| url.ends_with("/v1/events")));
    for url in &browser.requests {
        assert!(url.starts_with(&format!("http://{http}/")) && !url.contains("sesame"), "{url}");
    }
}

#[test]
fn ids_are_shown_as_text_and_reach_the_right_route() {
    const CALL: &str = "<img src=x> a/b?c#d%2F+é";
    const RADIO: &str = "<b>../queue</b>&amp;";
    let encoded = |id: &str| id.bytes().map(|byte| format!("%{byte:02X}")).collect::<String>();
    let host = host();
    let (_server, api) = host.serve("");
    let [_listener] = Peer::crew(&api, &encoded(CALL), still());
    let fields = json!({ "mcptt_id": "<i>user</i>", "functional_alias": "<u>alias</u>" });
    let radio = Peer::join(&api, &encoded(CALL), &encoded(RADIO), fields);
    radio.press(0, "granted");

    let mut browser = console(&host, &api, "");
    browser.shows("#rows bdi:not(.owner *)", &format!("{CALL}|{RADIO}"));
    browser.click("#rows .row");
    browser.shows("#title", CALL);
    browser.shows("#participants bdi", &format!("{RADIO}|<i>user</i>|<u>alias</u>|a"));
    browser.shows("#timeline .granted bdi", RADIO);
    browser.click("#talkers button");
    browser.shows("#question", &format!("Revoke {RADIO}?"));
    assert_eq!(browser.eval("document.querySelectorAll('main img, b, i, u').length"), 0);
    browser.click("#yes");
    radio.expect("revoke");

    // The page's policy would stop a mistake in its own code, too.
    let page = api.exchange("GET", "/", "").unwrap();
    let policy = page.headers()["content-security-policy"].to_str().unwrap();
    assert!(policy.contains("default-src 'none'") && !policy.contains("unsafe"), "{policy}");

    api.must("PUT", "%2E%2E", still());
    browser.visit(&api, "#call=..");
    browser.shows("#call-problem", "A browser cannot address the ID “..”.");
}

#[test]
fn the_record_is_a_spreadsheet_in_which_no_name_is_a_formula_or_shapes_the_files_name() {
    let host = host();
    let (_server, api) = host.serve("");
    let call = "a%2F..%2F%E2%80%AEvsc.exe";
    let user = json!({ "name": "=1+1,\"Ann\"" });
    assert_eq!(api.send("PUT", "/v1/users/sip:ann@x", user).0, 201);
    let [_listener] = Peer::crew(&api, call, still());
    let ann = Peer::join(&api, call, "radio", json!({ "mcptt_id": "sip:ann@x" }));
    ann.press(7, "granted");
    ann.release();

    let mut browser = console(&host, &api, &format!("#call={call}"));
    browser.shows("#timeline .released bdi", "=1+1,\"Ann\"");
    browser.click("#record");
    let file = host.path("a_vsc_exe.csv");
    eventually("the file", || is_downloaded(&file));
    let record = std::fs::read_to_string(file).unwrap();
    let row = r#"Z","'=1+1,""Ann""","sip:ann@x","radio","7","let go","""#;
    assert!(record.lines().nth(1).unwrap().ends_with(row), "{record}");
}

#[test]
fn each_role_is_shown_only_what_it_may_do() {
    let host = host();
    let (http, ip) = (host.at(8380), host.ip);
    let _server =
        host.run(&format!("MCPTT_API_TOKEN=sesame mcptt serve --http {http} --media-ip {ip}"));
    let api = Api::new(http).ready().with_token("sesame");
    let _peers = busy_call(&api, "fire");
    let dispatchers = "Listen|↓ Record|↓ pcap|Declare emergency|Patch|End call|Revoke|Clear queue|Remove|Remove|Remove";
    let roles = [
        ("viewer", "Calls|Groups|People", "↓ Record|↓ pcap", ""),
        ("dispatcher", "Calls|Groups|People|Recordings", dispatchers, ""),
        ("admin", "Calls|Groups|People|Recordings", dispatchers, "New user|Import"),
    ];
    let mut browser = Browser::start(&host);
    for (role, tabs, on_calls, on_people) in roles {
        let made = api.send("POST", "/v1/tokens", json!({ "name": role, "role": role })).1;
        browser.visit(&api, "#call=fire");
        browser.click("#with-token summary");
        browser.submit(&[("#token", made["token"].as_str().unwrap())]);
        browser.shows("#me", &format!("{role}, {role}"));
        browser.shows(PARTICIPANTS, "a|b|c");
        browser.shows("nav a", tabs);
        browser.shows("#call button", on_calls);
        browser.click("#people-tab");
        browser.shows("#people-count", "0 users");
        browser.shows("main button", on_people);
        browser.click("#log-out");
        browser.shows("#sign-in h2", "Sign in");
    }
}
