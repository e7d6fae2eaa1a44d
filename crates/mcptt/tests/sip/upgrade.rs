//! A rolling upgrade from an older release, whose binary `tests/upgrade` builds.

use crate::*;

/// `a` and `safe` talk in their calls throughout; `b` and `plain` wait in the queues.
struct Radios {
    api: Api,
    a: Agent,
    b: Agent,
    safe: Peer,
    plain: Peer,
}

impl Radios {
    fn join(cluster: &Cluster) -> Self {
        let api = cluster.api();
        api.must("PUT", CHAT, still());
        api.must("PUT", "fire", still());
        let [a, b] = ["a", "b"].map(|name| Agent::new(name, cluster.host.at(5060)).joined(CHAT));
        let key = json!({ "key": "a1".repeat(16), "salt": "5a".repeat(12) });
        let safe = Peer::join(&api, "fire", "safe", json!({ "floor_key": key }));
        let plain = Peer::join(&api, "fire", "plain", json!({}));
        let radios = Self { api, a, b, safe, plain };
        for (talker, next) in radios.pairs() {
            talker.press(0, "granted");
            next.press(0, "queued 1");
        }
        radios
    }

    fn pairs(&self) -> [(&Peer, &Peer); 2] {
        [(&self.a.peer, &self.b.peer), (&self.safe, &self.plain)]
    }

    /// Every packet must be heard, in order.
    fn talk_until(&self, done: impl Fn() -> bool) {
        for number in 0..1000 {
            for (talker, listener) in self.pairs() {
                talker.say(&number.to_string());
                assert_eq!(listener.hear(), number.to_string());
            }
            if done() {
                return;
            }
            pause(20);
        }
        panic!("it took more than 20 s");
    }

    /// The floor goes to the queue's head and back, and what is new in this release is tried.
    fn check(&mut self, cluster: &Cluster) {
        for (talker, next) in self.pairs() {
            for (from, to) in [(talker, next), (next, talker)] {
                from.release();
                to.expect("granted");
                from.press(0, "queued 1");
            }
        }
        assert_eq!(self.a.ask("INVITE", "", Some(self.a.sdp(LISTENING))).status(), 200);
        let mut late = Agent::new("c", cluster.host.at(5060)).joined(CHAT);
        late.expect("taken");
        late.hang_up();
        assert_eq!(self.api.get(CHAT)["participants"], 2);
        self.talk_until(|| true);
    }
}

fn replace_nodes(cluster: &mut Cluster, radios: &mut Radios) {
    for name in cluster.nodes.keys().cloned().collect::<Vec<_>>() {
        std::thread::scope(|threads| {
            let replacing = threads.spawn(|| {
                let node = cluster.nodes.get_mut(&name).unwrap();
                node.terminate();
                assert!(node.exit().success());
                cluster.start_node(&name);
                cluster.settle();
            });
            radios.talk_until(|| replacing.is_finished());
        });
        radios.check(cluster);
    }
}

/// The standby is started first. Under a release that cannot be followed, it waits for the ports.
fn replace_gateway(cluster: &mut Cluster, radios: &mut Radios) {
    let standby = cluster.host.run(&cluster.standby_command());
    standby.says("standing by");
    cluster.gateways[0].0.terminate();
    cluster.promote(standby).exit();
    cluster.settle();
    cluster.gateways[0].0.says("serving SIP");
    for call in [CHAT, "fire"] {
        radios.api.get(call);
    }
    radios.check(cluster);
}

/// Once the gateway is of this release, the next upgrade is not heard.
fn hand_over(cluster: &mut Cluster, radios: &mut Radios) {
    let standby = cluster.start_standby();
    cluster.gateways[0].0.terminate();
    radios.talk_until(|| standby.output().contains("serving SIP"));
    cluster.promote(standby);
    radios.check(cluster);
}

#[test]
#[ignore = "tests/upgrade builds the older binary, and runs this"]
fn each_process_is_upgraded_while_radios_talk() {
    let older = std::env::var("OLDER_MCPTT").expect("the older binary's path");
    for steps in
        [[replace_nodes, replace_gateway, hand_over], [replace_gateway, hand_over, replace_nodes]]
    {
        let (host, flags) = host();
        host.write(
            "users.toml",
            "user = [{ id = 'sip:a@x' }, { id = 'sip:b@x' }, { id = 'sip:c@x' }]",
        );
        let mut cluster = Cluster::on_redis(host.with_binary(&older), "");
        cluster.gateway_flags = vec![format!("--sip {} {flags}", host.at(5060))];
        let mut cluster = cluster.with(1, 3);
        let mut radios = Radios::join(&cluster);
        cluster.host = host;
        for step in steps {
            step(&mut cluster, &mut radios);
        }
        cluster.fail_over(CHAT);
        radios.check(&cluster);
    }
}
