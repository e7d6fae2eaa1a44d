//! The radios' sockets.
//!
//! A radio uses one socket for floor control and voice. When descriptors are short, radios of
//! different calls share one too, since a server gives each of them another of its ports.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use mcptt_wire::Ssrc;
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use rustc_hash::FxHashMap;
use rustix::event::epoll;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::load::Shape;
use crate::load::talker::rtp_header;

/// Under the ephemeral ports that Linux gives one address.
const MAX_SOCKETS: u64 = 24_000;
/// For all else that the process opens.
const SPARE_DESCRIPTORS: u64 = 256;

/// About a minute of voice, so that our own backlog is not counted as the server's loss. The kernel
/// grants up to `net.core.rmem_max`.
const SOCKET_BUFFER: usize = 1 << 20;

/// The server's floor address for a radio, if it has one, and its voice address.
pub(crate) type Server = (Option<SocketAddr>, SocketAddr);

/// The radios of a load.
pub struct Field {
    pub(crate) shape: Shape,
    /// Whether the radios send keep-alives, as those behind a NAT must. At first they do.
    pub sends_keep_alives: bool,
    sockets: Vec<UdpSocket>,
    /// Random, so that generators side by side have radios that differ.
    first_ssrc: u32,
    pub(crate) poll: OwnedFd,
    /// For each radio, call by call.
    servers: Vec<Option<Server>>,
    /// From a socket and a server's floor address to the call and the radio.
    senders: FxHashMap<(usize, SocketAddr), (usize, usize)>,
}

/// A datagram that a radio has received.
pub(crate) struct Arrival<'a> {
    pub(crate) bytes: &'a [u8],
    /// The call and the radio, if it is a floor message.
    pub(crate) floor_of: Option<(usize, usize)>,
    /// When the kernel took it in, in Unix time. So our own backlog is no part of any figure.
    pub(crate) at: Duration,
}

impl Field {
    /// Opens sockets on `ip`. On IPv4 loopback each has an address of its own, as real radios do.
    pub fn open(ip: IpAddr, shape: Shape) -> io::Result<Self> {
        if ip.is_ipv4() && ip.is_loopback() {
            return Self::open_from(Ipv4Addr::new(127, 254, 0, 1), shape);
        }
        Self::open_on(|_| ip, shape)
    }

    /// Opens each socket on an address of its own, counting from `first`.
    pub fn open_from(first: Ipv4Addr, shape: Shape) -> io::Result<Self> {
        Self::open_on(|number| Ipv4Addr::from_bits(first.to_bits() + number as u32).into(), shape)
    }

    /// How many calls there are, and of what size.
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    fn open_on(address: impl Fn(usize) -> IpAddr, shape: Shape) -> io::Result<Self> {
        let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let allowed = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let most = allowed.saturating_sub(SPARE_DESCRIPTORS).min(MAX_SOCKETS) as usize;
        let rows = shape.calls.min(most / shape.size);
        if rows == 0 {
            let why = format!("a call of {} needs more than {most} descriptors", shape.size);
            return Err(io::Error::other(why));
        }
        let poll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        let open = |number: usize| {
            let socket = UdpSocket::bind((address(number), 0))?;
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            setsockopt(&socket, sockopt::RcvBuf, &SOCKET_BUFFER)?;
            socket.set_nonblocking(true)?;
            let data = epoll::EventData::new_u64(number as u64);
            epoll::add(&poll, &socket, data, epoll::EventFlags::IN)?;
            Ok(socket)
        };
        let sockets = (0..rows * shape.size).map(open).collect::<io::Result<_>>()?;
        Ok(Self {
            sends_keep_alives: true,
            sockets,
            first_ssrc: fastrand::u32(..),
            poll,
            servers: vec![None; shape.calls * shape.size],
            senders: FxHashMap::default(),
            shape,
        })
    }

    fn socket(&self, call: usize, radio: usize) -> usize {
        (call * self.shape.size + radio) % self.sockets.len()
    }

    /// The radio of `call` that has `socket`, numbered through all calls.
    pub(crate) fn listener(&self, socket: usize, call: usize) -> Option<usize> {
        let radio = socket.checked_sub(self.socket(call, 0))?;
        (call < self.shape.calls && radio < self.shape.size).then(|| call * self.shape.size + radio)
    }

    pub(crate) fn ssrc(&self, call: usize, radio: usize) -> Ssrc {
        Ssrc(self.first_ssrc.wrapping_add((call * self.shape.size + radio) as u32))
    }

    /// Keeps the way through a NAT open to a radio, numbered through all calls.
    pub(crate) fn keep_alive(&self, number: usize) {
        let (call, radio) = (number / self.shape.size, number % self.shape.size);
        if let Some((Some(floor), media)) = self.servers[number] {
            // RTP without a payload (RFC 6263).
            let keep_alive = rtp_header(0, self.ssrc(call, radio));
            self.send(call, radio, floor, &keep_alive);
            self.send(call, radio, media, &keep_alive);
        }
    }

    /// A radio's address.
    pub fn address(&self, call: usize, radio: usize) -> SocketAddr {
        self.sockets[self.socket(call, radio)].local_addr().expect("it is bound")
    }

    /// Gives a radio the server's addresses. Only such radios talk; without a floor address, they
    /// do so without asking.
    pub fn connect(&mut self, call: usize, radio: usize, server: Server) {
        let (socket, number) = (self.socket(call, radio), call * self.shape.size + radio);
        self.servers[number] = Some(server);
        self.senders.extend(server.0.map(|floor| ((socket, floor), (call, radio))));
    }

    pub(crate) fn server(&self, call: usize, radio: usize) -> Option<Server> {
        self.servers[call * self.shape.size + radio]
    }

    /// What cannot be sent is lost, and counted as that.
    pub(crate) fn send(&self, call: usize, radio: usize, to: SocketAddr, datagram: &[u8]) {
        let _ = self.sockets[self.socket(call, radio)].send_to(datagram, to);
    }

    pub(crate) fn receive<'a>(&self, socket: usize, buffer: &'a mut [u8]) -> Option<Arrival<'a>> {
        let (mut control, mut parts) = ([0; 64], [IoSliceMut::new(buffer)]);
        let (descriptor, flags) = (self.sockets[socket].as_raw_fd(), MsgFlags::empty());
        let got =
            recvmsg::<SockaddrStorage>(descriptor, &mut parts, Some(&mut control), flags).ok()?;
        let ControlMessageOwned::ScmTimestampns(at) = got.cmsgs().ok()?.next()? else {
            return None;
        };
        let (size, from) = (got.bytes, got.address?);
        let v4 = from.as_sockaddr_in().map(|it| SocketAddr::from(*it));
        let from = v4.or_else(|| from.as_sockaddr_in6().map(|it| SocketAddr::from(*it)))?;
        let floor_of = self.senders.get(&(socket, from)).copied();
        Some(Arrival { bytes: &buffer[..size], floor_of, at: at.into() })
    }
}
