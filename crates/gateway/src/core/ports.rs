//! Choosing a leg's port pair, and checking the addresses that it signalled.

use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};

use mcptt_cluster::CallId;
use mcptt_cluster::control::{ControlError, Endpoints, Transport};
use mcptt_floor::LegId;
use mcptt_udp::Interfaces;
use mcptt_wire::Ssrc;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Core;
use crate::Config;
use crate::sources::SourceTable;

pub(super) struct Ports {
    /// Who sends to the floor port of each pair.
    pub(super) floor: Vec<SourceTable<(CallId, LegId)>>,
    /// How many legs behind one IP address use one pair.
    sharing: FxHashMap<(Option<IpAddr>, usize), u32>,
}

impl Ports {
    pub(super) fn new(config: &Config) -> Self {
        let floor = SourceTable::for_ports(config.ports.pairs(), config.nat_learning);
        Self { floor: floor.collect(), sharing: FxHashMap::default() }
    }

    /// All pairs, for a leg behind `ip`: those with the fewest of its neighbours first. Among
    /// equals a call keeps to one pair, so that its voice leaves in one system call.
    fn ranked(&self, call: &CallId, ip: Option<IpAddr>) -> Vec<usize> {
        let home = FxBuildHasher.hash_one(call) as usize % self.floor.len();
        let mut pairs: Vec<_> = (home..self.floor.len()).chain(0..home).collect();
        pairs.sort_by_cached_key(|pair| self.sharing.get(&(ip, *pair)).copied());
        pairs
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

/// The server's IP addresses towards one leg.
#[derive(Clone, Copy)]
pub(super) struct LocalIps {
    floor: IpAddr,
    media: IpAddr,
}

impl Core {
    /// The pair for a leg: the one that it had, or else the best that is free.
    pub(super) fn choose_pair(
        &self,
        ports: &Ports,
        call: &CallId,
        (transport, ssrc): (&Transport, Option<Ssrc>),
        had: Option<usize>,
    ) -> Result<usize, ControlError> {
        let own = [transport.floor, transport.media].map(|to| self.own_pair(to?));
        let is_free = |pair: &usize| {
            !own.contains(&Some(*pair))
                && transport.floor.is_none_or(|to| !ports.floor[*pair].has(to))
                && transport.media.is_none_or(|to| !self.media.sources[*pair].lock().has(to))
        };
        // A radio may be in several calls with one SSRC. On different pairs that still tells them apart.
        let is_distinct = |pair: &usize| {
            let sender = outer_ip(transport).zip(ssrc);
            sender.is_none_or(|(ip, ssrc)| !self.media.sources[*pair].lock().has_ssrc(ip, ssrc))
        };
        let best = || {
            let mut free = ports.ranked(call, outer_ip(transport)).into_iter().filter(is_free);
            free.clone().find(is_distinct).or_else(|| free.next())
        };
        had.filter(is_free).or_else(best).ok_or_else(|| {
            ControlError::Limit(format!(
                "one address can be in {} calls, one for each port pair",
                self.config.ports.pairs()
            ))
        })
    }

    /// The server's addresses on the pair of this `rank`, for a peer that is expected at `ip`.
    pub(super) fn offer_ports(
        &self,
        ports: &Ports,
        call: &CallId,
        ip: IpAddr,
        rank: usize,
    ) -> Result<Endpoints, ControlError> {
        let ip = ip.to_canonical();
        let (local, pairs) =
            (self.advertised("media_addr", Some(ip))?, ports.ranked(call, Some(ip)));
        Ok(self.endpoints(LocalIps { floor: local, media: local }, pairs[rank % pairs.len()]))
    }

    pub(super) fn endpoints(&self, ips: LocalIps, pair: usize) -> Endpoints {
        Endpoints {
            floor: SocketAddr::new(ips.floor, self.config.ports.floor(pair)),
            media: SocketAddr::new(ips.media, self.config.ports.media(pair)),
        }
    }

    /// Checks a leg's addresses, and finds the server's in the same IP versions.
    pub(super) fn local_ips(&self, transport: &Transport) -> Result<LocalIps, ControlError> {
        let local = |field, remote: Option<SocketAddr>| match remote {
            Some(to) if to.port() == 0 || !is_unicast(to.ip()) => {
                Err(invalid(field, "must be one host's address, with a port"))
            }
            // Voice sent there would come back in as voice.
            Some(to) if transport.merge.is_none() && self.own_pair(to).is_some() => {
                Err(invalid(field, "is one of the server's own ports"))
            }
            _ => self.advertised(field, remote.or(transport.media).map(|to| to.ip())),
        };
        Ok(LocalIps {
            media: local("media_addr", transport.media)?,
            floor: local("floor_addr", transport.floor)?,
        })
    }

    fn advertised(&self, field: &str, like: Option<IpAddr>) -> Result<IpAddr, ControlError> {
        let fits = |ip: &IpAddr| like.is_none_or(|to| to.is_ipv4() == ip.is_ipv4());
        let ip = self.config.advertise.iter().copied().find(fits);
        ip.ok_or_else(|| invalid(field, "the server has no address of this IP version"))
    }

    fn own_pair(&self, address: SocketAddr) -> Option<usize> {
        let Config { media_ip, advertise, ports, .. } = &self.config;
        let ip = address.ip();
        let is_local = || media_ip.is_unspecified() && Interfaces::read().has(ip);
        ports
            .pair_of(address.port())
            .filter(|_| ip == *media_ip || advertise.contains(&ip) || is_local())
    }
}

fn invalid(field: &str, why: &str) -> ControlError {
    ControlError::Invalid(field.into(), why.into())
}

fn is_unicast(ip: IpAddr) -> bool {
    !ip.is_unspecified() && !ip.is_multicast() && ip != IpAddr::from([255; 4])
}
