//! The console, in headless Chromium, against real servers.

mod access;
mod administering;
mod compose;
mod contact;
mod dispatching;
mod emergencies;
mod following;
mod group_rights;
mod importing;
mod listening;
mod logins;
mod people;
mod pictures;
mod proxies;
mod radio;
mod radio_faults;
mod roles;
mod sign_on;

pub(crate) use mcptt_testkit::*;
pub(crate) use serde_json::{Value, json};

const CALLS: &str = "#rows .id bdi";
const PARTICIPANTS: &str = "#participants p > :first-child";
const TALKERS: &str = "#talkers p > :first-child";
const QUEUE: &str = "#queue p > :first-child";

fn host() -> Host {
    Host::new(env!("CARGO_BIN_EXE_mcptt"))
}

/// A browser that shows the console, at this fragment, and follows events.
#[track_caller]
fn console(host: &Host, api: &Api, fragment: &str) -> Browser {
    open_console(Browser::start(host), api, fragment)
}

#[track_caller]
fn open_console(mut browser: Browser, api: &Api, fragment: &str) -> Browser {
    browser.visit(api, fragment);
    browser.shows("#link", "Live");
    browser
}

/// Whether anything is wider than its place.
const OVERFLOWS: &str = "[...document.querySelectorAll('html, .panel, #alerts')]
    .some(it => it.scrollWidth > it.clientWidth)";

/// Chromium first makes an empty file of the name, and replaces that with the whole download.
fn is_downloaded(file: &std::path::Path) -> bool {
    file.metadata().is_ok_and(|it| it.len() > 0)
}

/// Clicks a button, and agrees to the question that it asks.
#[track_caller]
fn confirm(browser: &mut Browser, button: &str, question: &str) {
    submit(browser, button, question, &[]);
    browser.shows("#question, #ask-problem", "");
}

/// Clicks a button, and sends the form that it opens with these texts in its fields.
#[track_caller]
fn submit(browser: &mut Browser, button: &str, title: &str, fields: &[(&str, &str)]) {
    browser.click(button);
    browser.shows("#question", title);
    for (name, text) in fields {
        browser.eval(&format!("document.querySelector('#fields [name={name}]').select()"));
        browser.write(text);
    }
    browser.click("#yes");
}

/// A call in which `a` talks, and `b` and `c` are queued.
fn busy_call(api: &Api, call: &str) -> [Peer; 3] {
    let peers = Peer::crew(api, call, still());
    for (peer, answer) in peers.iter().zip(["granted", "queued 1", "queued 2"]) {
        peer.press(0, answer);
    }
    peers
}
