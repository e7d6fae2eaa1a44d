//! The UDP socket. On a host with several addresses, it answers each peer from the one that the peer
//! asked (RFC 3581 clause 4), since a NAT or a connected socket drops any other.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use mcptt_host::recent::Recent;
use mcptt_host::udp::{Interfaces, Received, Socket, canonical};
use parking_lot::Mutex;
use tokio::io::Interest;

/// How many addresses of peers are remembered, and for how long: longer than a registration.
const MAX_PEERS: usize = 131_072;
const PEER_TIME: Duration = Duration::from_secs(3700);

pub(super) struct Udp {
    socket: Socket,
    readiness: tokio::net::UdpSocket,
    /// The address that peers are given, if the socket is bound to it among others.
    advertised: Option<IpAddr>,
    /// Which of the host's addresses each peer last sent to. Port 0 stands for all of a peer's ports,
    /// since it may listen on another than it sends from.
    asked: Mutex<Recent<SocketAddr, IpAddr>>,
}

impl Udp {
    pub(super) fn new(socket: UdpSocket, advertised: Option<IpAddr>) -> io::Result<Self> {
        let socket = Socket::new(socket)?;
        let is_wildcard = socket.local_addr().ip().is_unspecified();
        if is_wildcard {
            socket.report_destinations()?;
        }
        Ok(Self {
            readiness: socket.duplicate()?.try_into()?,
            socket,
            advertised: advertised.filter(|ip| is_wildcard && Interfaces::read().has(*ip)),
            asked: Recent::new(MAX_PEERS, PEER_TIME).into(),
        })
    }

    pub(super) fn local_addr(&self) -> SocketAddr {
        self.socket.local_addr()
    }

    /// The size of the next datagram, and its sender.
    pub(super) async fn receive(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        let Received { size, from, to, .. } =
            self.readiness.async_io(Interest::READABLE, || self.socket.receive(buffer)).await?;
        if let Some(to) = to {
            let mut asked = self.asked.lock();
            asked.newer().insert(from, to);
            asked.newer().insert((from.ip(), 0).into(), to);
        }
        Ok((size, from))
    }

    /// What cannot be sent is lost, like anything else on a network.
    pub(super) fn send(&self, peer: SocketAddr, datagram: &[u8]) {
        let asked = |peer| self.asked.lock().get(&peer).copied();
        let source = asked(peer).or_else(|| asked((peer.ip(), 0).into())).or(self.advertised);
        self.socket.send(source.as_slice(), &[(peer, datagram)]);
    }
}

#[async_trait::async_trait]
impl rsipstack::platform::net::UdpSocket for Udp {
    async fn recv_from(&self, buffer: &mut [u8]) -> rsipstack::Result<(usize, SocketAddr)> {
        Ok(self.receive(buffer).await?)
    }

    async fn send_to(&self, datagram: &[u8], peer: SocketAddr) -> rsipstack::Result<usize> {
        self.send(canonical(peer), datagram);
        Ok(datagram.len())
    }

    fn local_addr(&self) -> rsipstack::Result<SocketAddr> {
        Ok(Self::local_addr(self))
    }
}
