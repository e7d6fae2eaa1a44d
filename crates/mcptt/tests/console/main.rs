//! The console, in headless Chromium, against real servers.

mod access;
mod browser;
mod dispatching;
mod following;
mod pictures;

pub(crate) use mcptt_testkit::*;
pub(crate) use serde_json::{Value, json};

pub(crate) use self::browser::Browser;

const CALLS: &str = "#rows .id bdi";
const TALKERS: &str = "#talkers p > :first-child";
const QUEUE: &str = "#queue p > :first-child";

fn host() -> Host {
    Host::new(env!("CARGO_BIN_EXE_mcptt"))
}

/// A browser that shows the console, at this fragment, and follows events.
#[track_caller]
fn console(host: &Host, api: &Api, fragment: &str) -> Browser {
    let mut browser = Browser::start(host);
    browser.visit(api, fragment);
    browser.shows("#link", "Live");
    browser
}

/// A call in which `a` talks, and `b` and `c` are queued.
fn busy_call(api: &Api, call: &str) -> [Peer; 3] {
    let peers = Peer::crew(api, call, still());
    for (peer, answer) in peers.iter().zip(["granted", "queued 1", "queued 2"]) {
        peer.press(0, answer);
    }
    peers
}
