//! A call's machines: G, and the participant actors.

use std::collections::BTreeMap;
use std::sync::Arc;

use actix::{Addr, Supervisor};
use mcptt_floor::{
    CallKind, General, Input, LegId, Mode, Notice, Role, Source, Standing, Talker, Time,
};
use mcptt_proto::control::{ControlError, Negotiated};
use mcptt_proto::frames::{Equipment, FloorTerms, LegSpec, Order, PacketMarks, Talking};
use mcptt_proto::{Image, Packed, ParticipantId};
use mcptt_wire::{Body, Ssrc};
use rustc_hash::FxHashMap;
use tokio::time::Instant;

use super::mail::Mail;
use super::tally::Tally;
use super::waiting::Waiting;
use crate::metrics::Share;
use crate::participant::{CallContext, Outgoing, ParticipantActor, ToParticipant};
use crate::snapshot::{self, Entry, Opened};
use crate::terms::Terms;

/// The most messages that wait for a caller's answer.
const MAX_WITHHELD: usize = 8;

pub(super) struct Live {
    pub(super) general: General,
    pub(super) terms: Terms,
    /// Boxed, since up to half a map's slots are empty.
    pub(super) children: FxHashMap<LegId, Box<Child>>,
    pub(super) names: BTreeMap<ParticipantId, LegId>,
    /// Bounded by the commands that the gateway lets through.
    pub(super) waiting: Vec<Waiting>,
    /// The record is being deleted.
    pub(super) ending: bool,
    pub(super) tally: Tally,
    pub(super) mail: Mail,
    /// The latest messages for callers who have yet to be answered. A new owner sends them afresh.
    pub(super) withheld: FxHashMap<LegId, Vec<Arc<Outgoing>>>,
    call: Arc<CallContext>,
    /// A call time, and when it was on this host's clock.
    clock: (Time, Instant),
    participants: Share,
    queued: Share,
}

pub(super) struct Child {
    pub(super) id: ParticipantId,
    pub(super) entry: Packed<Entry>,
    pub(super) actor: Addr<ParticipantActor>,
    told: Standing,

    /// The snapshot lacks its latest SRTCP index. A commit for each would slow the floor, so it goes
    /// with the next decision that concerns the leg, or when the gateway is lost.
    unsaved: bool,
}

impl Live {
    /// The machines of a snapshot that was `made` then.
    pub(super) fn new((general, terms, entries): Opened, made: Instant, call: CallContext) -> Self {
        let metrics = &call.node.metrics;
        let mut live = Self {
            clock: (general.floor().now, made),
            general,
            terms,
            children: FxHashMap::default(),
            names: BTreeMap::new(),
            waiting: Vec::new(),
            ending: false,
            mail: Mail::default(),
            withheld: FxHashMap::default(),
            tally: Tally::default(),
            participants: Share::of(&metrics.participants),
            queued: Share::of(&metrics.queued),
            call: Arc::new(call),
        };
        entries.into_iter().for_each(|(leg, entry)| live.spawn(leg, entry));
        live
    }

    pub(super) fn now(&self) -> Time {
        self.clock.0 + self.clock.1.elapsed()
    }

    /// When this host's clock reads `time`.
    pub(super) fn instant(&self, time: Time) -> Instant {
        self.clock.1 + time.since(self.clock.0)
    }

    /// Whether its lifetime says that it must end now.
    pub(super) fn is_over(&self) -> bool {
        let is_for_help = self.general.is_group_call_for_help();
        !self.ending && self.terms.is_over(self.now(), self.children.len(), is_for_help)
    }

