//! Sending, without letting peers that are switched off fill the buffer that all share.

use std::borrow::Cow;
use std::io::IoSlice;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use nix::cmsg_space;
use nix::errno::Errno;
use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
use nix::sys::socket::{ControlMessage, MsgFlags, MultiHeaders, SockaddrStorage, sendmmsg, sendto};
use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::net::sockopt::{Ipv4PathMtuDiscovery, ip_mtu_discover, set_ip_mtu_discover};

use crate::udp::Socket;
use crate::udp::neighbours::Neighbours;

/// The most datagrams that the kernel takes in one call.
const MAX_BATCH: usize = 1024;
/// A large call's fan-out can fill the send buffer. A working network makes room within this many
/// waits of [`WAIT`].
const MAX_WAITS: u8 = 5;
const WAIT: Timespec = Timespec { tv_sec: 0, tv_nsec: 1_000_000 };
const NO_WAIT: Timespec = Timespec { tv_sec: 0, tv_nsec: 0 };

type Datagram<'a> = (SocketAddr, &'a [u8]);

/// What became of some datagrams. The rest failed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sent {
    /// How many the kernel took.
    pub taken: usize,
    /// How many were left out, since they are for a neighbour that does not answer.
    pub unreachable: usize,
}

/// When to look at how full the send buffer is: after each eighth of it that is used. What waits for
/// absent peers then never takes more than three quarters.
#[derive(Debug)]
pub(crate) struct SendBuffer {
    step: usize,
    /// What has been sent since it was last seen to be under half full.
    unchecked: AtomicUsize,
}

impl SendBuffer {
    pub(crate) fn new(size: usize) -> Self {
        Self { step: size / 8, unchecked: AtomicUsize::new(0) }
    }
}

/// The most that the kernel charges for a datagram: its bookkeeping, and its bytes rounded up.
fn cost(datagram: &[u8]) -> usize {
    1024 + 2 * datagram.len()
}

impl Socket {
    /// Sends `datagrams` in order. Each leaves from the first of `sources` that suits its
    /// destination, or else from the address that the kernel chooses.
    pub fn send(&self, sources: &[IpAddr], datagrams: &[Datagram]) -> Sent {
        let mut sent = Sent::default();
        let source_of = |(to, _): &Datagram| source_for(sources, to.ip());
        for run in datagrams.chunk_by(|one, next| source_of(one) == source_of(next)) {
            let largest = run.iter().map(|(_, datagram)| cost(datagram)).max().unwrap_or(1);
            for batch in run.chunks((self.buffer.step / largest).clamp(1, MAX_BATCH)) {
                let mut batch = Cow::from(batch);
                if self.is_crowded(largest * batch.len()) {
                    let (all, mut neighbours) = (batch.len(), Neighbours::recent());
                    batch.to_mut().retain(|(to, _)| neighbours.is_reachable(to.ip()));
                    sent.unreachable += all - batch.len();
                }
                if self.send_batch(source_of(&run[0]), &batch, &mut sent.taken).is_err() {
                    return sent;
                }
            }
        }
        sent
    }

    /// Whether the send buffer is over half full, with this much more about to be charged to it.
    fn is_crowded(&self, charge: usize) -> bool {
        let SendBuffer { step, unchecked } = &self.buffer;
        if unchecked.fetch_add(charge, Relaxed) + charge <= *step {
            return false;
        }
        let crowded = !self.is_half_empty(&NO_WAIT);
        unchecked.store(if crowded { *step } else { charge }, Relaxed);
        crowded
    }

    fn is_half_empty(&self, within: &Timespec) -> bool {
        poll(&mut [PollFd::new(self, PollFlags::OUT)], Some(within)).is_ok_and(|ready| ready > 0)
    }

