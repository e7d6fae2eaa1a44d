//! Reading a datagram, with what the kernel knows of it.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg};

use crate::udp::{Socket, canonical};

/// A datagram that has been read.
#[derive(Clone, Copy, Debug)]
pub struct Received {
    /// How much of the buffer it fills.
    pub size: usize,
    /// Its sender.
    pub from: SocketAddr,
    /// See [`Socket::report_destinations`].
    pub to: Option<IpAddr>,
    /// See [`Socket::report_arrival_times`].
    pub at: Option<SystemTime>,
}

/// Room for a time and an address, aligned as the kernel's headers are.
#[repr(align(8))]
struct Control([u8; 96]);

impl Socket {
    /// Reads one datagram, or fails with [`io::ErrorKind::WouldBlock`].
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<Received> {
        let mut control = Control([0; 96]);
        let mut parts = [IoSliceMut::new(buffer)];
        crate::udp::pass_guard();
        let message =
            recvmsg(self.as_raw_fd(), &mut parts, Some(&mut control.0), MsgFlags::empty())?;
        let from = message.address.and_then(to_std).ok_or(io::ErrorKind::InvalidData)?;
        let mut received =
            Received { size: message.bytes, from: canonical(from), to: None, at: None };
        for note in message.cmsgs()? {
            match note {
                ControlMessageOwned::ScmTimestampns(time) => {
                    received.at = Some(UNIX_EPOCH + Duration::from(time));
                }
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    received.to =
                        Some(Ipv4Addr::from(info.ipi_spec_dst.s_addr.to_ne_bytes()).into());
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    let to = Ipv6Addr::from(info.ipi6_addr.s6_addr).to_canonical();
                    received.to = Some(to).filter(|to| !to.is_multicast());
                }
                _ => {}
            }
        }
        Ok(received)
    }
}

pub(crate) fn to_std(address: SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|it| SocketAddr::from(*it));
    v4.or_else(|| address.as_sockaddr_in6().map(|it| SocketAddr::from(*it)))
}
