//! The UDP socket. On a host with several addresses, it answers each peer from the one that the peer
//! asked (RFC 3581 clause 4), since a NAT or a connected socket drops any other.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use mcptt_udp::{Interfaces, Received, Socket, canonical};
use parking_lot::Mutex;
use tokio::io::Interest;

/// At least this many of the latest peers are remembered, and at most twice as many.
const MAX_PEERS: usize = 65_536;

pub(super) struct Udp {
    socket: Socket,
    readiness: tokio::net::UdpSocket,
    /// The address that peers are given, if the socket is bound to it among others.
    advertised: Option<IpAddr>,
    asked: Mutex<AskedAddresses>,
}

/// Which of the host's addresses each peer last sent to.
#[derive(Default)]
struct AskedAddresses {
    recent: HashMap<SocketAddr, IpAddr>,
    older: HashMap<SocketAddr, IpAddr>,
}

impl AskedAddresses {
    fn insert(&mut self, peer: SocketAddr, asked: IpAddr) {
        if self.recent.len() == MAX_PEERS {
            self.older = std::mem::take(&mut self.recent);
        }
        self.recent.insert(peer, asked);
    }

    fn get(&self, peer: SocketAddr) -> Option<IpAddr> {
        self.recent.get(&peer).or_else(|| self.older.get(&peer)).copied()
    }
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
            asked: Mutex::default(),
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
            self.asked.lock().insert(from, to);
        }
        Ok((size, from))
    }

    /// What cannot be sent is lost, like anything else on a network.
    pub(super) fn send(&self, peer: SocketAddr, datagram: &[u8]) {
        let source = self.asked.lock().get(peer).or(self.advertised);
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
