//! Giving legs their place on the gateway, and taking it back.

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::control::{Command, ControlError, Endpoints, Transport};
use mcptt_cluster::link::{Binding, Leg, Report};
use mcptt_floor::LegId;
use tokio::time::Instant;
use tracing::warn;

use super::ports::Ports;
use super::{Call, Core};
use crate::directory::Stream;
use crate::media::Party;

/// After a restart, calls come back one by one. Until all have, a packet from an unknown port may be
/// from a neighbour in a call that is still missing, so nothing is learned for a leg that is back.
const REFILL_TIME: Duration = Duration::from_secs(5);

/// The longest that a merge's second and third commands can take.
const MERGE_TIME: Duration = Duration::from_secs(8);

/// A leg's place. What concerns voice is in the call's table.
pub(super) struct Place {
    transport: Transport,
    pair: usize,
    pub(super) local: Endpoints,
    pub(super) floor_source: Option<SocketAddr>,
    /// How many of its floor datagrams are unanswered.
    pub(super) held: u16,
}

impl Place {
    /// The port pair and the address for its floor messages.
    pub(super) fn floor_target(&self) -> Option<(usize, SocketAddr)> {
        Some((self.pair, self.floor_source.or(self.transport.floor)?))
    }
}

impl Call {
    fn binding(&self, leg: LegId) -> Option<Binding> {
        let Place { local, floor_source, .. } = **self.legs.get(&leg)?;
        let media_source = self.channel.table.lock().party(leg)?.learned;
        Some(Binding { local, floor_source, media_source })
    }

    pub(super) fn report_binding(&self, leg: LegId) {
        if let Some(binding) = self.binding(leg) {
            self.report(Report::Bound(leg, Ok(binding)));
        }
    }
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
            return self.end_merge(self.remove_leg(call, ports, leg));
        };
        if call.legs.get(&leg).is_some_and(|place| place.transport == wanted.transport) {
            if let Some(party) = call.channel.table.lock().party(leg) {
                (party.hears, party.listens) = (wanted.hears, wanted.listens);
            }
        } else {
            self.remove_leg(call, ports, leg);
            if let Err(error) = self.add_leg(call, ports, leg, &wanted) {
                return call.report(Report::Bound(leg, Err(error)));
            }
        }
        if call.binding(leg) != wanted.binding {
            call.report_binding(leg);
        }
    }

    fn add_leg(
        &self,
        call: &mut Call,
        ports: &mut Ports,
        leg: LegId,
        wanted: &Leg,
    ) -> Result<(), ControlError> {
        let Leg { transport, hears, listens, binding } = wanted.clone();
        let id = &call.channel.call;
        // Bad addresses are named before any limit is.
        let ips = self.local_ips(&transport)?;
        let had = binding.map(|it| it.local).or_else(|| call.gear.get(&leg)?.offered);
        let had = had.and_then(|local| self.config.ports.pair_of(local.media.port()));
        let pair = self.choose_pair(ports, id, &transport, had)?;
        let local = self.endpoints(ips, pair);
        // A NAT's mapping holds only towards the address that it was made for.
        let binding = binding.filter(|binding| binding.local == local);
        let learn_from = Instant::now() + binding.map_or(Duration::ZERO, |_| REFILL_TIME);
        let signalling_ip = transport.signalling_ip;
        let stream = |signalled, learned| Stream { signalled, signalling_ip, learned, learn_from };

        let floor_source = transport.floor.and_then(|signalled| {
            let stream = stream(signalled, binding.and_then(|it| it.floor_source));
            ports.floor[pair].insert(stream, (id.clone(), leg))
        });
        self.await_merge(ports, &transport, pair, Some(Instant::now() + MERGE_TIME));
        let mut directory = self.media.directories[pair].lock();
        let learned = transport.media.and_then(|signalled| {
            let stream = stream(signalled, binding.and_then(|it| it.media_source));
            directory.insert(stream, (Arc::clone(&call.channel), leg))
        });
        let (signalled, payload_type) = (transport.media, transport.payload_type);
        let party =
            Party { pair, signalled, learned, hears, listens, payload_type, excused_until: None };
        call.channel.table.lock().insert(leg, party);
        ports.occupy(&transport, pair);
        call.legs.insert(leg, Box::new(Place { transport, pair, local, floor_source, held: 0 }));
        Ok(())
    }

    pub(super) fn remove_leg(
        &self,
        call: &mut Call,
        ports: &mut Ports,
        leg: LegId,
    ) -> Option<Place> {
        let place = *call.legs.remove(&leg)?;
        let Place { transport, pair, .. } = &place;
        transport.floor.inspect(|address| ports.floor[*pair].remove(*address));
        transport.media.inspect(|address| self.media.directories[*pair].lock().remove(*address));
        call.channel.table.lock().remove(leg);
        ports.vacate(transport, *pair);
        self.await_merge(ports, transport, *pair, None);
        Some(place)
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
            self.media.directories[pair].lock().paused_until = until;
        }
    }

    /// If a leg that is gone was one end of a merge, the other end goes too. So a merged call takes
    /// its floor back when the controlling one ends.
    pub(super) fn end_merge(self: &Rc<Self>, gone: Option<Place>) {
        let Some(merge) = gone.and_then(|place| place.transport.merge) else { return };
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
