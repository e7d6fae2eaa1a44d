//! G's state, and what can be read from it.

use std::collections::BTreeSet;
use std::time::Duration;

use mcptt_wire::{RevokeCause, Ssrc};
use serde::{Deserialize, Deserializer, Serialize, de};

use super::General;
use super::non_controlling::Upstream;
use super::urgency::MergedUrgency;
use crate::queue::Queue;
use crate::request::Who;
use crate::time::{Deadlines, GrantId};
use crate::{
    Audience, CallKind, LegId, Mode, Request, Role, Routing, Settings, Source, Standing, Time,
    Urgency,
};

/// The floor and its queue: everything in G but the settings and the roster.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FloorState {
    /// The time of the latest input. A restored call's clock goes on from here.
    pub now: Time,
    /// The SSRC in the header of the server's messages.
    pub ssrc: Ssrc,
    pub(super) phase: Phase,
    /// How urgent the call is now.
    pub urgency: Urgency,
    /// The last Message Sequence Number sent to anyone.
    pub(super) sequence: u16,
    /// The last one sent to everyone.
    pub(super) announced: u16,
    /// In the order of their grants. An overriding talker (6.3.6) is the last.
    #[serde(deserialize_with = "distinct_talkers")]
    pub(super) talkers: Vec<Talker>,
    pub(super) queue: Queue,
    pub(super) deadlines: Deadlines,
    pub(super) c7: u8,
    /// T9 for each user who talked too long. Nothing happens at its expiry, so it is only read.
    pub(super) retry_after: Vec<(Who, Time)>,
    /// The call invites others, and none of them has joined yet.
    pub(super) unanswered: bool,
    /// The initiator's implicit request, while it waits for the call to be set up.
    pub(super) deferred: Option<Request>,
    pub(super) next_leg: u32,
    pub(super) next_grant: u32,
    /// In a merged call whose urgency has changed.
    pub(super) merged: Option<MergedUrgency>,
}

/// Of two talkers with one grant, stopping the second would stop the first.
fn distinct_talkers<'de, D: Deserializer<'de>>(stored: D) -> Result<Vec<Talker>, D::Error> {
    let talkers = Vec::<Talker>::deserialize(stored)?;
    let grants: BTreeSet<_> = talkers.iter().map(|talker| talker.id.0).collect();
    match grants.len() == talkers.len() {
        true => Ok(talkers),
        false => Err(de::Error::custom("two talkers have the same grant")),
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Phase {
    /// 'G: Initialising', with the cached floor request bodies; `true` marks a dual one. Any call
    /// is here while its initiator waits for its answer.
    Initialising(Vec<(Request, bool)>),
    /// 'G: Floor Idle', 'G: Floor Taken' or 'G: pending Floor Revoke', as the talkers tell.
    Running,
    /// The talkers and the queue are passive copies of what the controlling function decides.
    NonControlling(Upstream),
    Releasing,
}

/// A user who may talk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Talker {
    pub(super) id: GrantId,
    /// The request that was granted.
    pub request: Request,
    /// The audio SSRC that was announced.
    pub ssrc: Ssrc,
    /// When it was granted.
    pub since: Time,
    /// Whether it talks over another (dual floor).
    pub overriding: bool,
    /// Why it has been told to stop, if it has.
    pub revoked: Option<RevokeCause>,
    /// Its first voice packet has arrived.
    pub(super) heard: bool,
    pub(super) c20: u8,
}

/// The states of figure 6.3.4.1-1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum GeneralState {
    /// 'G: Floor Idle'.
    Idle,
    /// 'G: Floor Taken'.
    Taken,
    /// 'G: pending Floor Revoke'.
    PendingRevoke,
    /// 'G: Initialising'.
    Initialising,
    /// 'Releasing'.
    Releasing,
}

impl FloorState {
    pub(super) fn new(settings: &Settings, ssrc: Ssrc) -> Self {
        let invites = matches!(settings.kind, CallKind::Prearranged | CallKind::Private);
        Self {
            now: Time::default(),
            ssrc,
            phase: if settings.temporary {
                Phase::Initialising(Vec::new())
            } else {
                Phase::Running
            },
            urgency: settings.urgency,
            sequence: 0,
            announced: 0,
            talkers: Vec::new(),
            queue: Queue::default(),
            deadlines: Deadlines::default(),
            c7: 0,
            merged: None,
            retry_after: Vec::new(),
            unanswered: invites && settings.mode != Mode::Uncontrolled,
            deferred: None,
            next_leg: 0,
            next_grant: 0,
        }
    }

    /// The state in the specification's terms.
    pub fn state(&self) -> GeneralState {
        match &self.phase {
            Phase::Initialising(_) => GeneralState::Initialising,
            Phase::Releasing => GeneralState::Releasing,
            _ if self.talkers.iter().any(|talker| talker.revoked.is_some()) => {
                GeneralState::PendingRevoke
            }
            Phase::NonControlling(upstream) if upstream.taken.is_some() => GeneralState::Taken,
            _ if self.talkers.is_empty() => GeneralState::Idle,
            _ => GeneralState::Taken,
        }
    }

