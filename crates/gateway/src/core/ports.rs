//! Which legs use which pair of ports. Each leg has up to two streams there, one for floor control
//! and one for voice, and each is told what has been found out about the other.

use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use mcptt_floor::LegId;
use mcptt_proto::CallId;
use mcptt_proto::control::{ControlError, Endpoints, Transport};
use mcptt_proto::frames::{Binding, Observations, Observed, PacketMarks};
use mcptt_wire::Ssrc;
use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::addresses::{LocalIps, own_pair};
use crate::Config;
use crate::media::{Distributor, Speaker, set_learned};
use crate::sources::{Clues, Findings, SourceTable, Stream};

/// The longest that a merge's second and third commands can take.
const MERGE_TIME: Duration = Duration::from_secs(8);

pub(super) struct Ports {
    /// Who sends to the floor port of each pair.
    pub(super) floor: Vec<SourceTable<(CallId, LegId)>>,
    /// It has the same for the voice ports.
    media: Arc<Distributor>,
    /// How many legs behind one IP address use one pair.
    sharing: FxHashMap<(Option<IpAddr>, u16), u32>,
}

/// The addresses at both ends of a leg.
#[derive(Serialize, Deserialize)]
pub(super) struct LegPorts {
    pub(super) transport: Transport,
    pub(super) pair: usize,
    pub(super) local: Endpoints,
}

/// What has been found out about a leg's two streams.
#[derive(Clone, Copy)]
pub(super) struct LegFindings {
    pub(super) floor: Findings,
    media: Findings,
}

impl Ports {
    pub(super) fn new(config: &Config, media: Arc<Distributor>) -> Self {
        let floor = SourceTable::for_ports(config.ports.pairs(), config.nat_learning);
        Self { floor: floor.collect(), media, sharing: FxHashMap::default() }
    }

    /// The pair for a leg whose voice has this `ssrc`: the one that it `had`, or else the best that
    /// is free.
    pub(super) fn choose(
        &self,
        config: &Config,
        call: &CallId,
        transport: &Transport,
        ssrc: Option<Ssrc>,
        had: Option<Endpoints>,
    ) -> Result<usize, ControlError> {
        let own = [transport.floor, transport.media].map(|to| own_pair(config, to?));
        let is_free = |pair: &usize| {
            !own.contains(&Some(*pair))
                && transport.floor.is_none_or(|to| !self.floor[*pair].has(to))
                && transport.media.is_none_or(|to| !self.media.sources[*pair].lock().has(to))
        };
        // A radio may be in several calls with one SSRC. On different pairs that still tells them apart.
        let is_distinct = |pair: &usize| {
            let sender = outer_ip(transport).zip(ssrc);
            sender.is_none_or(|(ip, ssrc)| !self.media.sources[*pair].lock().has_ssrc(ip, ssrc))
        };
        let best = || {
            let ranked = self.ranked(call, outer_ip(transport), ssrc.is_some());
            let mut free = ranked.into_iter().filter(is_free);
            free.clone().find(is_distinct).or_else(|| free.next())
        };
        let had = had.and_then(|local| config.ports.pair_of(local.media.port()));
        had.filter(is_free).or_else(best).ok_or_else(|| {
            let pairs = self.floor.len();
            ControlError::Limit(format!(
                "one address can be in {pairs} calls, one for each port pair"
            ))
        })
    }

    /// The server's addresses on the pair of this `rank`, for a peer that is expected at `ip`.
    pub(super) fn offer(
        &self,
        config: &Config,
        call: &CallId,
        ip: IpAddr,
        rank: usize,
    ) -> Result<Endpoints, ControlError> {
        let ip = ip.to_canonical();
        let pairs = self.ranked(call, Some(ip), false);
        Ok(LocalIps::like(config, ip)?.endpoints(config, pairs[rank % pairs.len()]))
    }

    /// All pairs, for a leg behind `ip`: those with the fewest of its neighbours first. Among
    /// equals a call keeps to one pair, so that its voice leaves in one system call.
    ///
    /// A leg that `has_ssrc` is known by that. It needs a guess only for packets without it, and one
    /// neighbour rules that out as surely as many do.
    fn ranked(&self, call: &CallId, ip: Option<IpAddr>, has_ssrc: bool) -> Vec<usize> {
        let home = FxBuildHasher.hash_one(call) as usize % self.floor.len();
        let mut pairs: Vec<_> = (home..self.floor.len()).chain(0..home).collect();
        let most = if has_ssrc { 1 } else { u32::MAX };
        pairs.sort_by_cached_key(|pair| {
            self.sharing.get(&(ip, *pair as u16)).map(|count| most.min(*count))
        });
        pairs
    }

    /// Adds a leg's streams. Returns where its voice was found, unless that is another's by now.
    pub(super) fn open(
        &mut self,
        now: Instant,
        speaker: Speaker,
        leg: &LegPorts,
        marks: &PacketMarks,
        findings: LegFindings,
        guess_from: Option<Instant>,
    ) -> Option<SocketAddr> {
        let LegPorts { transport, pair, .. } = leg;
        let stream = |signalled, own, other| {
            Stream::new(signalled, own, clues(transport, marks, other), guess_from)
        };
        *self.sharing.entry((outer_ip(transport), *pair as u16)).or_default() += 1;
        self.await_merge(leg, Some(now + MERGE_TIME));
        if let Some(signalled) = transport.floor {
            let stream = stream(signalled, findings.floor, findings.media);
            self.floor[*pair].insert(stream, (speaker.0.call.clone(), speaker.1));
        }
        let stream = stream(transport.media?, findings.media, findings.floor);
        self.media.sources[*pair].lock().insert(stream, speaker)
    }

