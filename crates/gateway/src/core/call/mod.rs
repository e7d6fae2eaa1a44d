//! One call: its owner, its snapshot, its legs, and what the owner has yet to answer.

mod held;
mod leg;
mod legs;
mod protection;
mod replica;

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_floor::{LegId, Routing, Urgency};
use mcptt_proto::control::ControlError;
use mcptt_proto::frames::{Attach, Attached, Commit, Order, Report, Ticket, ToNode};
use mcptt_proto::{CallId, Delta, FencingToken, Image, Instance};
use mcptt_wire::Kind;
use mcptt_wire::srtcp::Opened;
use rustc_hash::FxHashMap;
use tokio::time::Instant;
use tracing::error;

use self::held::{Held, HeldDatagram};
pub(super) use self::held::{HeldBytes, HeldCommand};
use self::leg::Leg;
use super::shared::Parts;
use crate::core::effect::{Effect, LinkId};
use crate::core::update::CallUpdate;
use crate::media::{Channel, Key};
use crate::metrics::Dropped;
use crate::tap::Tapped;

pub(super) struct Call {
    /// It holds its name, and what concerns its voice.
    pub(super) channel: Arc<Channel>,
    /// The highest that has attached.
    token: FencingToken,
    /// Whose that is, until it is released.
    holder: Option<Instance>,
    /// The holder's link, while it is attached.
    link: Option<LinkId>,
    snapshot: Snapshot,
    /// Boxed, since up to half a map's slots are empty.
    legs: FxHashMap<LegId, Box<Leg>>,
    held: Held,
}

/// The gateway's copy of a call's state, which only nodes can read.
struct Snapshot {
    image: Option<Image>,
    made: Instant,
    /// It comes from a gateway that died, which may have told the radios of a later one.
    may_lag: bool,
}

impl Call {
    pub(super) fn new(channel: Arc<Channel>, held_bytes: &HeldBytes, now: Instant) -> Self {
        Self {
            channel,
            token: FencingToken::default(),
            holder: None,
            link: None,
            snapshot: Snapshot { image: None, made: now, may_lag: false },
            legs: FxHashMap::default(),
            held: Held::new(held_bytes),
        }
    }

    pub(super) fn id(&self) -> &CallId {
        &self.channel.call
    }

    pub(super) fn token(&self) -> FencingToken {
        self.token
    }

    pub(super) fn holder(&self) -> Option<Instance> {
        self.holder
    }

    pub(super) fn link(&self) -> Option<LinkId> {
        self.link
    }

    pub(super) fn leg_count(&self) -> usize {
        self.legs.len()
    }

    /// No node has attached yet.
    pub(super) fn is_unborn(&self) -> bool {
        self.token() == FencingToken::default()
    }

    /// Whether someone has the floor, or waits for an answer.
    pub(super) fn is_busy(&self) -> bool {
        !self.held.is_empty() || !self.channel.table.lock().routing.sources.is_empty()
    }

    /// Since when a floor datagram has waited for an answer.
    pub(super) fn waits_since(&self) -> Option<Instant> {
        self.held.datagrams.values().next().map(|oldest| oldest.arrived)
    }

    /// Tells the owner, if one is attached.
    pub(super) fn report(&self, report: Report, shared: &mut Parts) {
        if let Some(link) = self.link {
            let frame = ToNode::Report(self.id().clone(), self.token, report);
            shared.effects.push(Effect::ToNode(link, frame));
        }
    }

    fn set_owner(&mut self, token: FencingToken, holder: Option<Instance>, shared: &mut Parts) {
        (self.token, self.holder) = (token, holder);
        shared.standbys.tell_of(self.id(), || CallUpdate::Owner(token, holder));
    }

    /// Obeys the `node` on this `link` from now on, and gives it all that was held.
    pub(super) fn attach(
        &mut self,
        link: LinkId,
        node: Instance,
        bid: &Attach,
        shared: &mut Parts,
    ) {
        self.link = Some(link);
        self.set_owner(bid.token, Some(node), shared);
        self.report(Report::Attached(self.briefing(bid, shared.now).into()), shared);
        self.expire_held(shared);
        self.held.replay().into_iter().for_each(|report| self.report(report, shared));
    }

