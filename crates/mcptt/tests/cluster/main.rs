//! Nodes, gateways and Redis as real processes, and what survives their faults.

mod gateways;
mod history;
mod merged;
mod nodes;
mod pair;
mod procedures;
mod protection;
mod redis_faults;
mod security;
mod store;
mod stored_format;

pub(crate) use mcptt_testkit::messages::*;
pub(crate) use mcptt_testkit::*;
pub(crate) use serde_json::{Value, json};

fn host() -> Host {
    Host::new(env!("CARGO_BIN_EXE_mcptt"))
}

/// A call in which `a` talks, `b` and `c` are queued, and `d` listens.
struct Scene {
    api: Api,
    call: String,
    peers: [Peer; 4],
}

impl Scene {
    fn new(api: &Api, call: &str) -> Self {
        let peers = Peer::crew(api, call, still());
        for (peer, answer) in peers.iter().zip(["granted", "queued 1", "queued 2"]) {
            peer.press(0, answer);
        }
        Self { api: api.clone(), call: call.into(), peers }
    }

    /// Voice crosses the gateway, whatever state the rest is in.
    #[track_caller]
    fn talk(&self, word: &str) {
        self.peers[0].say(word);
        assert_eq!(self.peers[3].hear(), word);
    }

    /// Talker and queue are as they were, and the floor goes round in their order.
    #[track_caller]
    fn is_intact(&self) {
        let [a, b, c, d] = &self.peers;
        assert_eq!(self.api.floor(&self.call), "a | b c");
        self.talk("still here");
        for (talker, next, told) in [(a, b, "taken b"), (b, c, "taken c"), (c, a, "taken a")] {
            talker.release();
            d.expect(told);
            next.expect("granted");
            talker.send(request(Some(0)));
            eventually("its request", || self.api.get(&self.call)["queue"][1].is_object());
        }
    }
}
