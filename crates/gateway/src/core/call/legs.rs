//! A call's legs: their ports, what has been found out about them, and their floor datagrams.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mcptt_floor::LegId;
use mcptt_proto::control::{ControlError, Merge, Reception, Transport};
use mcptt_proto::frames::{Binding, Equipment, FloorTerms, LegSpec, PacketMarks, Report};
use mcptt_proto::{Image, Packed};
use mcptt_voice::Encoding;
use mcptt_wire::Ssrc;
use mcptt_wire::srtcp::Opened;
use rustc_hash::FxHashMap;
use tokio::time::Instant;

use super::owner::Owner;
use super::protection::Protection;
use crate::core::addresses::LocalIps;
use crate::core::effect::FloorDatagram;
use crate::core::ports::{LegFindings, LegPorts};
use crate::core::shared::Parts;
use crate::core::update::CallUpdate;
use crate::media::{Channel, Kind, Party};
use crate::metrics::Dropped;

/// After a restart, calls come back one by one. Until all have, a packet from an unknown port may be
/// from a neighbour in a call that is still missing, so nothing is guessed for a leg that is back.
const REFILL_TIME: Duration = Duration::from_secs(5);

pub(in crate::core) struct Legs {
    /// It holds what concerns their voice.
    channel: Arc<Channel>,
    /// Boxed, since up to half a map's slots are empty.
    all: FxHashMap<LegId, Box<Leg>>,
}

/// What its owner has said of it outlasts a change of ports.
#[derive(Default)]
struct Leg {
    /// Its `observed` is what the owner knows by now.
    marks: PacketMarks,
    /// The header SSRC of the floor datagrams that are sent to it, if it has terms of its own.
    floor_ssrc: Option<Ssrc>,
    protection: Option<Box<Protection>>,
    bound: Option<Bound>,
}

struct Bound {
    ports: Packed<LegPorts>,
    equipment: Equipment,
    /// Where its floor datagrams are sent.
    floor_address: Option<SocketAddr>,
    /// The binding that the owner has, or has been sent.
    reported: Packed<Option<Binding>>,
}

impl Legs {
    pub(super) fn new(channel: Arc<Channel>) -> Self {
        Self { channel, all: FxHashMap::default() }
    }

