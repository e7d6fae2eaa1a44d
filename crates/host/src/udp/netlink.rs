//! Asking the kernel about its network, and hearing when that changes.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourMessage};
use netlink_sys::SocketAddr;
use netlink_sys::protocols::NETLINK_ROUTE;

type Payload = NetlinkPayload<RouteNetlinkMessage>;

/// A routing socket. It never blocks, and need not: the kernel writes each part of an answer before
/// the call that asks for it returns.
pub struct Netlink(netlink_sys::Socket);

impl Netlink {
    /// A socket for questions.
    pub fn open() -> io::Result<Self> {
        let socket = netlink_sys::Socket::new(NETLINK_ROUTE)?;
        socket.set_non_blocking(true)?;
        Ok(Self(socket))
    }

    /// A socket that is told of changes. `groups` is a mask of `RTMGRP_*`.
    pub fn subscribe(groups: u32) -> io::Result<Self> {
        let mut netlink = Self::open()?;
        netlink.0.bind(&SocketAddr::new(0, groups))?;
        Ok(netlink)
    }

    /// The one thing that `question` asks for.
    pub fn get(&self, question: RouteNetlinkMessage) -> io::Result<RouteNetlinkMessage> {
        self.send(question, NLM_F_REQUEST)?;
        self.news()?.pop().ok_or(io::ErrorKind::InvalidData.into())
    }

    /// The whole of the table that `question` asks for.
    pub fn dump(&self, question: RouteNetlinkMessage) -> io::Result<Vec<RouteNetlinkMessage>> {
        self.send(question, NLM_F_REQUEST | NLM_F_DUMP)?;
        let mut entries = Vec::new();
        loop {
            for payload in self.receive()? {
                match payload {
                    NetlinkPayload::InnerMessage(entry) => entries.push(entry),
                    NetlinkPayload::Done(_) => return Ok(entries),
                    _ => {}
                }
            }
        }
    }

    /// What the kernel has said next. It fails with `WouldBlock` if that is nothing, and otherwise
    /// if something was lost.
    pub fn news(&self) -> io::Result<Vec<RouteNetlinkMessage>> {
        let inner = |payload| match payload {
            NetlinkPayload::InnerMessage(message) => Some(message),
            _ => None,
        };
        Ok(self.receive()?.into_iter().filter_map(inner).collect())
    }

    fn send(&self, question: RouteNetlinkMessage, flags: u16) -> io::Result<()> {
        let mut request = NetlinkMessage::from(question);
        request.header.flags = flags;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.0.send(&bytes, 0).map(drop)
    }

    fn receive(&self) -> io::Result<Vec<Payload>> {
        let (datagram, _) = self.0.recv_from_full()?;
        let (mut rest, mut payloads) = (&datagram[..], Vec::new());
        while !rest.is_empty() {
            let message = NetlinkMessage::deserialize(rest).map_err(io::Error::other)?;
            rest = rest.get(message.header.length as usize..).unwrap_or_default();
            match message.payload {
                NetlinkPayload::Error(error) => return Err(error.into()),
                payload => payloads.push(payload),
            }
        }
        Ok(payloads)
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Whom an entry of the neighbour table is about.
pub fn neighbour_ip(entry: &NeighbourMessage) -> Option<IpAddr> {
    entry.attributes.iter().find_map(|attribute| match attribute {
        NeighbourAttribute::Destination(NeighbourAddress::Inet(ip)) => Some((*ip).into()),
        NeighbourAttribute::Destination(NeighbourAddress::Inet6(ip)) => Some((*ip).into()),
        _ => None,
    })
}
