//! Tests on real sockets. Those that are ignored need a network namespace, which `tests/run` makes.

use std::net::IpAddr;
use std::process::Command;
use std::time::Duration;

use rustix::net::sockopt::{Ipv4PathMtuDiscovery, set_ip_mtu_discover};

use super::*;

/// `net.core.wmem_max` on most hosts.
const STOCK_BUFFER: usize = 212_992;

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn bind(address: &str) -> Socket {
    Socket::with_buffers(UdpSocket::bind((ip(address), 0)).unwrap(), STOCK_BUFFER).unwrap()
}

fn peer(address: &str) -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind((ip(address), 0)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

fn configure(script: &str) {
    assert!(Command::new("sh").args(["-ec", script]).status().unwrap().success(), "{script}");
}

#[test]
fn a_datagram_leaves_from_the_address_that_is_asked_for() {
    for wildcard in ["0.0.0.0", "::"] {
        let (socket, (peer, at)) = (bind(wildcard), peer("127.0.0.1"));
        socket.report_destinations().unwrap();
        peer.send_to(b"?", ("127.0.0.7", socket.local_addr().port())).unwrap();
        let asked = socket.receive(&mut [0; 8]).unwrap();
        assert_eq!((asked.from, asked.to), (at, Some(ip("127.0.0.7"))));

        let sources = [ip("::1"), ip("127.0.0.7")];
        assert_eq!(socket.send(&sources, &[(at, b"one"), (at, b"two")]).taken, 2);
        for _ in 0..2 {
            assert_eq!(peer.recv_from(&mut [0; 8]).unwrap().1.ip(), ip("127.0.0.7"));
        }
    }
}

#[test]
fn a_host_has_its_loopback_subnet_and_no_address_for_examples() {
    let interfaces = Interfaces::read();
    assert!(interfaces.has(ip("127.1.2.3")) && !interfaces.is_neighbour(ip("127.1.2.3")));
    assert!(!interfaces.has(ip("198.51.100.77")));
}

#[test]
#[ignore = "needs a network namespace"]
fn in_a_namespace_a_datagram_wider_than_its_path_goes_in_fragments() {
    configure("ip link set lo up mtu 1280");
    let (socket, (listener, to)) = (bind("127.0.0.1"), peer("127.0.0.1"));
    set_ip_mtu_discover(&socket, Ipv4PathMtuDiscovery::DO).unwrap();
    let wide = [7; 1400];
    assert_eq!(socket.send(&[], &[(to, &wide)]).taken, 1);
    assert_eq!(socket.send(&[], &[(to, &[1]), (to, &wide), (to, &[2, 2])]).taken, 3);
    assert_eq!([(); 4].map(|()| listener.recv(&mut [0; 2048]).unwrap()), [1400, 1, 1400, 2]);
    assert!(socket.socket.send_to(&wide, to).is_err(), "fragmenting is off again");
}

#[test]
#[ignore = "needs a network namespace"]
fn in_a_namespace_absent_neighbours_cost_a_live_peer_nothing() {
    configure(
        "ip link set lo up; ip link add lan type veth peer name far
         ip addr add 10.77.0.1/16 dev lan; ip addr add fd77::1/64 dev lan nodad
         ip link set lan up; ip link set far up",
    );
    // Enough that one datagram to each would fill the buffer: of voice, and of SIP.
    for (own, count, size) in [("10.77.0.1", 600, 73), ("fd77::1", 300, 1400)] {
        let (socket, (live, at)) = (bind(own), peer(own));
        let absent = (256..256 + count).map(|host: u16| match ip(own) {
            IpAddr::V4(own) => IpAddr::V4((own.to_bits() + u32::from(host)).into()),
            IpAddr::V6(own) => IpAddr::V6((own.to_bits() + u128::from(host)).into()),
        });
        let datagram = vec![7; size];
        let everyone = absent.map(|ip| SocketAddr::new(ip, 4000)).chain([at]);
        let fan_out: Vec<_> = everyone.map(|to| (to, &datagram[..])).collect();
        for _ in 0..20 {
            let sent = socket.send(&[], &fan_out);
            assert_eq!(sent.taken + sent.unreachable, fan_out.len(), "none failed");
            assert!(sent.unreachable > 0);
            assert_eq!(live.recv(&mut [0; 2048]).unwrap(), size);
        }
    }
}