    /// Starts the actor for a leg that G has.
    pub(super) fn spawn(&mut self, leg: LegId, entry: Entry) {
        let (role, told) = (self.general.roster()[&leg].profile.role, self.general.standing(leg));
        let (call, id) = (Arc::clone(&self.call), entry.id.clone());
        let release_13 = entry.transport.release_13;
        let actor = ParticipantActor::new(call, (leg, id), role, release_13, told.clone());
        self.names.insert(entry.id.clone(), leg);
        self.tally.add(&entry, &mut self.terms.modes);
        let actor = Supervisor::start(|_| actor);
        let child = Child { entry: Packed::new(&entry), id: entry.id, actor, told, unsaved: false };
        self.children.insert(leg, child.into());
    }

    /// Gives a leg an amended entry, and a new actor if it now speaks another dialect.
    pub(super) fn replace(&mut self, leg: LegId, entry: Entry) {
        let Some(child) = self.children.get_mut(&leg) else { return };
        let former = child.entry.get();
        if former.transport.release_13 == entry.transport.release_13 {
            self.tally.add(&entry, &mut self.terms.modes);
            child.entry = Packed::new(&entry);
        } else {
            self.spawn(leg, entry);
        }
        self.tally.remove(&former, &mut self.terms.modes);
    }

    /// Has a request at a leg's top priority ask for all that it may have.
    pub(super) fn translate_priority(&self, leg: LegId, input: &mut Input) {
        if let Input::Message(packet) = input
            && let Body::Request { priority: Some(asked), .. } = &mut packet.message.body
            && let Some(top) = self.entry(leg).and_then(|it| it.top_priority)
            && *asked >= top
        {
            *asked = u8::MAX;
        }
    }

    /// Lets go of the actors of those of `legs` that G no longer has.
    pub(super) fn prune(&mut self, legs: &[LegId]) {
        for leg in legs.iter().filter(|leg| !self.general.roster().contains_key(leg)) {
            if let Some(child) = self.children.remove(leg) {
                self.names.remove(&child.id);
                self.withheld.remove(leg);
                self.tally.remove(&child.entry.get(), &mut self.terms.modes);
            }
        }
        self.terms.count(self.general.floor().now, self.children.len());
        self.participants.set(self.children.len());
        self.queued.set(self.general.floor().queue().len());
    }

    pub(super) fn leg(&self, id: &ParticipantId) -> Result<LegId, ControlError> {
        self.names.get(id).copied().ok_or(ControlError::NoSuchParticipant)
    }

    pub(super) fn entry(&self, leg: LegId) -> Option<Entry> {
        self.children.get(&leg).map(|child| child.entry.get())
    }

    pub(super) fn name(&self, leg: LegId) -> Option<ParticipantId> {
        self.children.get(&leg).map(|child| child.id.clone())
    }

    /// Whether a leg is a client with a codec and no floor control. In ambient listening none counts
    /// as one, since a tone would give the call away.
    pub(super) fn is_phone(&self, leg: LegId, entry: &Entry) -> bool {
        entry.negotiated.codec.is_some()
            && entry.transport.floor.is_none()
            && self.general.roster()[&leg].profile.role == Role::Client
            && !matches!(self.general.settings().kind, CallKind::AmbientListening(_))
    }

    /// Those who have the floor; or without floor control, all who may talk.
    pub(super) fn talkers(&self) -> Vec<Talking> {
        if self.is_uncontrolled() {
            let talking = |Source { leg, .. }| {
                let profile = &self.general.roster().get(&leg)?.profile;
                let (user, ssrc) = (profile.mcptt_id.clone(), profile.ssrc.unwrap_or(Ssrc(0)));
                Some(Talking { leg, participant: self.name(leg)?, user, ssrc })
            };
            return self.general.routing().sources.into_iter().filter_map(talking).collect();
        }
        let talking = |talker: &Talker| {
            let (leg, user) = (talker.request.leg(), talker.request.user.clone());
            Some(Talking { leg, participant: self.name(leg)?, user, ssrc: talker.ssrc })
        };
        self.general.floor().talkers().iter().filter_map(talking).collect()
    }

