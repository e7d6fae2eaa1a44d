//! The faults, what each may cost, and how each is struck and mended.

use mcptt_testkit::{Api, Cluster, eventually, pause};

use crate::floating::Pair;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fault {
    Kill,
    Stop,
    RollingRestart,
    Freeze,
    CutOff,
    RedisDown,
    RedisSlow,
    RedisEmptied,
    Sentinel,
    OwnerLosesRedis,
    GatewayRestart,
    Standby,
}

impl Fault {
    /// Those that need neither Sentinel nor keepalived.
    pub(crate) const PLAIN: &[Self] = &[
        Self::Kill,
        Self::Stop,
        Self::RollingRestart,
        Self::Freeze,
        Self::CutOff,
        Self::RedisDown,
        Self::RedisSlow,
        Self::RedisEmptied,
        Self::OwnerLosesRedis,
        Self::GatewayRestart,
    ];

    /// Its name, and the targets in milliseconds for voice lost and for an answer.
    pub(crate) fn row(self) -> (&'static str, u128, u128) {
        match self {
            Self::Kill => ("Owner killed", 0, 300),
            Self::Stop => ("Owner gets SIGTERM", 0, 100),
            Self::RollingRestart => ("Rolling restart of all nodes", 0, 100),
            Self::Freeze => ("Owner frozen, then back", 0, 300),
            Self::CutOff => ("Owner cut off, then back", 0, 300),
            Self::RedisDown => ("Redis down", 0, 100),
            Self::RedisSlow => ("Redis slow", 0, 100),
            Self::RedisEmptied => ("Redis restarted empty", 0, 100),
            Self::Sentinel => ("Redis failed over by Sentinel", 0, 100),
            Self::OwnerLosesRedis => ("Owner cut off from Redis", 0, 100),
            Self::GatewayRestart => ("Gateway killed and restarted", 1000, 1000),
            Self::Standby => ("Gateway killed, standby takes over", 2000, 2000),
        }
    }

    /// A request sent once is lost with the gateway, so the radio's retries count.
    pub(crate) fn hits_gateway(self) -> bool {
        matches!(self, Self::GatewayRestart | Self::Standby)
    }
}

pub(crate) struct Stage {
    pub(crate) api: Api,
    pair: Option<Pair>,
    pub(crate) cluster: Cluster,
}

impl Stage {
    pub(crate) fn new(mut cluster: Cluster, pair: Option<Pair>, nodes: usize) -> Self {
        if pair.is_some() {
            (0..nodes).for_each(|number| cluster.start_node(&format!("node-{number}")));
        }
        let stage = Self {
            api: pair.as_ref().map_or_else(|| cluster.api(), |_| Pair::api()),
            pair,
            cluster,
        };
        stage.settle();
        stage
    }

    fn settle(&self) {
        self.cluster.settle();
        eventually("all nodes linked", || {
            self.api.census("nodes").len() == self.cluster.nodes.len()
        });
    }

    /// Strikes, calls `at_that_instant`, lets the fault last, and mends it.
    pub(crate) fn strike(&mut self, fault: Fault, node: &str, at_that_instant: impl Fn()) {
        let cluster = &mut self.cluster;
        let last = |millis| {
            at_that_instant();
            pause(millis);
        };
        match fault {
            Fault::Kill => {
                cluster.nodes[node].doom();
                last(1200);
                cluster.start_node(node);
            }
            Fault::Stop | Fault::RollingRestart => {
                let all =
                    cluster.nodes.keys().filter(|it| *it == node || fault == Fault::RollingRestart);
                for node in all.cloned().collect::<Vec<_>>() {
                    cluster.nodes[&node].terminate();
                    last(0);
                    assert!(cluster.nodes.get_mut(&node).unwrap().exit().success());
                    cluster.start_node(&node);
                    cluster.settle();
                }
            }
            Fault::Freeze => {
                cluster.nodes[node].freeze();
                last(2000);
                cluster.nodes[node].thaw();
            }
            Fault::CutOff => {
                cluster.gateways[0].2.cut(node);
                cluster.store_proxies[node].cut("");
                last(2000);
                cluster.gateways[0].2.heal();
                cluster.store_proxies[node].heal();
            }
            Fault::RedisDown | Fault::RedisEmptied => {
                cluster.redis[0].process.doom();
                last(if fault == Fault::RedisDown { 1500 } else { 0 });
                cluster.redis[0].restart("");
            }
            Fault::RedisSlow => {
                cluster.store_proxies.values().for_each(|proxy| proxy.slow(400));
                last(1500);
                cluster.store_proxies.values().for_each(|proxy| proxy.heal());
            }
            Fault::OwnerLosesRedis => {
                cluster.store_proxies[node].cut("");
                last(1500);
                cluster.store_proxies[node].heal();
            }
            Fault::Sentinel => fail_over(cluster, last),
            Fault::GatewayRestart => {
                cluster.gateways[0].0.doom();
                last(0);
                cluster.gateways[0].0.kill();
                cluster.start_gateway(0);
            }
            Fault::Standby => self.pair.as_mut().unwrap().fail_over(cluster, last),
        }
        self.settle();
    }
}

/// Kills the master, and brings it back as the replica of the one that Sentinel promotes.
fn fail_over(cluster: &mut Cluster, last: impl Fn(u64)) {
    let old = usize::from(cluster.redis[1].info().contains("role:master"));
    let named = |cluster: &Cluster| {
        cluster.redis[2].ask::<(String, u16)>(&["SENTINEL", "get-master-addr-by-name", "floor"]).1
    };
    let new = cluster.redis[1 - old].address;
    cluster.redis[old].process.doom();
    last(0);
    eventually("a new master", || named(cluster) == new.port());
    cluster.redis[old].restart(&format!("--replicaof {} {}", new.ip(), new.port()));
    eventually("replication", || cluster.redis[old].info().contains("master_link_status:up"));
}
