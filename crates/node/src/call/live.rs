//! A call's machines: G, and the participant actors.

use std::collections::BTreeMap;
use std::sync::Arc;

use actix::{Addr, Supervisor};
use mcptt_cluster::ParticipantId;
use mcptt_cluster::control::ControlError;
use mcptt_cluster::link::Leg;
use mcptt_floor::{General, LegId, Notice, Standing, Time};
use rustc_hash::FxHashMap;
use tokio::time::Instant;

use super::waiting::Waiting;
use crate::metrics::Share;
use crate::participant::{Family, Outgoing, ParticipantActor, ToParticipant};
use crate::snapshot::Entry;

pub(super) struct Live {
    pub(super) general: General,
    pub(super) children: FxHashMap<LegId, Child>,
    pub(super) names: BTreeMap<ParticipantId, LegId>,
    /// Bounded by the commands that the gateway lets through.
    pub(super) waiting: Vec<Waiting>,
    /// The record is being deleted.
    pub(super) ending: bool,
    family: Arc<Family>,
    /// A call time, and when it was on this host's clock.
    clock: (Time, Instant),
    participants: Share,
    queued: Share,
}

pub(super) struct Child {
    pub(super) entry: Entry,
    /// Its MCPTT ID, for the event that says that it has left.
    pub(super) user: String,
    actor: Addr<ParticipantActor>,
    told: Standing,
}

impl Live {
    /// The machines of a snapshot that was `made` then.
    pub(super) fn new(
        general: General,
        entries: Vec<(LegId, Entry)>,
        made: Instant,
        family: Family,
    ) -> Self {
        let metrics = &family.node.metrics;
        let mut live = Self {
            clock: (general.floor().now(), made),
            general,
            children: FxHashMap::default(),
            names: BTreeMap::new(),
            waiting: Vec::new(),
            ending: false,
            participants: Share::of(&metrics.participants),
            queued: Share::of(&metrics.queued),
            family: Arc::new(family),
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

    /// Starts the actor for a leg that G has.
    pub(super) fn spawn(&mut self, leg: LegId, entry: Entry) {
        let (profile, told) = (&self.general.roster()[&leg].profile, self.general.standing(leg));
        let (role, user) = (profile.role, profile.mcptt_id.clone());
        let (family, id) = (Arc::clone(&self.family), entry.id.clone());
        let release_13 = entry.transport.release_13;
        let actor = ParticipantActor::new(family, (leg, id), role, release_13, told.clone());
        self.names.insert(entry.id.clone(), leg);
        self.children.insert(leg, Child { entry, user, actor: Supervisor::start(|_| actor), told });
    }

    /// Lets go of the actors of those of `legs` that G no longer has.
    pub(super) fn prune(&mut self, legs: &[LegId]) {
        for leg in legs.iter().filter(|leg| !self.general.roster().contains_key(leg)) {
            if let Some(child) = self.children.remove(leg) {
                self.names.remove(&child.entry.id);
            }
        }
        self.participants.set(self.children.len());
        self.queued.set(self.general.floor().queue().len());
    }

    pub(super) fn leg(&self, id: &ParticipantId) -> Result<LegId, ControlError> {
        self.names.get(id).copied().ok_or(ControlError::NoSuchParticipant)
    }

    pub(super) fn entry(&self, leg: LegId) -> Option<&Entry> {
        self.children.get(&leg).map(|child| &child.entry)
    }

    /// What the gateway needs to know of a leg.
    pub(super) fn for_gateway(&self, leg: LegId) -> Option<Leg> {
        let (entry, member) = self.entry(leg).zip(self.general.roster().get(&leg))?;
        Some(Leg {
            transport: entry.transport.clone(),
            hears: member.profile.hears,
            listens: !member.media_stopped,
            binding: entry.binding,
        })
    }

    pub(super) fn tell(&self, leg: LegId, message: ToParticipant) {
        if let Some(child) = self.children.get(&leg) {
            child.actor.do_send(message);
        }
    }

    pub(super) fn deliver(&mut self, Notice { to, message }: Notice) {
        let outgoing = Arc::new(Outgoing::from(message));
        to.into_iter().for_each(|leg| self.update(leg, Some(&outgoing)));
    }

    /// Gives a participant its standing, if that is news or comes with a message.
    pub(super) fn update(&mut self, leg: LegId, outgoing: Option<&Arc<Outgoing>>) {
        let standing = self.general.standing(leg);
        if let Some(child) = self.children.get_mut(&leg)
            && (outgoing.is_some() || child.told != standing)
        {
            child.told = standing.clone();
            child.actor.do_send(ToParticipant::Tell(standing, outgoing.cloned()));
        }
    }
}
