//! A server's network namespace, which a veth pair joins to that of the test.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use mcptt_testkit::*;
use serde_json::json;

pub(crate) const SERVER_MAC: &str = "02:00:00:00:00:02";

/// The addresses of one IP version.
pub(crate) struct Addresses {
    pub(crate) server: IpAddr,
    /// The other end of the veth pair, which is also the server's router.
    pub(crate) outside: IpAddr,
    /// Behind that router.
    pub(crate) routed: IpAddr,
}

pub(crate) const V4: Addresses = Addresses {
    server: IpAddr::V4(Ipv4Addr::new(10, 78, 0, 2)),
    outside: IpAddr::V4(Ipv4Addr::new(10, 78, 0, 1)),
    routed: IpAddr::V4(Ipv4Addr::new(10, 79, 0, 1)),
};
pub(crate) const V6: Addresses = Addresses {
    server: IpAddr::V6(Ipv6Addr::new(0xfd78, 0, 0, 0, 0, 0, 0, 2)),
    outside: IpAddr::V6(Ipv6Addr::new(0xfd78, 0, 0, 0, 0, 0, 0, 1)),
    routed: IpAddr::V6(Ipv6Addr::new(0xfd79, 0, 0, 0, 0, 0, 0, 1)),
};

pub(crate) struct Site {
    pub(crate) host: Host,
    pub(crate) api: Api,
    /// The namespace lasts as long as this process, which does nothing else.
    keeper: Process,
}

impl Site {
    pub(crate) fn new() -> Self {
        let run =
            |line: &str| std::process::Command::new("ip").args(line.split(' ')).output().unwrap();
        assert!(
            run("route show default").stdout.is_empty(),
            "run tests/run, which makes a network for this"
        );
        run("link set lo up");
        // An earlier test's, which the kernel may not have cleared away yet.
        run("link del outside");
        let host = Host::new(env!("CARGO_BIN_EXE_mcptt"));
        let keeper = host.run("unshare --net sleep 300");
        let namespace =
            |process: &str| std::fs::read_link(format!("/proc/{process}/ns/net")).unwrap();
        eventually("the namespace", || namespace(&keeper.id().to_string()) != namespace("self"));
        host.must(&format!(
            "ip link add outside up type veth peer eth0 address {SERVER_MAC} netns {}",
            keeper.id()
        ));
        let api = Api::new(SocketAddr::new(V4.server, 8380)).with_token("xdp");
        let site = Self { host, api, keeper };
        site.inside("ip link set lo up");
        site.inside("ip link set eth0 up");
        for (Addresses { server, outside, routed }, subnet, flags) in
            [(V4, 24, ""), (V6, 64, "nodad")]
        {
            site.host.must(&format!("ip address add {outside}/{subnet} dev outside {flags}"));
            site.host.must(&format!("ip address add {routed} dev outside {flags}"));
            site.inside(&format!("ip address add {server}/{subnet} dev eth0 {flags}"));
            site.inside(&format!("ip route add default via {outside}"));
        }
        site
    }

    #[track_caller]
    pub(crate) fn inside(&self, line: &str) {
        self.host.must(&format!("nsenter --net --target {} {line}", self.keeper.id()));
    }

    /// Starts `mcptt` in the namespace.
    pub(crate) fn start(&self, arguments: &str) -> Process {
        let (secret, keeper) = (Cluster::SECRET, self.keeper.id());
        let trust = format!("MCPTT_TRUSTED_PROXY={},{}", V4.outside, V6.outside);
        self.host.run(&format!(
            "MCPTT_API_TOKEN=xdp {secret} {trust} nsenter --net --target {keeper} mcptt {arguments}"
        ))
    }

    pub(crate) fn serve(&self, flags: &str) -> Process {
        let server =
            self.start(&format!("serve --http {} --media-path xdp {flags}", self.api.address));
        self.api.clone().ready();
        server
    }

    /// The call `fire`, with a radio that has the floor, and a listener at `ip`.
    pub(crate) fn call(&self, ip: IpAddr) -> (Peer, Peer) {
        self.api.must("PUT", "fire", still());
        let (talker, listener) = (self.join(V4.outside), self.join(ip));
        talker.press(0, "granted");
        (talker, listener)
    }

    pub(crate) fn join(&self, ip: IpAddr) -> Peer {
        let name = format!("radio{}", self.api.get("fire")["participants"]);
        Peer::new(ip, &name).enter(&self.api, "fire", json!({}))
    }

    pub(crate) fn by_xdp(&self) -> f64 {
        self.api.metric("mcptt_xdp_packets_total")
    }

    pub(crate) fn fallbacks(&self, reason: &str) -> f64 {
        self.api.metric(&format!("mcptt_xdp_fallbacks_total{{reason=\"{reason}\"}}"))
    }
}