    /// Adds what the kernel takes to `taken`. It fails if the network has stopped taking anything.
    fn send_batch(
        &self,
        source: Option<IpAddr>,
        mut batch: &[Datagram],
        taken: &mut usize,
    ) -> Result<(), Errno> {
        let mut waits = 0;
        while let Some(first) = batch.first() {
            let done = match self.offer(source, batch) {
                Ok(count) => {
                    *taken += count;
                    waits = 0;
                    count.max(1)
                }
                Err(Errno::EINTR) => 0,
                Err(Errno::EAGAIN) if waits == MAX_WAITS => return Err(Errno::EAGAIN),
                Err(Errno::EAGAIN) => {
                    self.is_half_empty(&WAIT);
                    waits += 1;
                    0
                }
                Err(Errno::EMSGSIZE) => {
                    *taken += self.offer_in_fragments(source, *first).unwrap_or(0);
                    1
                }
                // One peer that cannot be reached must not cost the others their datagrams.
                Err(_) => 1,
            };
            batch = &batch[done..];
        }
        Ok(())
    }

    /// For the rare datagram that is larger than its path allows, on a socket that forbids fragments.
    fn offer_in_fragments(&self, source: Option<IpAddr>, datagram: Datagram) -> Option<usize> {
        // Or another thread could set the option back too soon.
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _turn = ONE_AT_A_TIME.lock();
        let usual = ip_mtu_discover(self).ok()?;
        set_ip_mtu_discover(self, Ipv4PathMtuDiscovery::WANT).ok()?;
        let taken = self.offer(source, &[datagram]);
        set_ip_mtu_discover(self, usual).ok()?;
        taken.ok()
    }

    /// One system call. It says how many datagrams the kernel took, or why not the first.
    fn offer(&self, source: Option<IpAddr>, batch: &[Datagram]) -> Result<usize, Errno> {
        match source {
            None => match batch {
                [(to, datagram)] => {
                    let to = self.address(*to);
                    crate::udp::pass_guard();
                    sendto(self.as_raw_fd(), datagram, &to, MsgFlags::empty()).map(|_| 1)
                }
                _ => self.offer_with(&[], None, batch),
            },
            Some(IpAddr::V4(ip)) => {
                let ipi_spec_dst = in_addr { s_addr: u32::from_ne_bytes(ip.octets()) };
                let info =
                    in_pktinfo { ipi_ifindex: 0, ipi_spec_dst, ipi_addr: in_addr { s_addr: 0 } };
                let space = cmsg_space!(in_pktinfo);
                self.offer_with(&[ControlMessage::Ipv4PacketInfo(&info)], Some(space), batch)
            }
            Some(IpAddr::V6(ip)) => {
                let info =
                    in6_pktinfo { ipi6_addr: in6_addr { s6_addr: ip.octets() }, ipi6_ifindex: 0 };
                let space = cmsg_space!(in6_pktinfo);
                self.offer_with(&[ControlMessage::Ipv6PacketInfo(&info)], Some(space), batch)
            }
        }
    }

    fn offer_with(
        &self,
        control: &[ControlMessage],
        space: Option<Vec<u8>>,
        batch: &[Datagram],
    ) -> Result<usize, Errno> {
        let addresses: Vec<_> = batch.iter().map(|(to, _)| Some(self.address(*to))).collect();
        let contents: Vec<_> = batch.iter().map(|(_, datagram)| [IoSlice::new(datagram)]).collect();
        let mut headers = MultiHeaders::preallocate(batch.len(), space);
        crate::udp::pass_guard();
        sendmmsg(self.as_raw_fd(), &mut headers, &contents, addresses, control, MsgFlags::empty())
            .map(Iterator::count)
    }

    fn address(&self, peer: SocketAddr) -> SockaddrStorage {
        match peer {
            SocketAddr::V4(v4) if self.local.is_ipv6() => {
                SocketAddr::from((v4.ip().to_ipv6_mapped(), v4.port())).into()
            }
            _ => peer.into(),
        }
    }
}

fn source_for(sources: &[IpAddr], to: IpAddr) -> Option<IpAddr> {
    let suits =
        |ip: &IpAddr| ip.is_ipv4() == to.is_ipv4() && (to.is_loopback() || !ip.is_loopback());
    sources.iter().copied().find(suits)
}
