//! The console keeps up: with takeovers, outages, lost events and many calls.

use crate::*;

#[test]
fn a_killed_nodes_calls_move_while_the_talker_goes_on() {
    let mut cluster = Cluster::start(host(), 1, 2, "");
    let api = cluster.api();
    let [a, b, _c] = busy_call(&api, "fire");
    (1..8).for_each(|n| drop(api.must("PUT", &format!("patrol-{n}"), still())));
    let owner = cluster.owner("fire");
    let heir = cluster.nodes.keys().find(|name| **name != owner).unwrap().clone();
    let owned = api.census("nodes").into_iter().find(|(name, _)| *name == owner).unwrap().1;

    let mut browser = console(&cluster.host, &api, "#call=fire");
    browser.shows("#gateways .tile", "gateway-0 8 calls, no standby");
    let _standby = cluster.start_standby();
    browser.shows("#gateways .tile", "gateway-0 8 calls, 1 standby");
    browser.shows("[data-call=fire]", &format!("fire a 3 {owner}"));
    browser.click(&format!("#nodes [title$={owner}]"));
    browser.shows("#count", &format!("{owned} of 8 calls"));

    cluster.nodes.remove(&owner);
    browser.shows("#count", "0 of 8 calls");
    browser.shows("#nodes .gone", &format!("{owner} gone"));
    browser.shows("#nodes .up", &format!("{heir} 8 calls"));
    browser.click("#nodes .gone");
    browser.shows("[data-call=fire]", &format!("fire a 3 → {heir}"));
    browser.shows("#timeline .takeover p", &format!("{heir} took the call over epoch 2"));
    browser.shows("#timeline :is(.granted, .queued) bdi", "c|b|a");
    browser.shows(TALKERS, "a");
    browser.shows(QUEUE, "b|c");
    a.say("still here");
    assert_eq!(b.hear(), "still here");

    a.release();
    browser.shows(TALKERS, "b");
    browser.shows("[data-call=fire] .floor", "b");
}

/// Lets a test drop the page's events, as the server does for a slow reader, and then say so.
const LOSSY_STREAM: &str = r#"
    const realFetch = fetch;
    fetch = async (url, options) => {
        const response = await realFetch(url, options);
        if (url !== "v1/events") return response;
        const lagged = new TextEncoder().encode('data: {"type":"lagged","missed":2}\n\n');
        return new Response(response.body.pipeThrough(new TransformStream({
            start: (stream) => { window.lag = () => stream.enqueue(lagged) },
            transform: (chunk, stream) => window.deaf || stream.enqueue(chunk),
        })));
    };"#;

#[test]
fn the_calls_are_read_again_after_lost_events_and_after_an_outage() {
    let host = host();
    let (server, api) = host.serve("");
    let mut browser = Browser::start(&host);
    browser.send("Page.addScriptToEvaluateOnNewDocument", json!({ "source": LOSSY_STREAM }));
    browser.visit(&api, "");
    browser.shows("#no-calls", "There are no calls.");
    api.must("PUT", "first", still());
    browser.shows("#rows .row > :not(.owner)", "first|idle|0");

    browser.eval("deaf = true");
    api.must("DELETE", "first", "");
    api.must("PUT", "second", still());
    browser.eval("lag()");
    browser.shows(CALLS, "second");

    drop(server);
    browser.shows("#link", "Reconnecting");
    let (_server, api) = host.serve("");
    api.must("PUT", "third", still());
    browser.shows(CALLS, "third");
    browser.shows("#link, #trouble", "Live");
}

#[test]
fn ten_thousand_calls_are_searched_and_scrolled_with_a_screenful_of_rows() {
    let host = host();
    let (_server, api) = host.serve("");
    std::thread::scope(|scope| {
        for first in 1..=4 {
            let create = |n| drop(api.must("PUT", &format!("call-{n}"), still()));
            scope.spawn(move || (first..=10_000).step_by(4).for_each(create));
        }
    });
    let mut browser = console(&host, &api, "");
    browser.shows("#count", "10,000 calls");
    browser.press("/ ArrowDown End ArrowUp");
    browser.shows(".cursor .id", "call-9999");
    assert!(browser.text(CALLS).split('|').count() < 40);
    assert!(browser.requests.len() < 500, "it asks only about the calls on screen");

    browser.press("/");
    browser.write("L-777");
    browser.shows("#count", "11 of 10,000 calls");
    let _peers = busy_call(&api, "call-4242");
    browser.press("Escape");
    browser.write("talking");
    browser.shows("#rows .id, #rows .floor", "call-4242|a");
    api.must("DELETE", "call-4242", "");
    browser.shows("#count", "0 of 9,999 calls");
}
