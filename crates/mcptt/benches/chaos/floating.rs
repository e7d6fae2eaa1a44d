//! Two gateways under keepalived, each in a network namespace of its own.
//!
//! It needs a private network and mount namespace, which `tests/chaos` provides.

use std::net::{Ipv4Addr, SocketAddr};

use mcptt_testkit::{Api, Cluster, Host, Process, Redis, eventually};

/// Where the radios and Redis are.
pub(crate) const OUTSIDE: Ipv4Addr = Ipv4Addr::new(10, 77, 0, 1);
const FLOATING: Ipv4Addr = Ipv4Addr::new(10, 77, 0, 100);
const TOKEN: &str = "chaos";

pub(crate) fn lay_network(host: &Host) -> Redis {
    let links = host.must("ip -brief link show up");
    assert_eq!(links.lines().count(), 1, "run tests/chaos, which makes a network for this");
    host.must("ip link add lan up type bridge");
    host.must(&format!("ip address add {OUTSIDE}/24 dev lan"));
    for side in 0..2 {
        host.must(&format!("ip netns add side{side}"));
        host.must(&format!(
            "ip link add side{side} up master lan type veth peer eth0 netns side{side}"
        ));
        host.must(&format!("ip -n side{side} address add 10.77.0.1{side}/24 dev eth0"));
        host.must(&format!("ip -n side{side} link set lo up"));
    }
    Redis::start(host, SocketAddr::from((OUTSIDE, 6379)), "")
}

/// Each side's gateway and keepalived.
pub(crate) struct Hosts([[Process; 2]; 2]);

impl Hosts {
    pub(crate) fn start(cluster: &Cluster) -> Self {
        Self([0, 1].map(|side| boot(cluster, side)))
    }

    pub(crate) fn api() -> Api {
        let mut api = Api::new((FLOATING, 8380).into());
        api.headers.push(("authorization", format!("Bearer {TOKEN}")));
        api
    }

    /// The active side loses power: no peer is told that anything has closed.
    pub(crate) fn fail_over(&mut self, cluster: &Cluster, last: impl Fn(u64)) {
        let host = &cluster.host;
        let holds = |side| {
            host.must(&format!("ip -n side{side} address")).contains(&format!("{FLOATING}/"))
        };
        let side = usize::from(holds(1));
        host.must(&format!("ip -n side{side} link set eth0 down"));
        self.0[side].iter().for_each(Process::doom);
        last(2500);
        host.finish(&format!("ip -n side{side} address del {FLOATING}/32 dev eth0"));
        self.0[side] = boot(cluster, side);
        eventually("the standby", || {
            self.0[side].iter().all(|it| {
                it.output().contains("standing by") || it.output().contains("BACKUP STATE")
            })
        });
    }
}

fn boot(cluster: &Cluster, side: usize) -> [Process; 2] {
    let (host, inside) = (&cluster.host, format!("ip netns exec side{side}"));
    host.must(&format!("ip -n side{side} link set eth0 up"));
    // The shipped file, without the health check, which is for a gateway that hangs.
    let shipped = include_str!("../../../../deploy/ha/keepalived.conf");
    let lines = shipped.lines().filter(|line| !line.contains("track_script"));
    let config = lines
        .collect::<Vec<_>>()
        .join("\n")
        .replace("${_ENV MCPTT_MEDIA_IP}", &FLOATING.to_string());
    let config = host.write("keepalived.conf", config + "\n");
    let pid_file = host.path(&format!("keepalived-{side}.pid"));
    let _ = std::fs::remove_file(&pid_file);
    [
        host.run(&format!(
            "MCPTT_API_TOKEN={TOKEN} {} {inside} mcptt gateway --standby --id pair \
             --redis {} --http 0.0.0.0:8380 --link {FLOATING}:8390 --media-ip {FLOATING} \
             --trusted-proxy 10.77.0.0/24 {}",
            Cluster::SECRET,
            cluster.redis_url(),
            cluster.gateway_flags[0]
        )),
        host.run(&format!(
            "{inside} keepalived -n -l -G -P -f {config} -p {0} -r {0}.vrrp",
            pid_file.display()
        )),
    ]
}
