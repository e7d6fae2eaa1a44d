//! What the kernel's tables say of a route, an interface and a neighbour.

use std::net::IpAddr;

use mcptt_host::udp::Netlink;
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage};
use netlink_packet_route::neighbour::{NeighbourAttribute, NeighbourMessage, NeighbourState};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteType, RouteVia,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use crate::Detour;
use crate::frame::Mac;

pub(crate) struct Route {
    pub(crate) interface: u32,
    pub(crate) source: IpAddr,
    pub(crate) next_hop: IpAddr,
    /// If it is less than the interface's.
    pub(crate) mtu: Option<u32>,
}

/// The route that a socket's datagram would take.
pub(crate) fn route(netlink: &Netlink, from: Option<IpAddr>, to: IpAddr) -> Result<Route, Detour> {
    if to.is_loopback() {
        return Err(Detour::Local);
    } else if matches!(to, IpAddr::V6(ip) if ip.is_unicast_link_local()) {
        return Err(Detour::Route);
    }
    let (family, bits) =
        if to.is_ipv4() { (AddressFamily::Inet, 32) } else { (AddressFamily::Inet6, 128) };
    let mut question = RouteMessage::default();
    question.header.address_family = family;
    question.header.destination_prefix_length = bits;
    question.attributes.push(RouteAttribute::Destination(to.into()));
    if let Some(from) = from {
        question.header.source_prefix_length = bits;
        question.attributes.push(RouteAttribute::Source(from.into()));
    }
    match netlink.get(RouteNetlinkMessage::GetRoute(question)) {
        Ok(RouteNetlinkMessage::NewRoute(answer)) => match answer.header.kind {
            RouteType::Unicast => read_route(answer, from, to).ok_or(Detour::Route),
            RouteType::Local => Err(Detour::Local),
            _ => Err(Detour::Route),
        },
        _ => Err(Detour::Route),
    }
}

fn read_route(answer: RouteMessage, mut source: Option<IpAddr>, to: IpAddr) -> Option<Route> {
    let (mut interface, mut next_hop, mut mtu) = (None, to, None);
    for attribute in answer.attributes {
        match attribute {
            RouteAttribute::Oif(index) => interface = Some(index),
            RouteAttribute::PrefSource(address) => source = source.or(ip_of(address)),
            RouteAttribute::Gateway(address) => next_hop = ip_of(address)?,
            RouteAttribute::Via(RouteVia::Inet6(ip)) => next_hop = ip.into(),
            RouteAttribute::Via(_) | RouteAttribute::Encap(_) => return None,
            RouteAttribute::Metrics(metrics) => {
                mtu = metrics.iter().find_map(|metric| match metric {
                    RouteMetric::Mtu(mtu) => Some(*mtu),
                    _ => None,
                });
            }
            _ => {}
        }
    }
    let source = source.filter(|source| source.is_ipv4() == to.is_ipv4())?;
    Some(Route { interface: interface?, source, next_hop, mtu })
}

fn ip_of(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(ip) => Some(ip.into()),
        RouteAddress::Inet6(ip) => Some(ip.into()),
        _ => None,
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Ethernet {
    pub(crate) mac: Mac,
    pub(crate) mtu: u32,
}

/// An interface, if it is Ethernet and is up.
pub(crate) fn ethernet(netlink: &Netlink, interface: u32) -> Option<Ethernet> {
    let mut question = LinkMessage::default();
    question.header.index = interface;
    let RouteNetlinkMessage::NewLink(link) =
        netlink.get(RouteNetlinkMessage::GetLink(question)).ok()?
    else {
        return None;
    };
    if link.header.link_layer_type != LinkLayerType::Ether
        || !link.header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp)
    {
        return None;
    }
    let (mut mac, mut mtu) = (None, None);
    for attribute in link.attributes {
        match attribute {
            LinkAttribute::Address(address) => mac = address.try_into().ok(),
            LinkAttribute::Mtu(bytes) => mtu = Some(bytes),
            _ => {}
        }
    }
    Some(Ethernet { mac: mac?, mtu: mtu? })
}

/// An entry of the neighbour table that has an address to send to.
#[derive(Clone, Copy)]
pub(crate) struct Neighbour {
    pub(crate) mac: Mac,
    /// The kernel will check it again when a socket next sends to it.
    pub(crate) is_stale: bool,
}

pub(crate) fn look_up_neighbour(
    netlink: &Netlink,
    interface: u32,
    ip: IpAddr,
) -> Option<Neighbour> {
    let mut question = NeighbourMessage::default();
    question.header.family = if ip.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    question.header.ifindex = interface;
    question.attributes.push(NeighbourAttribute::Destination(ip.into()));
    match netlink.get(RouteNetlinkMessage::GetNeighbour(question)) {
        Ok(RouteNetlinkMessage::NewNeighbour(entry)) => read_neighbour(&entry),
        _ => None,
    }
}

pub(crate) fn read_neighbour(entry: &NeighbourMessage) -> Option<Neighbour> {
    if matches!(entry.header.state, NeighbourState::Incomplete | NeighbourState::Failed) {
        return None;
    }
    let mac = entry.attributes.iter().find_map(|attribute| match attribute {
        NeighbourAttribute::LinkLayerAddress(address) => address[..].try_into().ok(),
        _ => None,
    });
    Some(Neighbour { mac: mac?, is_stale: entry.header.state == NeighbourState::Stale })
}
