//! What radios send, on its way to their call's owner: floor datagrams, and signs of voice.

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mcptt_cluster::link::{Report, Ticket};
use mcptt_wire::Kind;
use tokio::sync::mpsc;
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep};

use super::held::Datagram;
use super::{Call, Core};
use crate::MAX_DATAGRAM;
use crate::media::{Sign, Speaker};
use crate::metrics::Dropped;

/// The most unanswered floor datagrams of one leg: a whole queue's worth from a merged group.
const MAX_HELD_PER_LEG: u16 = 256;
/// Its sender has given up by then, and a grant would only surprise it.
pub(super) const HELD_TIME: Duration = Duration::from_secs(5);

impl Core {
    /// A datagram on the floor port of `pair`.
    pub(crate) fn receive_floor(&self, pair: usize, from: SocketAddr, datagram: &[u8]) {
        if let Err(reason) = self.pass_on(pair, from, datagram) {
            self.metrics.dropped(reason).inc();
        }
    }

    fn pass_on(&self, pair: usize, from: SocketAddr, datagram: &[u8]) -> Result<(), Dropped> {
        let arrived = Instant::now();
        match datagram.len() {
            0 => return Err(Dropped::KeepAlive),
            1..=MAX_DATAGRAM => {}
            _ => return Err(Dropped::Malformed),
        }
        let state = &mut *self.state();
        let directory = &mut state.ports.floor[pair];
        let stranger = |reason| first_message(datagram).err().unwrap_or(reason);
        let (sender, &(ref id, leg)) = directory.peek(from).map_err(stranger)?;
        let call = state.calls.get_mut(id).expect("a call's legs go with it");
        // Only what is authentic and new may teach an address.
        let opened = call.open(leg, datagram)?;
        let datagram = opened.as_ref().map_or(datagram, |opened| &opened.plain);
        let asks_for_floor = first_message(datagram)? == Kind::Request;
        if let Some(learned) = directory.confirm(sender, from).moved {
            call.legs.get_mut(&leg).expect("it is listed").floor_source = learned;
            self.metrics.learned.inc_by(learned.is_some().into());
            call.report_binding(leg);
        }

        self.expire_held(call);
        let place = call.legs.get_mut(&leg).expect("it is listed");
        if place.held >= MAX_HELD_PER_LEG || call.held.is_full() {
            return Err(Dropped::Backlog);
        }
        place.held += 1;
        let local = place.local.floor;
        if let Some(opened) = &opened {
            call.report_seen(leg, opened.ssrc, opened.index);
        }
        let (ticket, bytes) = (self.ticket(), Bytes::copy_from_slice(datagram));
        call.report(Report::Floor(ticket, leg, bytes.clone()));
        self.history.borrow_mut().capture(&call.channel.call, from, local, &bytes);
        call.held.hold(ticket, Datagram { leg, bytes, arrived, asks_for_floor });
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

    pub(super) async fn read_signs(self: Rc<Self>, mut signs: mpsc::Receiver<(Speaker, Sign)>) {
        while let Some((speaker, sign)) = signs.recv().await {
            let leg = speaker.1;
            match sign {
                Sign::Talking(run) => drop(spawn_local(Rc::clone(&self).follow(speaker, run))),
                Sign::Stray => self.with_call(&speaker, |call| call.report(Report::Stray(leg))),
                Sign::BufferFull => {
                    self.with_call(&speaker, |it| it.report(Report::BufferFull(leg)))
                }
                Sign::Moved => self.with_call(&speaker, |call| call.report_binding(leg)),
            }
        }
    }

    /// Reports a run of voice: its first packet at once, then its latest now and then, to the last.
    async fn follow(self: Rc<Self>, speaker: Speaker, run: Instant) {
        let (channel, leg) = (&speaker.0, speaker.1);
        let mut reported = None;
        loop {
            let Some((heard, pause)) = channel.table.lock().follow(leg, run, reported) else {
                return;
            };
            reported = Some(heard);
            self.with_call(&speaker, |call| call.report(Report::Heard(leg, heard.elapsed())));
            // On a beat that all talkers share, so that one wake-up of the node serves them all.
            let into_beat = self.started.elapsed().as_nanos() % pause.as_nanos().max(1);
            sleep(pause - Duration::from_nanos(into_beat as u64)).await;
        }
    }

    /// A sign can outlive its call, whose name may be another's by now.
    fn with_call(&self, (channel, _): &Speaker, act: impl FnOnce(&Call)) {
        let state = self.state();
        state.calls.get(&channel.call).filter(|call| Arc::ptr_eq(&call.channel, channel)).map(act);
    }
}

impl Call {
    fn take_held(&mut self, ticket: Ticket) -> Option<Datagram> {
        let datagram = self.held.take(ticket)?;
        if let Some(place) = self.legs.get_mut(&datagram.leg) {
            place.held = place.held.saturating_sub(1);
        }
        Some(datagram)
    }
}

/// The kind of a datagram's first good message. Without one, it teaches no address either.
fn first_message(datagram: &[u8]) -> Result<Kind, Dropped> {
    let mut reason = Dropped::KeepAlive;
    let mut packets =
        mcptt_wire::decode(datagram).inspect(|_| reason = Dropped::Malformed).flatten();
    packets.next().map(|packet| packet.message.body.kind()).ok_or(reason)
}