    /// Who may talk, in the order of their grants.
    pub fn talkers(&self) -> &[Talker] {
        &self.talkers
    }

    /// Who waits, the next first.
    pub fn queue(&self) -> impl ExactSizeIterator<Item = &Request> {
        self.queue.entries().iter().map(|entry| &entry.request)
    }

    /// The leg towards the controlling function, while the call is merged into another.
    pub fn controller(&self) -> Option<LegId> {
        match &self.phase {
            Phase::NonControlling(upstream) => Some(upstream.leg),
            _ => None,
        }
    }

    /// When [`General::handle_timeout`] is next due.
    pub fn deadline(&self) -> Option<Time> {
        self.deadlines.next().map(|(_, deadline)| deadline)
    }

    pub(super) fn talker(&self, who: &Who) -> Option<&Talker> {
        self.talkers.iter().find(|talker| talker.request.who == *who)
    }

    /// Every request, whether it has been granted or waits somewhere.
    pub(super) fn requests_mut(&mut self) -> impl Iterator<Item = &mut Request> {
        let cached = match &mut self.phase {
            Phase::Initialising(cached) => cached.as_mut_slice(),
            _ => &mut [],
        };
        let granted = self.talkers.iter_mut().map(|talker| &mut talker.request);
        let waiting = self.queue.requests_mut().chain(&mut self.deferred);
        granted.chain(waiting).chain(cached.iter_mut().map(|(request, _)| request))
    }

    /// The users that have a request, or whose T9 runs.
    pub(super) fn edit_users(&mut self, mut edit: impl FnMut(&mut Who)) {
        self.requests_mut().for_each(|request| edit(&mut request.who));
        self.retry_after.iter_mut().for_each(|(who, _)| edit(who));
    }

    pub(super) fn grant(&mut self, id: GrantId) -> Option<&mut Talker> {
        self.talkers.iter_mut().find(|talker| talker.id == id)
    }

    pub(super) fn grants(&self, selected: impl Fn(&Talker) -> bool) -> Vec<GrantId> {
        self.talkers.iter().filter(|talker| selected(talker)).map(|talker| talker.id).collect()
    }

    pub(super) fn overrider(&self) -> Option<&Talker> {
        self.talkers.iter().find(|talker| talker.overriding)
    }

    pub(super) fn talks_on(&self, leg: LegId) -> bool {
        self.talkers.iter().any(|talker| talker.request.leg() == leg)
    }
}

impl General {
    /// Where the participant on `leg` stands: the state that its U machine should be in.
    pub fn standing(&self, leg: LegId) -> Standing {
        let Some(member) = self.roster.get(&leg).filter(|_| !self.is_silent()) else {
            return Standing::Silent;
        };
        let profile = &member.profile;
        match profile.role {
            Role::Controller => return Standing::Controller,
            Role::Iwf => return Standing::Silent,
            Role::Client | Role::Constituent => {}
        }
        if self.state.talks_on(leg) {
            let own = self.state.talkers.iter().filter(|talker| talker.request.leg() == leg);
            let revokes: Vec<_> = own.filter_map(|talker| self.pending_revoke(talker)).collect();
            // Behind a non-controlling function, it is the controlling one that repeats a Revoke.
            let repeats = !revokes.is_empty() && self.state.controller().is_none();
            return if repeats { Standing::PendingRevoke(revokes) } else { Standing::Permitted };
        }
        match self.state.state() {
            GeneralState::Initialising if initiates(profile) => Standing::Initiating,
            GeneralState::Initialising | GeneralState::Idle => Standing::Idle,
            _ => Standing::Taken,
        }
    }

    /// What the media distributor should do now.
    pub fn routing(&self) -> Routing {
        let released = self.state.phase == Phase::Releasing;
        let to_all = |leg| Source { leg, audience: Audience::All };
        let mut sources: Vec<Source> = match self.state.talkers.as_slice() {
            _ if released => Vec::new(),
            _ if self.settings.mode == Mode::Uncontrolled => {
                let able = self.roster.iter().filter(|(_, member)| !member.profile.receive_only);
                able.map(|(leg, _)| to_all(*leg)).collect()
            }
            [first, second] if second.overriding && first.request.leg() != second.request.leg() => {
                let (overridden, overriding) = (first.request.leg(), second.request.leg());
                vec![
                    Source { leg: overridden, audience: Audience::Overridden },
                    Source { leg: overriding, audience: Audience::Overriding(overridden) },
                ]
            }
            talkers => talkers.iter().map(|talker| to_all(talker.request.leg())).collect(),
        };
        sources.extend(self.state.controller().map(to_all));
        sources.sort_by_key(|source| source.leg);
        sources.dedup();
        let timers = &self.settings.timers;
        Routing {
            sources,
            buffering: self.state.unanswered && !released,
            released,
            protected: self.settings.protected_media,
            // A quarter of T1 leaves the rest of it for the link's delay.
            report_every: (timers.t1.min(timers.t11) / 4).min(Duration::from_millis(500)),
        }
    }
}

/// 6.3.5.2.2: who enters 'U: not permitted and initiating' in a temporary group.
pub(super) fn initiates(profile: &crate::Profile) -> bool {
    profile.initiator || profile.role == Role::Constituent
}
