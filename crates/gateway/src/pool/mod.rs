//! The UDP sockets, and sending on them.

mod reading;

use std::io::{self, IoSlice};
use std::net::{IpAddr, SocketAddr, UdpSocket};

use nix::sys::socket::{setsockopt, sockopt};
use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::sockopt::{Ipv4PathMtuDiscovery, set_ip_mtu_discover};
use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, SocketAddrAny, sendmmsg};
use socket2::{Domain, Socket, Type};

use crate::PortRange;

/// Asked of the kernel for each direction; it grants up to `net.core.rmem_max` and `wmem_max`.
const SOCKET_BUFFER: usize = 4 << 20;
/// A large call's fan-out can fill the send buffer, which a working network drains sooner than this.
const SEND_PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 5_000_000 };

/// Where a gateway's datagrams go.
pub trait Outlet: Send + Sync {
    /// Sends `datagrams` from the local `port`, in order, and says how many went.
    fn send(&self, port: u16, datagrams: &[(SocketAddr, &[u8])]) -> usize;
}

/// A bound socket for each port of a range.
#[derive(Debug)]
pub struct Pool {
    ports: PortRange,
    sockets: Vec<UdpSocket>,
    ipv6: bool,
}

impl Pool {
    /// Binds `ports` on `ip`, where `::` takes both IP versions, and marks what they send with
    /// `dscp`. An error names the address that failed.
    pub fn bind(ip: IpAddr, ports: PortRange, dscp: u8) -> io::Result<Self> {
        let all = (0..ports.pairs()).flat_map(|pair| [ports.media(pair), ports.floor(pair)]);
        let sockets = all.map(|port| SocketAddr::new(ip, port)).map(|address| {
            let named =
                |error: io::Error| io::Error::new(error.kind(), format!("{address}: {error}"));
            open(address, dscp).map_err(named)
        });
        Ok(Self { ports, sockets: sockets.collect::<io::Result<_>>()?, ipv6: ip.is_ipv6() })
    }

    fn socket(&self, port: u16) -> &UdpSocket {
        &self.sockets[usize::from(port - self.ports.first())]
    }

    fn reachable(&self, address: SocketAddr) -> SocketAddr {
        match address {
            SocketAddr::V4(v4) if self.ipv6 => (v4.ip().to_ipv6_mapped(), v4.port()).into(),
            _ => address,
        }
    }
}

impl Outlet for Pool {
    fn send(&self, port: u16, datagrams: &[(SocketAddr, &[u8])]) -> usize {
        let socket = self.socket(port);
        if let [(to, datagram)] = datagrams
            && socket.send_to(datagram, self.reachable(*to)).is_ok()
        {
            return 1;
        }
        let parts = datagrams.iter().map(|(to, datagram)| {
            let to = SocketAddrAny::from(self.reachable(*to));
            (to, [IoSlice::new(datagram)], SendAncillaryBuffer::default())
        });
        let mut parts: Vec<_> = parts.collect();
        let mut headers: Vec<_> = parts
            .iter_mut()
            .map(|(to, data, none)| MMsgHdr::new_with_addr(to, data, none))
            .collect();
        let (mut at, mut sent) = (0, 0);
        while at < headers.len() {
            match sendmmsg(socket, &mut headers[at..], SendFlags::empty()) {
                Ok(count) => (at, sent) = (at + count.max(1), sent + count),
                Err(Errno::INTR) => {}
                Err(Errno::AGAIN) if has_room(socket) => {}
                Err(Errno::AGAIN) => break,
                Err(Errno::MSGSIZE) => {
                    let (to, datagram) = datagrams[at];
                    (at, sent) = (
                        at + 1,
                        sent + usize::from(send_in_fragments(socket, self.reachable(to), datagram)),
                    );
                }
                // One listener that cannot be reached must not cost the others their voice.
                Err(_) => at += 1,
            }
        }
        sent
    }
}

fn open(address: SocketAddr, dscp: u8) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    let class = u32::from(dscp) << 2;
    if address.is_ipv6() {
        socket.set_only_v6(!address.ip().is_unspecified())?;
        socket.set_tclass_v6(class)?;
    }
    socket.set_tos_v4(class)?;
    // A packet that may not be fragmented needs no IP ID, and drawing one is 8% of sending.
    set_ip_mtu_discover(&socket, Ipv4PathMtuDiscovery::DO)?;
    socket.set_recv_buffer_size(SOCKET_BUFFER)?;
    socket.set_send_buffer_size(SOCKET_BUFFER)?;
    socket.set_nonblocking(true)?;
    setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// For the rare datagram that is larger than its path allows.
fn send_in_fragments(socket: &UdpSocket, to: SocketAddr, datagram: &[u8]) -> bool {
    // Or another thread could set the option back too soon.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    let _ = set_ip_mtu_discover(socket, Ipv4PathMtuDiscovery::WANT);
    let sent = socket.send_to(datagram, to).is_ok();
    let _ = set_ip_mtu_discover(socket, Ipv4PathMtuDiscovery::DO);
    sent
}

/// Waits a little for room in the send buffer, and says whether there is some.
fn has_room(socket: &UdpSocket) -> bool {
    let polled = poll(&mut [PollFd::new(socket, PollFlags::OUT)], Some(&SEND_PATIENCE));
    polled.is_ok_and(|ready| ready > 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "tests/run gives it a loopback with an MTU of 1,280"]
    fn a_datagram_wider_than_its_path_goes_in_fragments() {
        let pool = Pool::bind([127, 0, 0, 1].into(), "28000-28001".parse().unwrap(), 0).unwrap();
        let (listener, port) = (UdpSocket::bind("127.0.0.1:0").unwrap(), pool.ports.first());
        let (to, wide) = (listener.local_addr().unwrap(), [7; 1400]);
        assert_eq!(pool.send(port, &[(to, &wide)]), 1);
        assert_eq!(pool.send(port, &[(to, &[1]), (to, &wide), (to, &[2, 2])]), 3);
        assert_eq!([(); 4].map(|()| listener.recv(&mut [0; 2048]).unwrap()), [1400, 1, 1400, 2]);
        assert!(pool.socket(port).send_to(&wide, to).is_err(), "fragmenting is off again");
    }
}
