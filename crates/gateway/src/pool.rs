//! The UDP sockets, and the system calls on them.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use parking_lot::Mutex;
use rustix::buffer::spare_capacity;
use rustix::event::{PollFd, PollFlags, Timespec, epoll, poll};
use rustix::io::Errno;
use rustix::net::sockopt::{Ipv4PathMtuDiscovery, set_ip_mtu_discover};
use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, SocketAddrAny, sendmmsg};
use rustix::time::{ClockId, clock_gettime};
use socket2::{Domain, Socket, Type};
use tokio::time::Instant;

use crate::core::Core;
use crate::media::{Arrival, Distributor, Outbox, Strain};
use crate::{MAX_DATAGRAM, PortRange};

/// Asked of the kernel for each direction; it grants up to `net.core.rmem_max` and `wmem_max`.
const SOCKET_BUFFER: usize = 4 << 20;
/// A large call's fan-out can fill the send buffer, which a working network drains sooner than this.
const SEND_PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 5_000_000 };

/// The kernel stamps datagrams by the wall clock. A step of that must not look like a talker's silence.
const MAX_AGE: Duration = Duration::from_millis(250);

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

    pub(crate) fn read_floor(&self, core: &Rc<Core>) -> io::Result<()> {
        for pair in 0..self.ports.pairs() {
            let socket = self.socket(self.ports.floor(pair)).try_clone()?;
            let (socket, core) = (tokio::net::UdpSocket::from_std(socket)?, Rc::clone(core));
            tokio::task::spawn_local(async move {
                let mut buffer = [0; MAX_DATAGRAM + 1];
                loop {
                    if let Ok((size, from)) = socket.recv_from(&mut buffer).await {
                        core.receive_floor(pair, canonical(from), &buffer[..size]);
                    }
                }
            });
        }
        Ok(())
    }

    /// Each socket is read by one thread, which keeps a talker's packets in order.
    pub(crate) fn read_media(
        self: &Arc<Self>,
        distributor: &Arc<Distributor>,
        threads: usize,
    ) -> io::Result<()> {
        let threads = threads.clamp(1, self.ports.pairs());
        for thread in 0..threads {
            let poll = epoll::create(epoll::CreateFlags::CLOEXEC)?;
            for pair in (thread..self.ports.pairs()).step_by(threads) {
                let key = epoll::EventData::new_u64(pair as u64);
                epoll::add(&poll, self.socket(self.ports.media(pair)), key, epoll::EventFlags::IN)?;
            }
            let (pool, distributor) = (Arc::clone(self), Arc::clone(distributor));
            let builder = std::thread::Builder::new().name(format!("media-{thread}"));
            builder.spawn(move || pool.forward(&poll, &distributor))?;
        }
        Ok(())
    }

    /// Takes one datagram from each ready socket in turn, so that a flood on one starves no other,
    /// and sends what they lead to together.
    fn forward(&self, poll: &OwnedFd, distributor: &Distributor) -> ! {
        let mut ready = Vec::with_capacity(self.ports.pairs());
        let (mut buffer, mut outbox) = ([0; MAX_DATAGRAM + 1], Outbox::default());
        let mut strain = Strain::new(Instant::now());
        loop {
            // It fails only when a signal interrupts it.
            let _ = epoll::wait(poll, spare_capacity(&mut ready), None);
            let (woke, clock) = (Instant::now(), SystemTime::now());
            for pair in ready.drain(..).map(|event: epoll::Event| event.data.u64() as usize) {
                let socket = self.socket(self.ports.media(pair));
                let Some((size, from, stamp)) = receive(socket, &mut buffer) else { continue };
                let age = clock.duration_since(stamp).unwrap_or_default().min(MAX_AGE);
                let arrival =
                    Arrival { at: woke - age, expendable: strain.handle_packet(woke, age) };
                distributor.receive(pair, from, &buffer[..size], arrival, &mut outbox);
            }
            distributor.flush(&mut outbox);
            let used = || clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default();
            if let Some(until) = strain.handle_work(Instant::now(), used) {
                *distributor.congested_until.lock() = Some(until);
            }
        }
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

/// A datagram's size, its sender, and when the kernel took it in.
fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> Option<(usize, SocketAddr, SystemTime)> {
    let (mut control, mut parts) = ([0; 64], [IoSliceMut::new(buffer)]);
    let got = recvmsg::<SockaddrStorage>(
        socket.as_raw_fd(),
        &mut parts,
        Some(&mut control),
        MsgFlags::empty(),
    )
    .ok()?;
    let stamp = match got.cmsgs().ok().and_then(|mut messages| messages.next()) {
        Some(ControlMessageOwned::ScmTimestampns(stamp)) => UNIX_EPOCH + stamp.into(),
        _ => SystemTime::now(),
    };
    let from = got.address?;
    let v4 = from.as_sockaddr_in().map(|it| SocketAddr::from(*it));
    Some((got.bytes, canonical(v4.or_else(|| Some((*from.as_sockaddr_in6()?).into()))?), stamp))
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

/// An IPv4 sender looks the same on a socket of either version.
fn canonical(from: SocketAddr) -> SocketAddr {
    SocketAddr::new(from.ip().to_canonical(), from.port())
}