    pub(super) fn close(&mut self, leg: &LegPorts) {
        let LegPorts { transport, pair, .. } = leg;
        transport.floor.inspect(|address| self.floor[*pair].remove(*address));
        transport.media.inspect(|address| self.media.sources[*pair].lock().remove(*address));
        self.await_merge(leg, None);
        let key = (outer_ip(transport), *pair as u16);
        match self.sharing.get_mut(&key) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.sharing.remove(&key)),
        }
    }

    /// The controlling call sends to a merging one before that knows its address. If it shares an IP
    /// address with a radio, it must not be taken for that radio.
    fn await_merge(&mut self, LegPorts { transport, pair, .. }: &LegPorts, until: Option<Instant>) {
        if transport.merge.is_some() && transport.floor.is_none() {
            self.floor[*pair].paused_until = until;
            self.media.sources[*pair].lock().paused_until = until;
        }
    }

    /// Lets both of a leg's streams be learned afresh.
    pub(super) fn reopen(&mut self, LegPorts { transport, pair, .. }: &LegPorts) {
        transport.floor.inspect(|address| self.floor[*pair].reopen(*address));
        transport.media.inspect(|address| self.media.sources[*pair].lock().reopen(*address));
    }

    pub(super) fn findings(&self, LegPorts { transport, pair, .. }: &LegPorts) -> LegFindings {
        let floor = transport.floor.and_then(|it| self.floor[*pair].findings(it));
        let media = transport.media.and_then(|it| self.media.sources[*pair].lock().findings(it));
        LegFindings { floor: floor.unwrap_or_default(), media: media.unwrap_or_default() }
    }

    /// When a leg's floor stream and its voice stream were last heard.
    pub(super) fn last_packets(&self, leg: &LegPorts) -> [Option<Instant>; 2] {
        let LegPorts { transport, pair, .. } = leg;
        [
            transport.floor.and_then(|it| self.floor[*pair].last_packet(it)),
            transport.media.and_then(|it| self.media.sources[*pair].lock().last_packet(it)),
        ]
    }

    /// Gives each of a leg's streams the findings of the other, and returns both.
    pub(super) fn exchange_findings(&mut self, leg: &LegPorts, marks: &PacketMarks) -> LegFindings {
        let (LegPorts { transport, pair, .. }, findings) = (leg, self.findings(leg));
        if let Some(signalled) = transport.floor {
            self.floor[*pair].set_clues(signalled, clues(transport, marks, findings.media));
        }
        if let Some(signalled) = transport.media {
            let clues = clues(transport, marks, findings.floor);
            self.media.sources[*pair].lock().set_clues(signalled, clues);
        }
        findings
    }

    /// Takes another gateway's word for where a leg is.
    pub(super) fn set_findings(&mut self, leg: &LegPorts, findings: LegFindings) {
        let LegPorts { transport, pair, .. } = leg;
        if let Some(signalled) = transport.floor {
            // A leg that loses its address to this one has an update of its own.
            self.floor[*pair].set_findings(signalled, findings.floor, |_, _| {});
        }
        if let Some(signalled) = transport.media {
            self.media.sources[*pair].lock().set_findings(signalled, findings.media, set_learned);
        }
    }
}

impl LegFindings {
    /// What a leg's streams start from. Without a `binding` that still holds, they are learned
    /// afresh, though their SSRCs stay known.
    pub(super) fn restored(binding: Option<Binding>, observed: Option<Observations>) -> Self {
        let findings = |learned: Option<SocketAddr>, stored: Option<Observed>| {
            let mut observed = stored.unwrap_or_default();
            // Formats 1 and 2 have only the address.
            observed.heard = binding.is_some() && stored.map_or(learned.is_some(), |it| it.heard);
            Findings { learned, observed }
        };
        Self {
            floor: findings(binding.and_then(|it| it.floor_source), observed.map(|it| it.floor)),
            media: findings(binding.and_then(|it| it.media_source), observed.map(|it| it.media)),
        }
    }

    pub(super) fn binding(&self, local: Endpoints) -> Binding {
        Binding { local, floor_source: self.floor.learned, media_source: self.media.learned }
    }

    /// What has been seen of the leg, if anything.
    pub(super) fn observations(&self) -> Option<Observations> {
        let observations = Observations { floor: self.floor.observed, media: self.media.observed };
        Some(observations).filter(|seen| *seen != Observations::default())
    }
}

/// What one of a leg's streams can be known by, given the findings of its `other`.
fn clues(transport: &Transport, marks: &PacketMarks, other: Findings) -> Clues {
    Clues {
        signalling_ip: transport.signalling_ip,
        signalled_ssrcs: [marks.audio_ssrc, marks.floor_ssrc],
        other_ip: other.learned.map(|address| address.ip()),
        other: other.observed,
        relays: marks.relays,
    }
}

/// The address that a leg's packets are expected from. Merges count as one, to spread them too.
fn outer_ip(transport: &Transport) -> Option<IpAddr> {
    let signalled = transport.media.or(transport.floor).map(|address| address.ip());
    transport.signalling_ip.or(signalled).filter(|_| transport.merge.is_none())
}
