//! A gateway's sockets: bound here, or passed on by the active gateway on this host.

use std::cell::RefCell;
use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::os::fd::OwnedFd;

use socket2::{Domain, SockRef, Socket, Type};

/// Connections wait here while a standby takes over. The kernel grants up to `somaxconn`.
const BACKLOG: i32 = 4096;

pub(super) struct Sockets {
    /// An address that this host may not have yet.
    floating: Option<IpAddr>,
    /// The active gateway's, which stay open when it dies.
    inherited: Vec<OwnedFd>,
    /// A copy of each that is in use, for this gateway's own standbys.
    in_use: RefCell<Vec<OwnedFd>>,
}

impl Sockets {
    pub(super) fn new(floating: Option<IpAddr>, inherited: Vec<OwnedFd>) -> Self {
        Self { floating, inherited, in_use: RefCell::default() }
    }

    /// Whether the active gateway serves this TCP address.
    pub(super) fn is_shared(&self, address: SocketAddr) -> bool {
        self.find(Type::STREAM, address).is_some()
    }

    pub(super) fn udp(&self, address: SocketAddr) -> io::Result<UdpSocket> {
        let bind = || Ok(mcptt_host::udp::bind(address, self.is_floating(address))?.into());
        self.take(Type::DGRAM, address, bind).map(UdpSocket::from)
    }

    /// A listener that does not block.
    pub(super) fn tcp(&self, address: SocketAddr) -> io::Result<TcpListener> {
        let bind = || {
            let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
            socket.set_reuse_address(true)?;
            socket.set_freebind_v4(self.is_floating(address))?;
            socket.set_nonblocking(true)?;
            socket.bind(&address.into())?;
            socket.listen(BACKLOG)?;
            Ok(socket.into())
        };
        self.take(Type::STREAM, address, bind).map(TcpListener::from)
    }

    /// Those that have been asked for. Any other that was inherited is closed.
    pub(super) fn into_used(self) -> Vec<OwnedFd> {
        self.in_use.into_inner()
    }

    fn is_floating(&self, address: SocketAddr) -> bool {
        self.floating == Some(address.ip())
    }

    fn find(&self, kind: Type, address: SocketAddr) -> Option<&OwnedFd> {
        self.inherited.iter().find(|socket| {
            let socket = SockRef::from(socket);
            socket.local_addr().is_ok_and(|bound| bound.as_socket() == Some(address))
                && socket.r#type().is_ok_and(|own| own == kind)
        })
    }

    fn take(
        &self,
        kind: Type,
        address: SocketAddr,
        bind: impl FnOnce() -> io::Result<OwnedFd>,
    ) -> io::Result<OwnedFd> {
        let socket = self.find(kind, address).map_or_else(bind, OwnedFd::try_clone)?;
        self.in_use.borrow_mut().push(socket.try_clone()?);
        Ok(socket)
    }
}
