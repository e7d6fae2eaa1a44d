//! The UDP sockets, and sending on them.

mod backlog;
mod forwarder;
mod reading;

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::OnceLock;

use mcptt_host::udp::{Interfaces, Socket};
use prometheus::Registry;
use rustix::net::sockopt::{Ipv4PathMtuDiscovery, set_ip_mtu_discover};
use socket2::SockRef;

use crate::PortRange;
use crate::outlet::Outlet;

/// A bound socket for each port of a range.
pub struct Pool {
    ports: PortRange,
    sockets: Vec<Socket>,
    /// The addresses that datagrams leave from, if the sockets are bound to all of the host's.
    sources: Vec<IpAddr>,
    dscp: u8,
    xdp: OnceLock<mcptt_xdp::Sender>,
}

impl Pool {
    /// Has `bind` supply a socket for each of `ports` on `ip`, where `::` takes both IP versions,
    /// and marks what they send with `dscp`. An error names the address that failed.
    pub fn with_sockets(
        ip: IpAddr,
        ports: PortRange,
        dscp: u8,
        mut bind: impl FnMut(SocketAddr) -> io::Result<UdpSocket>,
    ) -> io::Result<Self> {
        let all = (0..ports.pairs()).flat_map(|pair| [ports.media(pair), ports.floor(pair)]);
        let sockets = all.map(|port| SocketAddr::new(ip, port)).map(|address| {
            let named =
                |error: io::Error| io::Error::new(error.kind(), format!("{address}: {error}"));
            bind(address).and_then(|socket| prepare(socket, dscp)).map_err(named)
        });
        let sockets = sockets.collect::<io::Result<_>>()?;
        Ok(Self { ports, sockets, sources: Vec::new(), dscp, xdp: OnceLock::new() })
    }

    /// Has a pool that is bound to all of the host's addresses send from those that radios are
    /// given, since their NATs let nothing else through. One that is not the host's is skipped.
    pub fn answering_from(mut self, advertised: &[IpAddr]) -> Self {
        if self.sockets[0].local_addr().ip().is_unspecified() {
            let interfaces = Interfaces::read();
            self.sources = advertised.iter().copied().filter(|ip| interfaces.has(*ip)).collect();
        }
        self
    }

    /// Has voice leave through AF_XDP from now on, where it can. So many `threads` forward it.
    pub fn send_voice_by_xdp(&self, threads: usize, registry: &Registry) -> io::Result<()> {
        let bound = self.sockets[0].local_addr().ip();
        let mut sources = if bound.is_unspecified() { self.sources.clone() } else { vec![bound] };
        // A socket on all addresses uses such a source for its own host alone.
        sources.retain(|ip| *ip == bound || !ip.is_loopback());
        let settings = mcptt_xdp::Settings { sources, dscp: self.dscp, queues: threads };
        let _ = self.xdp.set(mcptt_xdp::Sender::start(settings, registry)?);
        Ok(())
    }

    fn socket(&self, port: u16) -> &Socket {
        &self.sockets[usize::from(port - self.ports.media(0))]
    }
}

impl Outlet for Pool {
    fn send(&self, port: u16, datagrams: &[(SocketAddr, &[u8])]) -> usize {
        self.send_to_reachable(port, datagrams).0
    }

    fn send_to_reachable(&self, port: u16, datagrams: &[(SocketAddr, &[u8])]) -> (usize, usize) {
        let by_socket = |datagrams| self.socket(port).send(&self.sources, datagrams);
        let voice_pair = self.ports.pair_of(port).filter(|pair| self.ports.media(*pair) == port);
        let Some((xdp, pair)) = self.xdp.get().zip(voice_pair) else {
            let sent = by_socket(datagrams);
            return (sent.taken, sent.unreachable);
        };
        let (by_xdp, rest) = xdp.send(port, pair, datagrams);
        let sent = by_socket(&rest);
        (by_xdp + sent.taken, sent.unreachable)
    }
}

fn prepare(socket: UdpSocket, dscp: u8) -> io::Result<Socket> {
    let (options, class) = (SockRef::from(&socket), u32::from(dscp) << 2);
    if socket.local_addr()?.is_ipv6() {
        options.set_tclass_v6(class)?;
    }
    options.set_tos_v4(class)?;
    // A packet that may not be fragmented needs no IP ID, and drawing one is 8% of sending.
    set_ip_mtu_discover(&socket, Ipv4PathMtuDiscovery::DO)?;
    let socket = Socket::new(socket)?;
    socket.report_arrival_times()?;
    Ok(socket)
}
