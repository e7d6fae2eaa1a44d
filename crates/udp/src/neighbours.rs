//! Which hosts on this one's own subnets answer ARP, or its IPv6 equivalent.
//!
//! The kernel keeps a datagram for one that does not for about 3 s, and charges it to the sender's
//! buffer. `IP_RECVERR` reports that only when the 3 s are over, and a few such hosts fill the buffer
//! sooner. The neighbour table shows it at once.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::time::{Duration, Instant};

use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState,
};
use netlink_sys::protocols::NETLINK_ROUTE;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use crate::Interfaces;

/// How long one reading of the table is used. A radio that comes back misses two packets at most.
const MAX_AGE: Duration = Duration::from_millis(40);
/// The discard service (RFC 863).
const DISCARD_PORT: u16 = 9;

pub(crate) struct Neighbours {
    read_at: Instant,
    interfaces: Interfaces,
    /// Whether each has answered. It is `None` if the kernel would not say.
    table: Option<HashMap<IpAddr, bool>>,
}

impl Neighbours {
    /// A recent reading, which all of the process's sockets share.
    pub(crate) fn recent() -> MappedMutexGuard<'static, Self> {
        static LATEST: Mutex<Option<Neighbours>> = Mutex::new(None);
        MutexGuard::map(LATEST.lock(), |latest| {
            latest.take_if(|it| it.read_at.elapsed() > MAX_AGE);
            latest.get_or_insert_with(|| Self {
                interfaces: Interfaces::read(),
                table: read_table().ok(),
                read_at: Instant::now(),
            })
        })
    }

    /// Whether a datagram for `ip` would leave without waiting. A neighbour that the kernel knows
    /// nothing of is probed, so that a later reading has the answer.
    pub(crate) fn is_reachable(&mut self, ip: IpAddr) -> bool {
        let Some(table) = &mut self.table else { return true };
        if let Some(answered) = table.get(&ip) {
            return *answered;
        }
        if !self.interfaces.is_neighbour(ip) {
            return true;
        }
        let _ = probe(ip);
        table.insert(ip, false);
        false
    }
}

/// Has the kernel look for `ip`, at the expense of a socket that nobody else needs.
fn probe(ip: IpAddr) -> io::Result<usize> {
    let any: IpAddr =
        if ip.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    UdpSocket::bind((any, 0))?.send_to(&[], (ip, DISCARD_PORT))
}

fn read_table() -> io::Result<HashMap<IpAddr, bool>> {
    let mut request =
        NetlinkMessage::from(RouteNetlinkMessage::GetNeighbour(NeighbourMessage::default()));
    request.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
    request.finalize();
    let mut bytes = vec![0; request.buffer_len()];
    request.serialize(&mut bytes);

    let socket = netlink_sys::Socket::new(NETLINK_ROUTE)?;
    // The kernel writes each part of its answer before the call that asks for it returns.
    socket.set_non_blocking(true)?;
    socket.send(&bytes, 0)?;
    let mut table = HashMap::new();
    loop {
        let (part, _) = socket.recv_from_full()?;
        let mut rest = &part[..];
        while !rest.is_empty() {
            let message = NetlinkMessage::deserialize(rest).map_err(io::Error::other)?;
            rest = rest.get(message.header.length as usize..).unwrap_or_default();
            match message.payload {
                NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewNeighbour(entry)) => {
                    // An address may be listed on several interfaces.
                    if let Some(ip) = address_of(&entry) {
                        *table.entry(ip).or_default() |= has_answered(entry.header.state);
                    }
                }
                NetlinkPayload::Done(_) => return Ok(table),
                NetlinkPayload::Error(error) => return Err(error.into()),
                _ => {}
            }
        }
    }
}

fn address_of(entry: &NeighbourMessage) -> Option<IpAddr> {
    entry.attributes.iter().find_map(|attribute| match attribute {
        NeighbourAttribute::Destination(NeighbourAddress::Inet(ip)) => Some((*ip).into()),
        NeighbourAttribute::Destination(NeighbourAddress::Inet6(ip)) => Some((*ip).into()),
        _ => None,
    })
}

fn has_answered(state: NeighbourState) -> bool {
    !matches!(state, NeighbourState::Incomplete | NeighbourState::Failed)
}
