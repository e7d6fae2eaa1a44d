//! A UDP socket that many peers share, for voice, floor control and SIP.
//!
//! It keeps one peer from costing the others anything: datagrams for a radio that is switched off
//! never fill its send buffer. On a host with several addresses, it can send from a chosen one.

mod interfaces;
mod neighbours;
mod netlink;
mod receiving;
mod sending;

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::sync::OnceLock;

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, SockRef, Type};

pub use self::interfaces::Interfaces;
pub use self::netlink::{Netlink, neighbour_ip};
pub use self::receiving::Received;
use self::sending::SendBuffer;
pub use self::sending::Sent;

/// Asked of the kernel for each direction; it grants up to `net.core.rmem_max` and `wmem_max`.
const SOCKET_BUFFER: usize = 4 << 20;

static GUARD: OnceLock<fn()> = OnceLock::new();

/// Has `guard` called just before each system call that reads or sends on any [`Socket`]. A process
/// that shares its sockets with a standby stops there if it has been replaced.
pub fn set_guard(guard: fn()) {
    GUARD.get_or_init(|| guard);
}

/// Calls that guard, for whoever sends by other means than a [`Socket`].
pub fn pass_guard() {
    GUARD.get().inspect(|guard| guard());
}

/// A bound socket that never blocks. An IPv4 peer has its IPv4 address, even on an IPv6 socket.
#[derive(Debug)]
pub struct Socket {
    socket: UdpSocket,
    local: SocketAddr,
    buffer: SendBuffer,
}

impl Socket {
    /// Takes over a bound socket.
    pub fn new(socket: UdpSocket) -> io::Result<Self> {
        Self::with_buffers(socket, SOCKET_BUFFER)
    }

    fn with_buffers(socket: UdpSocket, bytes: usize) -> io::Result<Self> {
        let options = SockRef::from(&socket);
        options.set_recv_buffer_size(bytes)?;
        options.set_send_buffer_size(bytes)?;
        options.set_nonblocking(true)?;
        let buffer = SendBuffer::new(options.send_buffer_size()?);
        Ok(Self { local: socket.local_addr()?, socket, buffer })
    }

    /// Has [`Received::at`] say when the kernel took each datagram in.
    pub fn report_arrival_times(&self) -> io::Result<()> {
        Ok(setsockopt(&self.socket, sockopt::ReceiveTimestampns, &true)?)
    }

    /// Has [`Received::to`] say which of the host's addresses each datagram was sent to.
    pub fn report_destinations(&self) -> io::Result<()> {
        Ok(match self.local {
            SocketAddr::V4(_) => setsockopt(&self.socket, sockopt::Ipv4PacketInfo, &true),
            SocketAddr::V6(_) => setsockopt(&self.socket, sockopt::Ipv6RecvPacketInfo, &true),
        }?)
    }

    /// Another handle to it, for a runtime to wait on.
    pub fn duplicate(&self) -> io::Result<UdpSocket> {
        self.socket.try_clone()
    }

    /// The address that it is bound to.
    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl AsRawFd for Socket {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

/// Binds a UDP socket, where `::` takes both IP versions. With `is_floating`, the host need not have
/// the address yet.
pub fn bind(address: SocketAddr, is_floating: bool) -> io::Result<UdpSocket> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(!address.ip().is_unspecified())?;
    }
    // It holds for IPv6 too.
    socket.set_freebind_v4(is_floating)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// An IPv4 peer's address in its IPv4 form, whichever kind of socket it came from.
pub fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

#[cfg(test)]
mod tests;