    /// What a new owner needs to go on where the last one stopped.
    fn briefing(&self, bid: &Attach, now: Instant) -> Attached {
        let Snapshot { image, made, may_lag } = &self.snapshot;
        // Within an epoch this copy is what radios were told, even if the bidder has decided more.
        let is_news = |image: &&Image| match bid.have {
            Some(have) if *may_lag => have <= image.version,
            Some(have) => have.epoch <= image.version.epoch,
            None => true,
        };
        let copy = image.as_ref().filter(is_news).map(|image| (image.clone(), now - *made));
        let heard = self.channel.table.lock().heard().map(|(leg, at)| (leg, now - at)).collect();
        Attached { copy, heard }
    }

    /// The owner's link is gone, but it may come back with the same token.
    pub(super) fn detach(&mut self) {
        self.link = None;
    }

    /// The owner's token is over.
    pub(super) fn release(&mut self, shared: &mut Parts) {
        self.set_owner(self.token(), None, shared);
    }

    pub(super) fn mute(&mut self) {
        if !std::mem::replace(&mut self.channel.table.lock().muted, true) {
            error!(call = %self.id(), "no node has taken the call: its voice is stopped");
        }
    }

    /// An order that has passed the fence, and that concerns this call alone.
    pub(super) fn obey(&mut self, order: Order, shared: &mut Parts) {
        match order {
            Order::Send(leg, datagram) => self.send(leg, datagram, shared),
            Order::Relearn(leg) => self.relearn(leg, shared),
            Order::Reply(ticket, outcome) => {
                shared.effects.extend(self.held.answer(ticket, outcome))
            }
            Order::Handled(ticket) => {
                if let Some(datagram) = self.settle(ticket, shared).filter(|it| it.asks_for_floor) {
                    let waited = shared.now - datagram.arrived;
                    shared.metrics.answer_time.observe(waited.as_secs_f64());
                }
            }
            Order::Commit(_) | Order::Release | Order::End => {
                unreachable!("they concern more than the call")
            }
        }
    }

    /// Takes a decision's results. Says whether they follow the snapshot.
    pub(super) fn commit(&mut self, commit: Commit, shared: &mut Parts) -> bool {
        let Commit { delta, legs, routing, urgency, talkers, events } = commit;
        let gone = match &delta {
            Delta::Whole(image) => {
                self.legs.keys().copied().filter(|leg| !image.members.contains_key(leg)).collect()
            }
            Delta::Change { .. } => Vec::new(),
        };
        let for_standbys = shared.standbys.follow(self.id()).then(|| delta.clone());
        if !self.snapshot.apply(delta, shared.now) && shared.config.is_fenced() {
            return false;
        }
        let urgent = urgency != Urgency::Normal;
        // Before the legs, which may need a place that only an urgent call is given.
        self.channel.table.lock().urgent = urgent;
        for (leg, wanted) in gone.into_iter().map(|leg| (leg, None)).chain(legs) {
            match wanted {
                Some(wanted) => self.update_leg(leg, wanted, shared),
                // So a merged call takes its floor back when the controlling one drops it.
                None => {
                    let merge = self.remove_leg(leg, shared);
                    shared.effects.extend(merge.map(Effect::Unmerge));
                }
            }
        }
        if let Some(delta) = for_standbys {
            let decided = CallUpdate::decided(delta, Default::default(), routing.clone(), urgent);
            shared.standbys.tell_of(self.id(), || decided);
        }
        if self.route(routing, urgent, shared.now) {
            shared.effects.push(Effect::PlayOut(Arc::clone(&self.channel)));
        }
        shared.publish(events);
        if !talkers.is_empty() {
            let is_encrypted = self.channel.table.lock().routing.protected;
            let call = self.id().clone();
            shared.tap(|| Tapped::Talkers { call, talkers, urgency, is_encrypted });
        }
        true
    }

    /// Says whether buffered voice should now start to be played.
    fn route(&self, routing: Routing, urgent: bool, now: Instant) -> bool {
        let mut table = self.channel.table.lock();
        table.muted = false;
        table.urgent = urgent;
        table.route(now, routing)
    }

