//! G: general floor control operation (6.3.4).
//!
//! | Module | Clauses |
//! |---|---|
//! | `joining` | 6.3.2.2, 6.3.4.2.2, 6.3.4.4.11, 6.3.5.2.2 |
//! | `requesting` | 6.3.4.3.3, 6.3.4.4.7, 6.3.4.4.7a, 6.3.4.4.8, 6.3.5.4.4 |
//! | `granting` | 6.3.4.3.2, 6.3.4.4.2, 6.3.4.4.6, 6.3.4.5 |
//! | `timers` | Media activity, and every expiry |
//! | `signalling` | 6.3.4.3.3a, 6.3.4.4.6a, 6.3.4.6.2 |
//! | `urgency` | 6.3.4.3.6, 6.3.4.4.12 |
//! | `dispatching` | 6.3.4.4.13, Floor Revoke Request |
//! | `initialising` | 6.3.4.8 |
//! | `dual` | 6.3.6 |
//! | `merging` | 6.3.4.6.3, 6.3.2.3, 6.5.2.3 |
//! | `non_controlling` | 6.5 |
//! | `announcing` | The messages that all of these send |

mod announcing;
mod dispatching;
mod dual;
mod granting;
mod initialising;
mod joining;
mod merging;
mod non_controlling;
mod remarks;
mod requesting;
mod signalling;
mod state;
mod timers;
mod urgency;

use std::collections::BTreeMap;

use mcptt_wire::{Body, Kind, Location, Message, Packet, QueuedRequests, Ssrc};

use self::remarks::{Purpose, Remarks};
use self::state::Phase;
pub use self::state::{FloorState, GeneralState, Talker};
use crate::request::Who;
use crate::time::Timer;
use crate::{
    Change, Decision, Event, Input, LegId, Member, Mode, Party, Profile, Request, Role, Settings,
    Time, Urgency,
};

/// The machine that arbitrates one call.
#[derive(Debug)]
pub struct General {
    settings: Settings,
    roster: BTreeMap<LegId, Member>,
    state: FloorState,
    /// The decision being made; empty between inputs.
    out: Decision,
}

/// Why signalling's instruction does not apply to this call as it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it")]
pub enum Refusal {
    #[error("the call is being released")]
    Releasing,
    #[error("the call is merged into another, which controls the floor")]
    Merged,
    #[error("the call is not merged into another")]
    NotMerged,
    #[error("the call is still initialising")]
    Initialising,
    #[error("the call already has its two parties")]
    TwoPartiesOnly,
    #[error("an ambient listening call has one initiator and one other party")]
    AmbientRoleTaken,
    #[error("the floor of this call cannot change hands")]
    FixedFloor,
    #[error("only group calls can be merged")]
    NotAGroup,
    #[error("IWF participants need a call that is homed on the IWF")]
    NotHomedOnIwf,
    #[error("the participant is not an IWF participant")]
    NotIwf,
    #[error("the participant is not talking")]
    NotTalking,
    #[error("too many floor request bodies are cached")]
    TooManyBodies,
    #[error("no such participant")]
    NoSuchMember,
}

impl General {
    /// A new call with nobody in it (6.3.4.2.2). `ssrc` is the server's own, chosen at random.
    pub fn new(settings: Settings, ssrc: Ssrc) -> Self {
        let state = FloorState::new(&settings, ssrc);
        let mut general = Self::restore(settings, BTreeMap::new(), state);
        if general.state.phase == Phase::Running {
            general.start_t4();
        }
        general
    }

    /// The machine that a snapshot describes.
    pub fn restore(settings: Settings, roster: BTreeMap<LegId, Member>, state: FloorState) -> Self {
        Self { settings, roster, state, out: Decision::default() }
    }

    /// The call's settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The large, slow part of a snapshot.
    pub fn roster(&self) -> &BTreeMap<LegId, Member> {
        &self.roster
    }

    /// The small, fast part of a snapshot.
    pub fn floor(&self) -> &FloorState {
        &self.state
    }

    /// Moves the clock on without running timers, so that a snapshot made now has the right time.
    pub fn advance(&mut self, now: Time) -> Decision {
        self.step(now, |_| {})
    }

    /// An input from the U machine of `leg`.
    pub fn handle_input(&mut self, now: Time, leg: LegId, input: Input) -> Decision {
        self.step(now, |g| {
            if !g.roster.contains_key(&leg) || g.is_silent() {
                return;
            }
            match input {
                Input::Status => g.tell_state(&leg.into()),
                Input::Message(packet) => g.receive(leg, packet),
            }
        })
    }

    fn receive(&mut self, leg: LegId, packet: Packet) {
        if self.profile(leg).role == Role::Controller {
            return self.relay_down(packet.message);
        }
        let who = self.sender(leg, &packet.message);
        match &packet.message.body {
            Body::MediaFlowControl { resume, .. } => self.control_media_flow(&who, *resume),
            Body::Request { .. } => {
                let purpose = self.remarks(&who).purpose;
                let request = self.read_request(who, packet);
                match purpose {
                    Purpose::Upgrade if request.priority.urgency > Urgency::Normal => {
                        self.receive_upgrade(request)
                    }
                    Purpose::Amend => self.amend(|own| own.who == request.who, &request),
                    _ => self.receive_request(request),
                }
            }
            _ if self.state.controller().is_some() => self.relay_up(&who, packet.message),
            Body::Release => self.receive_release(&who),
            Body::QueuePositionRequest => self.tell_position(&who),
            Body::Ack { message_type, location, .. } => {
                self.receive_ack(&who, *message_type, location.as_ref());
            }
            Body::QueuedRequests(QueuedRequests::Cancel { users }) => {
                self.receive_cancel(&who, users.as_deref());
            }
            Body::RevokeRequest { user, ssrc, .. } => {
                self.receive_revoke_request(&who, user, *ssrc)
            }
            _ => {}
        }
    }

