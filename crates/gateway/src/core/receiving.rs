//! Floor datagrams from radios: whose each is, and holding it until its call's owner has answered.

use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use mcptt_cluster::CallId;
use mcptt_cluster::link::{Report, Ticket};
use mcptt_floor::LegId;
use mcptt_wire::Kind;
use mcptt_wire::srtcp::Opened;
use tokio::time::Instant;

use super::held::Datagram;
use super::{Call, Core, State};
use crate::datagram::{Content, classify};
use crate::metrics::Dropped;
use crate::sources::{Evidence, Match, Packet};

/// The most unanswered floor datagrams of one leg: a whole queue's worth from a merged group.
const MAX_HELD_PER_LEG: u16 = 256;
/// Its sender has given up by then, and a grant would only surprise it.
pub(super) const HELD_TIME: Duration = Duration::from_secs(5);

impl Core {
    /// A datagram on the floor port of `pair`.
    pub(crate) fn receive_floor(&self, pair: usize, from: SocketAddr, datagram: &[u8]) {
        if let Err(reason) = self.pass_on(&mut self.state(), pair, from, datagram) {
            self.metrics.dropped(reason).inc();
        }
    }

    fn pass_on(
        &self,
        state: &mut State,
        pair: usize,
        source: SocketAddr,
        datagram: &[u8],
    ) -> Result<(), Dropped> {
        let (content, ssrc) = classify(datagram).ok_or(Dropped::Malformed)?;
        let mut packet = Packet { source, ssrc, at: Instant::now(), is_report: false };
        let (found, opened) = match state.authenticate(pair, &packet, datagram)? {
            Some((found, opened)) => (found, Some(opened)),
            None => (self.identify_plain(state, pair, &mut packet, content, datagram)?, None),
        };
        let (id, leg) = state.ports.floor[pair].value(found).clone();
        let plain = opened.as_ref().map_or(datagram, |opened| &opened.plain);

        let mut changed: Vec<(CallId, LegId)> = Vec::new();
        let mut moved = false;
        state.ports.floor[pair].accept(found, &packet, |(id, leg), learned, is_new| {
            let call = state.calls.get_mut(id).expect("a call's legs go with it");
            call.set_floor_source(*leg, learned);
            self.metrics.learned.inc_by((is_new && learned.is_some()).into());
            moved |= is_new;
            changed.push((id.clone(), *leg));
        });
        let mut share = |state: &mut State| {
            for (id, leg) in changed.drain(..) {
                let call = state.calls.get_mut(&id).expect("a call's legs go with it");
                self.share_findings(call, &mut state.ports, leg);
            }
        };
        // At a new address it is told how the floor stands, which must come before any answer.
        // Other findings wait, so that storing them delays no grant.
        if moved {
            share(state);
        }
        let call = state.calls.get_mut(&id).expect("a call's legs go with it");
        if let Some(opened) = &opened {
            call.report_seen(leg, opened.ssrc, opened.index);
        }
        let held = match first_message(plain) {
            Ok(kind) => self.hold(call, leg, &packet, kind, plain),
            Err(_) => Err(Dropped::KeepAlive),
        };
        share(state);
        held
    }

    /// The sender of a datagram that no key opens.
    fn identify_plain(
        &self,
        state: &State,
        pair: usize,
        packet: &mut Packet,
        content: Content,
        datagram: &[u8],
    ) -> Result<Match, Dropped> {
        let table = &state.ports.floor[pair];
        let message = first_message(datagram);
        if message.is_ok() || matches!(content, Content::App | Content::Voice) {
            let found = table.identify(packet);
            if found.is_ok_and(|found| state.has_key(table.value(found))) {
                return Err(Dropped::Unauthentic);
            }
            return message.and(found);
        }

        // It only keeps a path open. A report from a socket that has no stream is no fault.
        packet.is_report = content == Content::Report;
        let excuse = |reason| if packet.is_report { Dropped::KeepAlive } else { reason };
        let found = table.identify(packet).map_err(excuse)?;
        let sender = table.value(found);
        let has_key = state.has_key(sender);
        if found.evidence != Evidence::Address {
            // RTCP for voice comes here too, from the port after the voice's, and even from a radio
            // without floor control.
            let voice = state.calls[&sender.0].legs[&sender.1].transport.media;
            let of_own_voice =
                voice.is_some_and(|it| it.port().wrapping_add(1) == packet.source.port());
            let of_anothers = found.evidence == Evidence::Guess
                && self.media.sources[pair].lock().is_shared(packet.source.ip());
            if packet.is_report && (of_own_voice || of_anothers) {
                return Err(Dropped::KeepAlive);
            }
        }
        // With a key, only what is authentic can move a stream, or settle where it is.
        if has_key && table.is_heard(found) {
            return Err(Dropped::KeepAlive);
        }
        packet.is_report |= has_key;
        Ok(found)
    }