    /// The call is gone. Commands that wait for it get `error`.
    pub(super) fn close(mut self, error: &ControlError, shared: &mut Parts) {
        for (id, mut leg) in self.legs.drain() {
            leg.unbind(id, &self.channel, shared);
        }
        shared.tap(|| Tapped::Closed(self.id().clone()));
        let released = Routing { released: true, ..Routing::default() };
        self.route(released, false, shared.now);
        shared.effects.extend(self.held.fail(error));
    }

    pub(super) fn report_heard(&self, leg: LegId, heard: Instant, shared: &mut Parts) {
        let age = shared.now - heard;
        self.report(Report::Heard(leg, age), shared);
        shared.standbys.tell_of(self.id(), || CallUpdate::Heard(leg, age));
    }

    /// Has the owner and the standbys keep an SRTCP index, so that no successor takes it again.
    pub(super) fn report_seen(&self, leg: LegId, opened: &Opened, shared: &mut Parts) {
        self.report(Report::Seen(leg, opened.ssrc, opened.index), shared);
        shared.standbys.tell_of(self.id(), || CallUpdate::Seen(leg, opened.ssrc, opened.index));
    }

    /// Gives the owner a floor datagram whose first message is of this `kind`, and keeps it until
    /// it is answered.
    pub(super) fn hold_datagram(
        &mut self,
        leg: LegId,
        from: SocketAddr,
        kind: Kind,
        datagram: &[u8],
        shared: &mut Parts,
    ) -> Result<(), Dropped> {
        self.expire_datagrams(shared);
        let (ticket, bytes) = (shared.ticket(), Bytes::copy_from_slice(datagram));
        let asks_for_floor = kind == Kind::Request;
        let held = HeldDatagram { leg, bytes: bytes.clone(), arrived: shared.now, asks_for_floor };
        let update = self.held.hold(ticket, held)?.update(ticket, shared.now);
        shared.standbys.tell_of(self.id(), || update);
        let local = self.ports(leg).expect("it has a stream").local;
        shared.history.capture(self.id(), from, local.floor, &bytes);
        self.report(Report::Floor(ticket, leg, bytes), shared);
        Ok(())
    }

    /// The same for the floor message that a phone's key stands for.
    pub(super) fn hold_key(
        &mut self,
        leg: LegId,
        key: Key,
        shared: &mut Parts,
    ) -> Result<(), Dropped> {
        let from = self.transport(leg).and_then(|it| it.media).ok_or(Dropped::UnknownSource)?;
        let (message, ssrc) = key.message();
        let datagram = message.encode(ssrc).expect("it has no long fields");
        self.hold_datagram(leg, from, message.body.kind(), &datagram, shared)
    }

    pub(super) fn hold_command(
        &mut self,
        command: HeldCommand,
        shared: &mut Parts,
    ) -> Result<(), ControlError> {
        let ticket = shared.ticket();
        let command = self.held.keep(ticket, command, shared.now, &mut shared.effects)?;
        if self.link.is_some() {
            let report = command.report(ticket);
            self.report(report, shared);
        }
        Ok(())
    }

    /// Lets go of whatever its sender no longer waits for.
    pub(super) fn expire_held(&mut self, shared: &mut Parts) {
        self.expire_datagrams(shared);
        self.held.expire_commands(shared.now, &mut shared.effects);
    }

    fn expire_datagrams(&mut self, shared: &mut Parts) {
        while let Some(ticket) = self.held.expired(shared.now) {
            self.settle(ticket, shared);
            shared.metrics.dropped(Dropped::Backlog).inc();
        }
    }

    fn settle(&mut self, ticket: Ticket, shared: &mut Parts) -> Option<HeldDatagram> {
        let datagram = self.held.take(ticket)?;
        shared.standbys.tell_of(self.id(), || CallUpdate::Settled(ticket));
        Some(datagram)
    }
}

impl Snapshot {
    /// Says whether `delta` follows it.
    fn apply(&mut self, delta: Delta, made: Instant) -> bool {
        let follows = delta.apply_to(&mut self.image);
        if follows {
            self.made = made;
            self.may_lag = false;
        }
        follows
    }
}