    /// The user who sent `message`. Only a constituent group has several users on its leg: another's
    /// Track Info is echoed, but tells nobody apart. The latest is echoed (6.3.4.4.8 step 1c).
    fn sender(&mut self, leg: LegId, message: &Message) -> Who {
        let who = Who { leg, track: message.track.clone() };
        if who.track.is_none() && message.body.kind() != Kind::Request {
            return self.known_as(who);
        }
        let serves_many = self.profile(leg).role == Role::Constituent;
        self.state.edit_users(|known| {
            let is_same = if serves_many { *known == who } else { known.leg == leg };
            if is_same && known.track != who.track {
                known.clone_from(&who);
                self.out.changed = true;
            }
        });
        who
    }

    /// A leg's only user, with the Track Info of its request.
    fn known_as(&mut self, who: Who) -> Who {
        if self.profile(who.leg).role == Role::Constituent {
            return who;
        }
        let request = self.state.requests_mut().find(|request| request.leg() == who.leg);
        request.map_or(who, |request| request.who.clone())
    }

    /// What the merged call on its leg says of a user.
    fn remarks(&self, who: &Who) -> Remarks {
        let is_group =
            self.roster.get(&who.leg).is_some_and(|it| it.profile.role == Role::Constituent);
        who.track.as_ref().filter(|_| is_group).map(Remarks::of).unwrap_or_default()
    }

    /// Unicast Media Flow Control, which works the same in every state.
    fn control_media_flow(&mut self, who: &Who, resume: bool) {
        // One user behind a shared leg must not silence the others.
        if who.track.is_none() && self.roster[&who.leg].media_stopped == resume {
            self.change_member(who.leg, Change::MediaFlow(resume)).media_stopped = !resume;
        }
    }

    /// 8.2.13. An Ack matters only as the answer to a grant; any other is a sign of life.
    fn receive_ack(&mut self, who: &Who, message_type: u8, location: Option<&Location>) {
        let talker = self.state.talker(who).filter(|_| message_type == Kind::Granted as u8);
        let Some(grant) = talker.map(|talker| talker.id) else { return };
        self.out.changed |= self.state.deadlines.get(Timer::T20(grant)).is_some();
        self.state.deadlines.stop(Timer::T20(grant));
        if let Some(location) = location.filter(|location| location.kind() != 0) {
            let change = Change::Located(location.clone());
            self.change_member(who.leg, change).location = Some(location.clone());
        }
    }

    /// Runs one input to its end, and returns what it decided.
    fn step(&mut self, now: Time, input: impl FnOnce(&mut Self)) -> Decision {
        self.state.now = self.state.now.max(now);
        input(self);
        if self.state.controller().is_none() {
            self.review_queue();
        }
        self.review_chat_setup();
        self.refresh_sequence();
        let mut out = std::mem::take(&mut self.out);
        out.changed |= !out.events.is_empty() || !out.members.is_empty();
        out
    }

    /// As [`Self::try_step`], for an instruction with no result of its own.
    fn instruct(
        &mut self,
        now: Time,
        input: impl FnOnce(&mut Self) -> Result<(), Refusal>,
    ) -> Result<Decision, Refusal> {
        self.try_step(now, input).map(|((), decision)| decision)
    }

    /// As [`Self::step`], for an instruction that may be refused before it changes anything.
    fn try_step<T>(
        &mut self,
        now: Time,
        input: impl FnOnce(&mut Self) -> Result<T, Refusal>,
    ) -> Result<(T, Decision), Refusal> {
        if self.state.phase == Phase::Releasing {
            return Err(Refusal::Releasing);
        }
        let mut result = None;
        let decision = self.step(now, |g| result = Some(input(g)));
        result.expect("the step ran its input").map(|value| (value, decision))
    }

    fn is_silent(&self) -> bool {
        self.state.phase == Phase::Releasing || self.settings.mode == Mode::Uncontrolled
    }

    fn profile(&self, leg: LegId) -> &Profile {
        &self.roster[&leg].profile
    }

    fn change_member(&mut self, leg: LegId, change: Change) -> &mut Member {
        let party = Some(Party { leg, user: self.profile(leg).mcptt_id.clone() });
        self.out.events.push(Event { party, change });
        self.out.members.push(leg);
        self.roster.get_mut(&leg).expect("the caller checked the leg")
    }

    fn report(&mut self, request: &Request, change: Change) {
        let party = Some(Party { leg: request.leg(), user: request.user.clone() });
        self.out.events.push(Event { party, change });
    }

    fn report_call(&mut self, change: Change) {
        self.out.events.push(Event { party: None, change });
    }
}