    pub(super) fn is_uncontrolled(&self) -> bool {
        self.general.settings().mode == Mode::Uncontrolled
    }

    pub(super) fn order(&self, order: Order) {
        self.call.link.order(order);
    }

    /// What the gateway needs to know of a leg.
    pub(super) fn for_gateway(&self, leg: LegId) -> Option<LegSpec> {
        let (entry, member) = self.entry(leg).zip(self.general.roster().get(&leg))?;
        let is_phone = self.is_phone(leg, &entry);
        let Entry { negotiated, offered, seen, .. } = entry;
        let marks = PacketMarks {
            audio_ssrc: member.profile.ssrc,
            floor_ssrc: negotiated.server_floor_ssrc(&entry.id),
            relays: member.profile.role != Role::Client,
            voice: entry.voice,
            observed: entry.observed,
        };
        let Negotiated { floor_key: key, floor_ssrc, codec: encoding, on_hold, dialog, .. } =
            negotiated;
        let has_terms = key.is_some() || floor_ssrc.is_some();
        Some(LegSpec {
            transport: entry.transport,
            hears: member.profile.hears,
            listens: !member.media_stopped && !on_hold,
            binding: entry.binding,
            offered,
            marks,
            equipment: Equipment { encoding, is_phone, has_dialog: dialog.is_some() },
            floor: has_terms.then(|| {
                FloorTerms { key, ssrc: floor_ssrc.unwrap_or(self.call.ssrc), seen }.into()
            }),
        })
    }

    pub(super) fn note_seen(&mut self, leg: LegId, ssrc: Ssrc, index: u32) {
        let Some(child) = self.children.get_mut(&leg) else { return };
        child.entry.edit(|Entry { seen, .. }| {
            match seen.iter_mut().find(|(known, _)| *known == ssrc) {
                Some((_, highest)) => *highest = index.max(*highest),
                None => seen.push((ssrc, index)),
            }
        });
        child.unsaved = true;
    }

    /// Whether a leg has an unsaved index, which the caller will now save.
    pub(super) fn take_unsaved(&mut self, leg: LegId) -> bool {
        self.children.get_mut(&leg).is_some_and(|child| std::mem::take(&mut child.unsaved))
    }

    /// Leaves the unsaved indexes in `image`, from which the next gateway will get them.
    pub(super) fn save_seen(&self, image: &mut Image) {
        for (leg, child) in self.children.iter().filter(|(_, child)| child.unsaved) {
            snapshot::patch(image, *leg, (&child.entry.get(), &self.general.roster()[leg]));
        }
    }

    pub(super) fn tell(&mut self, leg: LegId, message: ToParticipant) {
        self.mail.waiting.push_back((leg, message));
    }

    pub(super) fn deliver(&mut self, Notice { to, message }: Notice) {
        let outgoing = Arc::new(Outgoing::from(message));
        to.into_iter().for_each(|leg| self.update(leg, Some(&outgoing)));
    }

    /// Says whether any were being kept.
    pub(super) fn release_withheld(&mut self, leg: LegId) -> bool {
        let withheld = self.withheld.remove(&leg);
        withheld.iter().flatten().for_each(|outgoing| self.update(leg, Some(outgoing)));
        withheld.is_some()
    }

    /// Gives a participant its standing, if that is news or comes with a message.
    pub(super) fn update(&mut self, leg: LegId, outgoing: Option<&Arc<Outgoing>>) {
        let standing = self.general.standing(leg);
        let Some(child) = self.children.get_mut(&leg) else { return };
        let mut outgoing = outgoing.cloned();
        if let Some(withheld) = self.withheld.get_mut(&leg) {
            withheld.extend(outgoing.take());
            withheld.drain(..withheld.len().saturating_sub(MAX_WITHHELD));
        }
        if outgoing.is_some() || child.told != standing {
            child.told = standing.clone();
            self.tell(leg, ToParticipant::Tell(standing, outgoing));
        }
    }
}
