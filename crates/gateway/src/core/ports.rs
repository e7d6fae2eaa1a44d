//! Choosing a leg's port pair, and checking the addresses that it signalled.

use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use mcptt_cluster::CallId;
use mcptt_cluster::control::{ControlError, Endpoints, Transport};
use mcptt_floor::LegId;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Core;
use crate::Config;
use crate::directory::Directory;

pub(super) struct Ports {
    /// Who sends to the floor port of each pair.
    pub(super) floor: Vec<Directory<(CallId, LegId)>>,
    /// How many legs behind one IP address use one pair.
    sharing: FxHashMap<(Option<IpAddr>, usize), u32>,
}

impl Ports {
    pub(super) fn new(config: &Config) -> Self {
        let floor = (0..config.ports.pairs()).map(|_| Directory::new(config.nat_learning));
        Self { floor: floor.collect(), sharing: FxHashMap::default() }
    }

    pub(super) fn occupy(&mut self, transport: &Transport, pair: usize) {
        *self.sharing.entry((outer_ip(transport), pair)).or_default() += 1;
    }

    pub(super) fn vacate(&mut self, transport: &Transport, pair: usize) {
        let key = (outer_ip(transport), pair);
        match self.sharing.get_mut(&key) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.sharing.remove(&key)),
        }
    }
}

/// The address that a leg's packets are expected from. Merges count as one, to spread them too.
fn outer_ip(transport: &Transport) -> Option<IpAddr> {
    let signalled = transport.media.or(transport.floor).map(|address| address.ip());
    transport.signalling_ip.or(signalled).filter(|_| transport.merge.is_none())
}

impl Core {
    /// The pair for a leg: the one that it had, or else the one with the fewest of its neighbours.
    /// Among equals a call keeps to one pair, so that its voice leaves in one system call.
    pub(super) fn choose_pair(
        &self,
        ports: &Ports,
        call: &CallId,
        transport: &Transport,
        had: Option<usize>,
    ) -> Result<usize, ControlError> {
        let pairs = self.config.ports.pairs();
        let is_free = |pair: &usize| {
            let own = |to: SocketAddr| self.own_pair(to) == Some(*pair);
            transport.floor.is_none_or(|to| !own(to) && !ports.floor[*pair].has(to))
                && transport
                    .media
                    .is_none_or(|to| !own(to) && !self.media.directories[*pair].lock().has(to))
        };
        let home = FxBuildHasher.hash_one(call) as usize % pairs;
        let neighbours = |pair: &usize| ports.sharing.get(&(outer_ip(transport), *pair)).copied();
        let emptiest = || (home..pairs).chain(0..home).filter(is_free).min_by_key(neighbours);
        had.filter(is_free).or_else(emptiest).ok_or_else(|| {
            ControlError::Limit(format!(
                "one address can be in {pairs} calls, one for each port pair"
            ))
        })
    }

    /// The server's addresses for a leg on `pair`, in the IP versions that the leg uses.
    pub(super) fn endpoints(
        &self,
        transport: &Transport,
        pair: usize,
    ) -> Result<Endpoints, ControlError> {
        let ports = self.config.ports;
        let local = |field: &str, remote: Option<SocketAddr>, port| {
            let invalid = |why: &str| ControlError::Invalid(field.into(), why.into());
            match remote {
                Some(to) if to.port() == 0 || !is_unicast(to.ip()) => {
                    return Err(invalid("must be one host's address, with a port"));
                }
                // Voice sent there would come back in as voice.
                Some(to) if transport.merge.is_none() && self.own_pair(to).is_some() => {
                    return Err(invalid("is one of the server's own ports"));
                }
                _ => {}
            }
            let like = remote.or(transport.media);
            let fits = |ip: &&IpAddr| like.is_none_or(|to| to.is_ipv4() == ip.is_ipv4());
            let ip = self.config.advertise.iter().find(fits);
            let ip = ip.ok_or_else(|| invalid("the server has no address of this IP version"))?;
            Ok(SocketAddr::new(*ip, port))
        };
        Ok(Endpoints {
            media: local("media_addr", transport.media, ports.media(pair))?,
            floor: local("floor_addr", transport.floor, ports.floor(pair))?,
        })
    }

    fn own_pair(&self, address: SocketAddr) -> Option<usize> {
        let Config { media_ip, advertise, ports, .. } = &self.config;
        let ip = address.ip();
        // An address that can be bound is one of this host's.
        let is_local = || media_ip.is_unspecified() && UdpSocket::bind((ip, 0)).is_ok();
        ports
            .pair_of(address.port())
            .filter(|_| ip == *media_ip || advertise.contains(&ip) || is_local())
    }
}

fn is_unicast(ip: IpAddr) -> bool {
    !ip.is_unspecified() && !ip.is_multicast() && ip != IpAddr::from([255; 4])
}
