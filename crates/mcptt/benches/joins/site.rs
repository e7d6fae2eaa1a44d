//! The users, and the servers that they call.

use std::net::SocketAddr;

use clap::ValueEnum;
use mcptt_testkit::{Api, Cluster, Host, Peer, Process, Redis};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::Load;

/// They take turns, so that none calls again while it is still in a call.
pub(crate) const USERS: usize = 9000;
const SMALL_GROUP: usize = 10;

fn host() -> Host {
    Host::new(env!("CARGO_BIN_EXE_mcptt"))
}

/// The users' ports, which are held so that the server's floor messages reach nobody else.
pub(crate) struct Crowd {
    pub(crate) host: Host,
    peers: Vec<Peer>,
}

impl Crowd {
    pub(crate) fn new() -> Self {
        let (host, maximum) = (host(), getrlimit(Resource::Nofile).maximum);
        let needed = 2 * USERS as u64 + 100;
        assert!(maximum.is_none_or(|it| it >= needed), "`ulimit -Hn` must be at least {needed}");
        setrlimit(Resource::Nofile, Rlimit { current: Some(needed), maximum }).unwrap();
        Self { peers: (0..USERS).map(|_| Peer::new(host.ip, "")).collect(), host }
    }

    /// SIPp's injection file, with the fields that `join.xml` names.
    pub(crate) fn fields(&self, load: Load) -> String {
        let lines = self.peers.iter().enumerate().map(|(n, peer)| {
            let [voice, floor] =
                [&peer.media, &peer.floor].map(|it| it.local_addr().unwrap().port());
            let group = n / group_size(load);
            format!("u{n};g{group};{voice};{floor};[authentication username=u{n} password=p{n}]\n")
        });
        format!("SEQUENTIAL\n{}", lines.collect::<String>())
    }
}

fn group_size(load: Load) -> usize {
    if load == Load::OneGroup { USERS } else { SMALL_GROUP }
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Shape {
    /// `mcptt serve`
    Serve,
    /// A gateway, a node and Redis
    Cluster,
}

/// A server that knows the crowd.
pub(crate) struct Site {
    pub(crate) sip: SocketAddr,
    _processes: Vec<Process>,
}

impl Site {
    pub(crate) fn start(shape: Shape, load: Load, crowd: &Crowd) -> Self {
        let host = host();
        write_directory(&host, crowd.peers.len(), group_size(load));
        let (ip, sip) = (host.ip, host.at(5160));
        let flags = format!("--sip {sip} --groups groups --users users.toml --log warn");
        let processes = match shape {
            Shape::Serve => vec![host.serve(&flags).0],
            // Not testkit's cluster, whose links go through proxies that would be measured too.
            Shape::Cluster => {
                let redis = Redis::start(&host, host.at(6379), "");
                let run = |role: &str, flags: &str| {
                    let (secret, redis) = (Cluster::SECRET, redis.url());
                    host.run(&format!("{secret} mcptt {role} --id {role} --redis {redis} {flags}"))
                };
                let (api, link) = (host.at(8380), host.at(8390));
                let gateway =
                    run("gateway", &format!("--http {api} --link {link} --media-ip {ip} {flags}"));
                let node = run("node", &format!("--http {} --log warn", host.at(8381)));
                Api::new(api).ready();
                vec![gateway, node, redis.process]
            }
        };
        Self { sip, _processes: processes }
    }
}

fn write_directory(host: &Host, users: usize, group_size: usize) {
    let user = |n| format!("[[user]]\nid = 'sip:u{n}@bench.example'\npassword = 'p{n}'\n");
    host.write("users.toml", (0..users).map(user).collect::<String>());
    std::fs::create_dir(host.path("groups")).unwrap();
    for group in 0..users / group_size {
        let members = group * group_size..(group + 1) * group_size;
        let list: String =
            members.map(|n| format!("<entry uri='sip:u{n}@bench.example'/>")).collect();
        let service = format!(
            "<list-service uri='sip:g{group}@bench.example'><list>{list}</list></list-service>"
        );
        host.write(&format!("groups/{group}.xml"), format!("<group>{service}</group>"));
    }
}
