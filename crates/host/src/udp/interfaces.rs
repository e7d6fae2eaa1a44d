//! This host's addresses, and the subnets that they are on.

use std::net::IpAddr;

use ipnet::IpNet;
use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::SockaddrStorage;

/// This host's addresses at one moment.
///
/// Trying to bind an address does not tell whether it is the host's: with `ip_nonlocal_bind`, any
/// address can be bound.
#[derive(Debug, Default)]
pub struct Interfaces(Vec<(IpNet, InterfaceFlags)>);

impl Interfaces {
    /// Asks the kernel. If it will not say, the host seems to have no address.
    pub fn read() -> Self {
        Self::try_read().unwrap_or(Self(Vec::new()))
    }

    /// Asks the kernel.
    pub fn try_read() -> std::io::Result<Self> {
        let subnet = |interface: InterfaceAddress| {
            let subnet =
                IpNet::with_netmask(ip_of(interface.address?)?, ip_of(interface.netmask?)?);
            Some((subnet.ok()?, interface.flags))
        };
        Ok(Self(getifaddrs()?.filter_map(subnet).collect()))
    }

    /// Whether `ip` is this host's. All of an IPv4 loopback's subnet is.
    pub fn has(&self, ip: IpAddr) -> bool {
        self.0.iter().any(|(subnet, flags)| {
            let loops = ip.is_ipv4() && flags.contains(InterfaceFlags::IFF_LOOPBACK);
            subnet.addr() == ip || loops && subnet.contains(&ip)
        })
    }

    /// Whether `ip` is another host's that must answer ARP, or its IPv6 equivalent, to be sent to.
    pub(crate) fn is_neighbour(&self, ip: IpAddr) -> bool {
        let direct = InterfaceFlags::IFF_LOOPBACK | InterfaceFlags::IFF_NOARP;
        let mut subnets = self.0.iter().filter(|(_, flags)| !flags.intersects(direct));
        subnets.any(|(subnet, _)| subnet.contains(&ip)) && !self.has(ip)
    }
}

fn ip_of(address: SockaddrStorage) -> Option<IpAddr> {
    crate::udp::receiving::to_std(address).map(|address| address.ip())
}