    pub(super) fn channel(&self) -> &Arc<Channel> {
        &self.channel
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(in crate::core) fn transport(&self, leg: LegId) -> Option<Transport> {
        Some(self.ports(leg)?.transport)
    }

    pub(super) fn ports(&self, leg: LegId) -> Option<LegPorts> {
        Some(self.bound(leg)?.ports.get())
    }

    pub(in crate::core) fn has_key(&self, leg: LegId) -> bool {
        self.all.get(&leg).is_some_and(|leg| leg.protection.is_some())
    }

    pub(super) fn any_has_dialog(&self) -> bool {
        self.all.values().filter_map(|leg| leg.bound.as_ref()).any(|it| it.equipment.has_dialog)
    }

    pub(super) fn merges(&self) -> impl Iterator<Item = Merge> {
        self.all.keys().filter_map(|leg| self.transport(*leg)?.merge)
    }

    /// For each leg that has this voice address, and this port of the server's for it.
    pub(in crate::core) fn reception(
        &self,
        wanted: &[(SocketAddr, u16)],
        shared: &Parts,
    ) -> Vec<Reception> {
        let by_address = self.all.iter().filter_map(|(id, leg)| {
            let ports = leg.bound.as_ref()?.ports.get();
            Some(((ports.transport.media?, ports.local.media.port()), (*id, ports)))
        });
        let by_address: FxHashMap<_, _> = by_address.collect();
        let describe = |(leg, ports): &(LegId, LegPorts)| {
            let mut reception = self.channel.table.lock().reception(*leg);
            [reception.floor_silence, reception.media_silence] =
                shared.ports.last_packets(ports).map(|at| Some(shared.now - at?));
            reception
        };
        wanted.iter().map(|it| by_address.get(it).map(describe).unwrap_or_default()).collect()
    }

    /// The legs that a whole snapshot lacks.
    pub(super) fn missing_from(&self, image: &Image) -> Vec<LegId> {
        self.all.keys().copied().filter(|leg| !image.members.contains_key(leg)).collect()
    }

    fn bound(&self, leg: LegId) -> Option<&Bound> {
        self.all.get(&leg)?.bound.as_ref()
    }

    fn protection(&mut self, leg: LegId) -> Option<&mut Protection> {
        self.all.get_mut(&leg)?.protection.as_deref_mut()
    }

    /// Takes a leg's terms, and tells the owner of any SRTCP indexes that it has missed.
    fn equip(
        &mut self,
        id: LegId,
        terms: Option<Box<FloorTerms>>,
        owner: &Owner,
        shared: &mut Parts,
    ) {
        let leg = self.all.entry(id).or_default();
        let Some(FloorTerms { key, ssrc, seen }) = terms.map(|it| *it) else {
            return leg.floor_ssrc = None;
        };
        let former = leg.protection.take();
        leg.floor_ssrc = Some(ssrc);
        leg.protection = key.map(|key| {
            let kept = former.filter(|former| former.key == key);
            kept.unwrap_or_else(|| Protection::new(key, &mut shared.indexes).into())
        });
        if let Some(Protection { windows, .. }) = leg.protection.as_deref_mut() {
            seen.iter().for_each(|(ssrc, index)| windows.restore(*ssrc, *index));
            for (ssrc, index) in windows.highest().filter(|highest| !seen.contains(highest)) {
                owner.report(Report::Seen(id, ssrc, index), shared);
            }
        }
    }

    /// Makes a leg what its owner says, and tells the owner if its binding is not what it thinks.
    pub(super) fn update(
        &mut self,
        leg: LegId,
        wanted: LegSpec,
        owner: &Owner,
        shared: &mut Parts,
    ) {
        match self.bind(leg, wanted, Some(shared.now + REFILL_TIME), owner, shared) {
            Ok(()) => self.share_findings(leg, owner, shared),
            Err(error) => {
                shared.standbys.tell_of(&owner.call, || CallUpdate::Leg(leg, None));
                owner.report(Report::Refused(leg, error), shared);
            }
        }
    }

    /// Gives a leg its ports, unless it has them. If it had some on another gateway, no packet is
    /// guessed to be its before `guess_from`.
    fn bind(
        &mut self,
        id: LegId,
        wanted: LegSpec,
        guess_from: Option<Instant>,
        owner: &Owner,
        shared: &mut Parts,
    ) -> Result<(), ControlError> {
        let LegSpec {
            transport,
            hears,
            listens,
            binding: reported,
            offered,
            marks,
            equipment,
            floor,
        } = wanted;
        self.equip(id, floor, owner, shared);
        let leg = self.all.entry(id).or_default();
        leg.marks = marks;
        let is_same =
            |it: &&mut Bound| it.ports.get().transport == transport && it.equipment == equipment;
        if let Some(bound) = leg.bound.as_mut().filter(is_same) {
            bound.reported = Packed::new(&reported);
            if let Some(party) = self.channel.table.lock().parties.get_mut(id) {
                party.hears = hears;
                party.listens = listens;
                party.voice = leg.marks.voice;
            }
            return Ok(());
        }
        // One that is in the call already is not put out for want of room to convert its voice.
        let encoding = encoding_of(equipment, &transport);
        let had_encoding =
            leg.bound.as_ref().and_then(|it| encoding_of(it.equipment, &it.ports.get().transport));
        let new_encoding = encoding.filter(|_| reported.is_none() && had_encoding.is_none());
        leg.unbind(id, &self.channel, shared);

        // Bad addresses are named before any limit is.
        let Parts { config, ports, now, .. } = shared;
        let ips = LocalIps::towards(config, &transport)?;
        let had = reported.map(|it| it.local).or(offered);
        let pair =
            ports.choose(config, &self.channel.call, &transport, leg.marks.audio_ssrc, had)?;
        if let Some(encoding) = new_encoding {
            self.channel.table.lock().make_room(encoding)?;
        }
        let leg_ports = LegPorts { transport, pair, local: ips.endpoints(config, pair) };
        // A NAT's mapping holds only towards the address that it was made for.
        let binding = reported.filter(|binding| binding.local == leg_ports.local);
        let findings = LegFindings::restored(binding, leg.marks.observed);
        let speaker = (Arc::clone(&self.channel), id);
        let guess_from = guess_from.filter(|_| binding.is_some());
        let learned = ports.open(*now, speaker, &leg_ports, &leg.marks, findings, guess_from);

        let transport = &leg_ports.transport;
        let kind = match transport.merge {
            Some(_) => Kind::Merge,
            None if leg.marks.relays => Kind::Relay,
            None if equipment.is_phone => Kind::Phone(Box::default()),
            None => Kind::Radio,
        };
        let party = Party {
            pair,
            signalled: transport.media,
            learned,
            hears,
            listens,
            payload_type: transport.payload_type,
            encoding,
            voice: leg.marks.voice,
            kind,
            excused_until: None,
            account: None,
        };
        self.channel.table.lock().parties.insert(id, party);
        let (ports, reported) = (Packed::new(&leg_ports), Packed::new(&reported));
        leg.bound = Some(Bound { ports, equipment, floor_address: None, reported });
        Ok(())
    }

    /// Returns the merge that the leg was one end of.
    pub(super) fn remove(&mut self, leg: LegId, shared: &mut Parts) -> Option<Merge> {
        shared.standbys.tell_of(&self.channel.call, || CallUpdate::Leg(leg, None));
        self.all.remove(&leg)?.unbind(leg, &self.channel, shared)?.merge
    }

    pub(super) fn close(&mut self, shared: &mut Parts) {
        for (id, mut leg) in self.all.drain() {
            leg.unbind(id, &self.channel, shared);
        }
    }

    /// Lets both of a leg's streams be learned afresh.
    pub(super) fn relearn(&mut self, leg: LegId, owner: &Owner, shared: &mut Parts) {
        self.ports(leg).inspect(|ports| shared.ports.reopen(ports));
        self.share_findings(leg, owner, shared);
    }

    /// Gives each of a leg's streams the findings of the other, and the owner and the standbys those
    /// that they lack.
    pub(super) fn share_findings(&mut self, id: LegId, owner: &Owner, shared: &mut Parts) {
        let Some(leg) = self.all.get_mut(&id) else { return };
        let Some(bound) = &mut leg.bound else { return };
        let ports = bound.ports.get();
        let findings = shared.ports.exchange_findings(&ports, &leg.marks);
        bound.floor_address = findings.floor.learned.or(ports.transport.floor);

        let binding = findings.binding(ports.local);
        let observed = findings.observations();
        let has_news = std::mem::replace(&mut leg.marks.observed, observed) != observed;
        if bound.reported.get() != Some(binding) || has_news {
            bound.reported = Packed::new(&Some(binding));
            owner.report(Report::Bound(id, binding, observed), shared);
        }
        shared.standbys.tell_of(&owner.call, || leg.describe(id, &self.channel, findings));
    }

    /// What a datagram holds, if it is under this leg's key. One that is not new is an error.
    pub(in crate::core) fn open(
        &mut self,
        leg: LegId,
        datagram: &[u8],
    ) -> Result<Option<Opened>, Dropped> {
        match self.all.get_mut(&leg).map(|leg| &mut **leg) {
            Some(Leg { floor_ssrc: Some(ssrc), protection: Some(it), .. }) => {
                it.open(datagram, *ssrc)
            }
            _ => Ok(None),
        }
    }

    /// Sends an owner's floor datagram, in the form that its leg takes.
    pub(super) fn send(&mut self, leg: LegId, mut datagram: Bytes, shared: &mut Parts) {
        if self.bound(leg).is_some_and(|bound| bound.equipment.is_phone) {
            return shared.media.tell_phone(
                shared.now,
                &(Arc::clone(&self.channel), leg),
                &datagram,
            );
        }
        if let Some(ssrc) = self.all.get(&leg).and_then(|leg| leg.floor_ssrc) {
            let mut bytes = datagram.to_vec();
            if let Some(sender) = bytes.get_mut(4..8) {
                sender.copy_from_slice(&ssrc.0.to_be_bytes());
            }
            datagram = bytes.into();
        }
        let Some(protection) = self.protection(leg) else {
            return self.transmit(leg, datagram, None, shared);
        };
        if let Err(reason) = protection.push(shared.now, datagram) {
            shared.metrics.dropped(reason).inc();
        }
        self.send_sealed(leg, shared);
    }

    /// Sends those of a leg's waiting datagrams for which there are indexes.
    pub(super) fn send_sealed(&mut self, leg: LegId, shared: &mut Parts) {
        let call = self.channel.call.clone();
        while let Some(protection) = self.protection(leg)
            && let Some(next) = protection.pop(shared.now, &mut shared.indexes, (&call, leg))
        {
            match next {
                Ok((plain, sealed)) => self.transmit(leg, plain, Some(sealed), shared),
                Err(reason) => shared.metrics.dropped(reason).inc(),
            }
        }
    }

    fn transmit(&self, leg: LegId, plain: Bytes, sealed: Option<Bytes>, shared: &mut Parts) {
        if let Some(Bound { ports, floor_address: Some(to), .. }) = self.bound(leg) {
            let datagram = FloorDatagram { from: ports.get().local.floor, to: *to, plain, sealed };
            shared.transmit(&self.channel.call, self.len(), leg, datagram);
        }
    }

    /// The updates that make a copy of the legs.
    pub(super) fn describe(&self, shared: &Parts) -> impl Iterator<Item = CallUpdate> {
        self.all.iter().filter_map(|(id, leg)| {
            let findings = shared.ports.findings(&leg.bound.as_ref()?.ports.get());
            Some(leg.describe(*id, &self.channel, findings))
        })
    }

    /// Makes a leg what it is on the gateway that this one follows.
    pub(super) fn restore(&mut self, id: LegId, spec: LegSpec, owner: &Owner, shared: &mut Parts) {
        let findings = LegFindings::restored(spec.binding, spec.marks.observed);
        if self.bind(id, spec, None, owner, shared).is_ok()
            && let Some(ports) = self.ports(id)
        {
            shared.ports.set_findings(&ports, findings);
            self.share_findings(id, owner, shared);
        }
    }

    /// The gateway that this one follows has accepted this SRTCP index.
    pub(super) fn note_seen(&mut self, leg: LegId, ssrc: Ssrc, index: u32) {
        if let Some(protection) = self.protection(leg) {
            protection.windows.accept(ssrc, index);
        }
    }
}

impl Leg {
    /// Gives its ports back, and returns where it was.
    fn unbind(&mut self, id: LegId, channel: &Channel, shared: &mut Parts) -> Option<Transport> {
        let ports = self.bound.take()?.ports.get();
        shared.ports.close(&ports);
        channel.table.lock().parties.remove(id);
        Some(ports.transport)
    }

    fn describe(&self, id: LegId, channel: &Channel, findings: LegFindings) -> CallUpdate {
        let party =
            channel.table.lock().parties.get_mut(id).map(|party| (party.hears, party.listens));
        let state = self.bound.as_ref().zip(party).map(|(bound, (hears, listens))| {
            let LegPorts { transport, local, .. } = bound.ports.get();
            let binding = Some(findings.binding(local));
            let mut marks = self.marks;
            marks.observed = Some(findings.observations().unwrap_or_default());
            let floor = self.floor_ssrc.map(|ssrc| {
                FloorTerms {
                    key: self.protection.as_ref().map(|it| it.key.clone()),
                    ssrc,
                    seen: self.protection.iter().flat_map(|it| it.windows.highest()).collect(),
                }
                .into()
            });
            let equipment = bound.equipment;
            LegSpec { transport, hears, listens, binding, offered: None, marks, equipment, floor }
                .into()
        });
        CallUpdate::Leg(id, state)
    }
}

/// The codec that was named, or else the one that the payload type stands for.
fn encoding_of(equipment: Equipment, transport: &Transport) -> Option<Encoding> {
    equipment.encoding.or(transport.payload_type.and_then(Encoding::of_payload_type))
}
