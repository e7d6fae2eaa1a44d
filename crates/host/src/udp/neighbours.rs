//! Which hosts on this one's own subnets answer ARP, or its IPv6 equivalent.
//!
//! The kernel keeps a datagram for one that does not for about 3 s, and charges it to the sender's
//! buffer. `IP_RECVERR` reports that only when the 3 s are over, and a few such hosts fill the buffer
//! sooner. The neighbour table shows it at once.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::time::{Duration, Instant};

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::neighbour::{NeighbourMessage, NeighbourState};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use crate::udp::{Interfaces, Netlink, neighbour_ip};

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
    let question = RouteNetlinkMessage::GetNeighbour(NeighbourMessage::default());
    let mut table = HashMap::new();
    for message in Netlink::open()?.dump(question)? {
        // An address may be listed on several interfaces.
        if let RouteNetlinkMessage::NewNeighbour(entry) = message
            && let Some(ip) = neighbour_ip(&entry)
        {
            *table.entry(ip).or_default() |= has_answered(entry.header.state);
        }
    }
    Ok(table)
}

fn has_answered(state: NeighbourState) -> bool {
    !matches!(state, NeighbourState::Incomplete | NeighbourState::Failed)
}
