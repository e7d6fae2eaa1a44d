//! Giving legs their ports and their streams, and taking them back.

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::control::{Command, ControlError, Endpoints, Transport};
use mcptt_cluster::link::{Binding, Leg, Observations, Observed, Report};
use mcptt_floor::LegId;
use tokio::time::Instant;
use tracing::warn;

use super::ports::Ports;
use super::{Call, Core};
use crate::media::Party;
use crate::sources::{Findings, Stream};

/// After a restart, calls come back one by one. Until all have, a packet from an unknown port may be
/// from a neighbour in a call that is still missing, so nothing is guessed for a leg that is back.
const REFILL_TIME: Duration = Duration::from_secs(5);

/// The longest that a merge's second and third commands can take.
const MERGE_TIME: Duration = Duration::from_secs(8);

/// A leg that has its ports. What concerns voice is in the call's table.
pub(super) struct BoundLeg {
    pub(super) transport: Transport,
    pub(super) pair: usize,
    pub(super) local: Endpoints,
    pub(super) floor_source: Option<SocketAddr>,
    /// The binding that the owner has, or has been sent.
    pub(super) reported: Option<Binding>,
    /// How many of its floor datagrams are unanswered.
    pub(super) held: u16,
}

impl Core {
    /// Makes a leg what its owner says, and tells the owner if its binding is not what it thinks.
    pub(super) fn update_leg(
        self: &Rc<Self>,
        call: &mut Call,
        ports: &mut Ports,
        leg: LegId,
        wanted: Option<Leg>,
    ) {
        let Some(wanted) = wanted else {
            call.gear.remove(&leg);
            call.introductions.remove(&leg);
            return self.end_merge(self.remove_leg(call, ports, leg));
        };
        let voice = call.identity(leg).voice;
        match call.legs.get_mut(&leg).filter(|bound| bound.transport == wanted.transport) {
            Some(bound) => {
                bound.reported = wanted.binding;
                if let Some(party) = call.channel.table.lock().party(leg) {
                    (party.hears, party.listens, party.voice) =
                        (wanted.hears, wanted.listens, voice);
                }
            }
            None => {
                self.remove_leg(call, ports, leg);
                if let Err(error) = self.add_leg(call, ports, leg, wanted) {
                    return call.report(Report::Bound(leg, Err(error)));
                }
            }
        }
        self.share_findings(call, ports, leg);
    }

    fn add_leg(
        &self,
        call: &mut Call,
        ports: &mut Ports,
        leg: LegId,
        Leg { transport, hears, listens, binding: reported }: Leg,
    ) -> Result<(), ControlError> {
        let (id, identity) = (&call.channel.call, call.identity(leg));
        // Bad addresses are named before any limit is.
        let ips = self.local_ips(&transport)?;
        let had = reported.map(|it| it.local).or_else(|| call.gear.get(&leg)?.offered);
        let had = had.and_then(|local| self.config.ports.pair_of(local.media.port()));
        let pair = self.choose_pair(ports, id, (&transport, identity.audio_ssrc), had)?;
        let local = self.endpoints(ips, pair);
        // A NAT's mapping holds only towards the address that it was made for.
        let binding = reported.filter(|binding| binding.local == local);
        let (floor, media) = restored(binding, identity.observed);
        let guess_from = binding.map(|_| Instant::now() + REFILL_TIME);
        let stream = |signalled, own, other| {
            Stream::new(signalled, own, call.clues(leg, transport.signalling_ip, other), guess_from)
        };

        let floor_source = transport.floor.and_then(|signalled| {
            ports.floor[pair].insert(stream(signalled, floor, media), (id.clone(), leg))
        });
        self.await_merge(ports, &transport, pair, Some(Instant::now() + MERGE_TIME));
        let mut sources = self.media.sources[pair].lock();
        let learned = transport.media.and_then(|signalled| {
            sources.insert(stream(signalled, media, floor), (Arc::clone(&call.channel), leg))
        });
        let party = Party {
            pair,
            signalled: transport.media,
            learned,
            hears,
            listens,
            payload_type: transport.payload_type,
            voice: identity.voice,
            relays: identity.relays || transport.merge.is_some(),
            excused_until: None,
            policer: None,
        };
        call.channel.table.lock().insert(leg, party);
        ports.occupy(&transport, pair);
        let bound = BoundLeg { transport, pair, local, floor_source, reported, held: 0 };
        call.legs.insert(leg, Box::new(bound));
        Ok(())
    }

    pub(super) fn remove_leg(
        &self,
        call: &mut Call,
        ports: &mut Ports,
        leg: LegId,
    ) -> Option<BoundLeg> {
        let bound = *call.legs.remove(&leg)?;
        let BoundLeg { transport, pair, .. } = &bound;
        transport.floor.inspect(|address| ports.floor[*pair].remove(*address));
        transport.media.inspect(|address| self.media.sources[*pair].lock().remove(*address));
        call.channel.table.lock().remove(leg);
        ports.vacate(transport, *pair);
        self.await_merge(ports, transport, *pair, None);
        Some(bound)
    }

    /// The controlling call sends to a merging one before that knows its address. If it shares an IP
    /// address with a radio, it must not be taken for that radio.
    fn await_merge(
        &self,
        ports: &mut Ports,
        transport: &Transport,
        pair: usize,
        until: Option<Instant>,
    ) {
        if transport.merge.is_some() && transport.floor.is_none() {
            ports.floor[pair].paused_until = until;
            self.media.sources[pair].lock().paused_until = until;
        }
    }

    /// If a leg that is gone was one end of a merge, the other end goes too. So a merged call takes
    /// its floor back when the controlling one ends.
    pub(super) fn end_merge(self: &Rc<Self>, gone: Option<BoundLeg>) {
        let Some(merge) = gone.and_then(|bound| bound.transport.merge) else { return };
        let core = Rc::clone(self);
        tokio::task::spawn_local(async move {
            match core.execute(&merge.call, Command::Unmerge(merge.token)).await {
                Ok(_) | Err(ControlError::NoSuchCall) => {}
                Err(error) => {
                    warn!(call = %merge.call, %error, "the end of its merge is not confirmed")
                }
            }
        });
    }
}

/// The findings that a leg's floor and media streams start from. Without a `binding` that still
/// holds, they are learned afresh, though their SSRCs stay known.
fn restored(binding: Option<Binding>, observed: Option<Observations>) -> (Findings, Findings) {
    let findings = |learned: Option<SocketAddr>, stored: Option<Observed>| {
        let mut observed = stored.unwrap_or_default();
        // Formats 1 and 2 have only the address.
        observed.heard = binding.is_some() && stored.map_or(learned.is_some(), |it| it.heard);
        Findings { learned, observed }
    };
    (
        findings(binding.and_then(|it| it.floor_source), observed.map(|it| it.floor)),
        findings(binding.and_then(|it| it.media_source), observed.map(|it| it.media)),
    )
}
