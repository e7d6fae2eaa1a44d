//! A radio's ports.

use std::io;
use std::net::{IpAddr, SocketAddr};

use tokio::net::UdpSocket;

/// A radio's two sockets. They exist first, since joining a call needs their addresses.
#[derive(Debug)]
pub struct Sockets {
    pub(crate) floor: UdpSocket,
    pub(crate) media: UdpSocket,
    addresses: (SocketAddr, SocketAddr),
}

impl Sockets {
    /// Binds two free ports on `ip`.
    pub async fn bind(ip: IpAddr) -> io::Result<Self> {
        let (floor, media) = (UdpSocket::bind((ip, 0)).await?, UdpSocket::bind((ip, 0)).await?);
        Ok(Self { addresses: (floor.local_addr()?, media.local_addr()?), floor, media })
    }

    /// The address to signal for floor control.
    pub fn floor_addr(&self) -> SocketAddr {
        self.addresses.0
    }

    /// The address to signal for voice.
    pub fn media_addr(&self) -> SocketAddr {
        self.addresses.1
    }
}
