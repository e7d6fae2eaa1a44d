//! Nodes and gateways as processes, with proxies in their way.

use std::collections::BTreeMap;

use crate::{Api, Host, Process, Proxy, Redis, eventually};

/// A cluster whose nodes are `node-0`, `node-1`, … and whose gateways are `gateway-0`, ….
pub struct Cluster {
    /// The nodes that run.
    pub nodes: BTreeMap<String, Process>,
    /// The gateways, each with its API and the proxy in front of its link.
    pub gateways: Vec<(Process, Api, Proxy)>,
    /// Each node's own way to Redis, unless Sentinel decides that.
    pub store_proxies: BTreeMap<String, Proxy>,
    /// One server; or a master, its replica and their Sentinel.
    pub redis: Vec<Redis>,
    /// Where it all runs.
    pub host: Host,
    /// More flags for each gateway, by its number.
    pub gateway_flags: Vec<String>,
    /// More variables for each process, as `NAME=value` words.
    pub variables: String,
    flags: String,
    proxied: bool,
}

impl Cluster {
    /// The variable that its processes get.
    pub const SECRET: &str = "MCPTT_CLUSTER_SECRET=test";

    /// A cluster on one Redis. Every process gets `flags`.
    pub fn start(host: Host, gateways: usize, nodes: usize, flags: &str) -> Self {
        Self::on_redis(host, flags).with(gateways, nodes)
    }

    /// One Redis, and no other processes yet.
    pub fn on_redis(host: Host, flags: &str) -> Self {
        Self::on(vec![Redis::start(&host, host.at(6379), "")], host, flags)
    }

    /// The same, with no proxy in the way of what is started from now on.
    pub fn direct(self) -> Self {
        Self { proxied: false, ..self }
    }

    /// A cluster with no processes yet.
    pub fn on(redis: Vec<Redis>, host: Host, flags: &str) -> Self {
        Self {
            gateway_flags: Vec::new(),
            variables: String::new(),
            nodes: BTreeMap::new(),
            gateways: Vec::new(),
            store_proxies: BTreeMap::new(),
            redis,
            host,
            flags: flags.into(),
            proxied: true,
        }
    }

    /// Starts processes, and waits until all are linked.
    pub fn with(mut self, gateways: usize, nodes: usize) -> Self {
        (0..gateways).for_each(|number| self.start_gateway(number));
        (0..nodes).for_each(|number| self.start_node(&format!("node-{number}")));
        self.settle();
        self
    }

    /// The first gateway's API.
    pub fn api(&self) -> Api {
        self.gateways[0].1.clone()
    }

    /// The URL of its Redis.
    pub fn redis_url(&self) -> String {
        match self.redis.as_slice() {
            [_, _, sentinel] => format!("redis+sentinel://{}/floor", sentinel.address),
            servers => servers[0].url(),
        }
    }

    /// Starts a gateway, in place of any of that number.
    pub fn start_gateway(&mut self, number: usize) {
        let offset = number as u16;
        let proxy = match number < self.gateways.len() {
            true => self.gateways.remove(number).2,
            false => Proxy::to(self.host.at(8500 + offset)),
        };
        let process = self.host.run(&self.gateway_command(number, &proxy));
        self.gateways.insert(number, (process, Api::new(self.host.at(8400 + offset)), proxy));
    }

    fn gateway_command(&self, number: usize, proxy: &Proxy) -> String {
        let offset = number as u16;
        let (http, link) = (self.host.at(8400 + offset), self.host.at(8500 + offset));
        let (redis, ip, ports) = (self.redis_url(), self.host.ip, 28000 + 100 * offset);
        format!(
            "{} {} mcptt gateway --id gateway-{number} --redis {redis} --http {http} --link {link} \
             --link-advertise {} --media-ip {ip} --media-ports {ports}-{} {} {}",
            Self::SECRET,
            self.variables,
            if self.proxied { proxy.address } else { link },
            ports + 31,
            self.flags,
            self.gateway_flags.get(number).map_or("", |flags| flags)
        )
    }

    /// The command line of a standby for the first gateway.
    pub fn standby_command(&self) -> String {
        let command = self.gateway_command(0, &self.gateways[0].2);
        command.replace(" --standby", "") + " --standby"
    }

    /// Starts a standby for the first gateway, and waits until it is ready to take over.
    #[track_caller]
    pub fn start_standby(&self) -> Process {
        let standby = self.host.run(&self.standby_command());
        standby.says("ready to take over");
        eventually("the standby's word", || self.api().standbys() > 0);
        standby
    }

    /// Waits until `standby` has taken over from the first gateway, and returns that one's process.
    #[track_caller]
    pub fn promote(&mut self, standby: Process) -> Process {
        eventually("a takeover", || standby.latest_run().contains("gateway started"));
        std::mem::replace(&mut self.gateways[0].0, standby)
    }

    /// Starts a node, in place of any of that name.
    pub fn start_node(&mut self, name: &str) {
        self.nodes.remove(name);
        let redis = match self.redis.as_slice() {
            [server] if self.proxied => {
                let proxy = self.store_proxies.entry(name.into());
                format!("redis://{}", proxy.or_insert_with(|| Proxy::to(server.address)).address)
            }
            _ => self.redis_url(),
        };
        let http = self.node_api(name).address;
        let line = format!(
            "{} {} mcptt node --id {name} --redis {redis} --http {http} {}",
            Self::SECRET,
            self.variables,
            self.flags
        );
        self.nodes.insert(name.into(), self.host.run(&line));
    }

    /// A node's health and metrics.
    pub fn node_api(&self, name: &str) -> Api {
        let number: u16 = name.trim_start_matches("node-").parse().unwrap();
        Api::new(self.host.at(8600 + number))
    }

    /// Waits until every node is ready and linked to every gateway.
    #[track_caller]
    pub fn settle(&self) {
        for name in self.nodes.keys() {
            self.node_api(name).ready();
        }
        for (_, api, _) in &self.gateways {
            eventually("all nodes linked", || api.census("nodes").len() == self.nodes.len());
            api.clone().ready();
        }
    }

    /// The node that owns `call`.
    #[track_caller]
    pub fn owner(&self, call: &str) -> String {
        self.api().get(call)["owner"].as_str().unwrap().to_owned()
    }

    /// Kills the owner of `call`, and starts a node of that name again once another has the call.
    #[track_caller]
    pub fn fail_over(&mut self, call: &str) {
        let owner = self.owner(call);
        self.nodes.remove(&owner);
        assert_ne!(self.owner(call), owner);
        self.start_node(&owner);
        self.settle();
    }
}