    fn hold(
        &self,
        call: &mut Call,
        leg: LegId,
        packet: &Packet,
        kind: Kind,
        datagram: &[u8],
    ) -> Result<(), Dropped> {
        self.expire_held(call);
        let bound = call.legs.get_mut(&leg).expect("it has a stream");
        if bound.held >= MAX_HELD_PER_LEG || call.held.is_full() {
            return Err(Dropped::Backlog);
        }
        bound.held += 1;
        let local = bound.local.floor;
        let (ticket, bytes) = (self.ticket(), Bytes::copy_from_slice(datagram));
        call.report(Report::Floor(ticket, leg, bytes.clone()));
        self.history.borrow_mut().capture(&call.channel.call, packet.source, local, &bytes);
        let asks_for_floor = kind == Kind::Request;
        call.held.hold(ticket, Datagram { leg, bytes, arrived: packet.at, asks_for_floor });
        Ok(())
    }

    pub(super) fn settle_held(&self, call: &mut Call, ticket: Ticket) {
        if let Some(datagram) = call.take_held(ticket).filter(|it| it.asks_for_floor) {
            self.metrics.answer_time.observe(datagram.arrived.elapsed().as_secs_f64());
        }
    }

    pub(super) fn expire_held(&self, call: &mut Call) {
        while let Some((ticket, arrived)) = call.held.oldest()
            && arrived.elapsed() > HELD_TIME
        {
            call.take_held(ticket);
            self.metrics.dropped(Dropped::Backlog).inc();
        }
    }
}

impl State {
    fn has_key(&self, (call, leg): &(CallId, LegId)) -> bool {
        self.calls[call].has_key(*leg)
    }

    /// The stream whose key opens a datagram, and what the datagram holds.
    fn authenticate(
        &mut self,
        pair: usize,
        packet: &Packet,
        datagram: &[u8],
    ) -> Result<Option<(Match, Opened)>, Dropped> {
        let table = &self.ports.floor[pair];
        if !could_be_srtcp(datagram) {
            return Ok(None);
        }
        for found in table.suspects(packet) {
            let (call, leg) = table.value(found);
            let call = self.calls.get_mut(call).expect("a call's legs go with it");
            if let Some(opened) = call.open(*leg, datagram)? {
                return Ok(Some((found, opened)));
            }
        }
        Ok(None)
    }
}

/// SRTCP ends with a tag and an index, which are not RTCP. This spares plain datagrams the search.
fn could_be_srtcp(datagram: &[u8]) -> bool {
    mcptt_wire::decode(datagram).any(|packet| packet.is_err())
}

impl Call {
    fn take_held(&mut self, ticket: Ticket) -> Option<Datagram> {
        let datagram = self.held.take(ticket)?;
        if let Some(bound) = self.legs.get_mut(&datagram.leg) {
            bound.held = bound.held.saturating_sub(1);
        }
        Some(datagram)
    }
}

/// The kind of a datagram's first good message.
fn first_message(datagram: &[u8]) -> Result<Kind, Dropped> {
    let mut reason = Dropped::KeepAlive;
    let mut packets =
        mcptt_wire::decode(datagram).inspect(|_| reason = Dropped::Malformed).flatten();
    packets.next().map(|packet| packet.message.body.kind()).ok_or(reason)
}
