//! U: floor control operation towards one participant (6.3.5).

use std::time::Duration;

use mcptt_wire::{Body, Kind, Message, Packet, RevokeCause, Source};

use crate::{Standing, Time};

/// How many times Revoke #3 is repeated after the stray voice has stopped. The specification leaves
/// it open. A client that has already let go never answers, and must not stay shut out.
const QUIET_REPEATS: u8 = 3;

/// Stray voice that is reported again within this time has gone on.
const STRAY_GOES_ON: Duration = Duration::from_secs(1);

/// The states of figure 6.3.5.1-1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParticipantState {
    /// 'U: not permitted and Floor Idle' (6.3.5.3).
    Idle,
    /// 'U: not permitted and Floor Taken' (6.3.5.4).
    Taken,
    /// 'U: permitted' (6.3.5.5).
    Permitted,
    /// 'U: pending Floor Revoke' (6.3.5.6).
    PendingRevoke,
    /// 'U: not permitted but sends media' (6.3.5.7).
    SendsMedia,
    /// 'Releasing' (6.3.5.9); also a call without floor control.
    Releasing,
    /// 'U: not permitted and initiating' (6.3.5.10).
    Initiating,
    /// The leg towards a controlling function (6.5).
    TowardsController,
}

/// What U asks of G.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    /// Act on the participant's message.
    Message(Packet),
    /// Tell the participant the state of the floor.
    Status,
}

/// The outcome of one input to U.
#[derive(Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Reaction {
    /// Messages for the participant.
    pub send: Vec<Message>,
    /// A question for G.
    pub ask: Option<Input>,
}

/// The machine. All that it knows comes from G or is short-lived, so it is never stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Participant {
    standing: Standing,
    stray: Option<Box<Stray>>,
    /// Nobody else has had the floor since it did.
    talked_last: bool,
    /// When it last sent voice on an idle floor, and was let off.
    excused: Option<Time>,
    t8_millis: u32,
    t8_deadline: Option<Time>,
}

/// The data of 'U: not permitted but sends media'.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Stray {
    revoke: Message,
    quiet_repeats: u8,
    began_idle: bool,
}

impl Participant {
    /// A machine for a participant that has just joined, or whose call has been restored.
    pub fn new(now: Time, standing: Standing, t8: Duration) -> Self {
        let mut machine = Self {
            standing: Standing::Idle,
            stray: None,
            talked_last: false,
            excused: None,
            t8_millis: t8.as_millis().try_into().unwrap_or(u32::MAX),
            t8_deadline: None,
        };
        machine.handle_standing(now, standing);
        machine
    }

    /// The present state.
    pub fn state(&self) -> ParticipantState {
        match self.standing {
            _ if self.stray.is_some() => ParticipantState::SendsMedia,
            Standing::Idle => ParticipantState::Idle,
            Standing::Taken => ParticipantState::Taken,
            Standing::Permitted => ParticipantState::Permitted,
            Standing::PendingRevoke(_) => ParticipantState::PendingRevoke,
            Standing::Initiating => ParticipantState::Initiating,
            Standing::Controller => ParticipantState::TowardsController,
            Standing::Silent => ParticipantState::Releasing,
        }
    }

    /// G's last word, which is all that a new machine needs.
    pub fn standing(&self) -> &Standing {
        &self.standing
    }

    fn t8(&self) -> Duration {
        Duration::from_millis(self.t8_millis.into())
    }

    /// When [`Self::handle_timeout`] is next due.
    pub fn deadline(&self) -> Option<Time> {
        self.t8_deadline
    }

    /// A message from the participant. `source` is what this server is to it, for the Floor Ack.
    pub fn handle_message(&mut self, packet: Packet, source: Source) -> Reaction {
        if !self.has_procedure(&packet.message) {
            return Reaction::default(); // 6.3.5.1
        }
        // 6.3.5.7.4. G sends the Floor Idle or Floor Taken, since it owns the sequence number.
        let asks_again = packet.message.body.kind() == Kind::Request && self.may_ask_again();
        if (packet.message.body == Body::Release || asks_again) && self.stray.take().is_some() {
            self.t8_deadline = None;
        }
        let ack = packet.message.acknowledgement(source);
        Reaction { send: ack.into_iter().collect(), ask: Some(Input::Message(packet)) }
    }

    /// A client that is not talking ignores Floor Revoke, so it would never release. Stray voice on
    /// an idle floor disturbs nobody, and must not lock its button, even once another talks.
    fn may_ask_again(&self) -> bool {
        self.standing == Standing::Idle || self.stray.as_ref().is_some_and(|it| it.began_idle)
    }

    fn has_procedure(&self, message: &Message) -> bool {
        use ParticipantState::*;
        // The state is the leg's, and says nothing of any one user behind it.
        let one_of_many = message.track.is_some();
        match (message.body.kind(), self.state()) {
            (_, Releasing) => false,
            (_, TowardsController) => true,
            (Kind::Request, SendsMedia) if self.may_ask_again() => true,
            (Kind::Request, PendingRevoke | SendsMedia) => one_of_many,
            (Kind::QueuePositionRequest, Idle | Permitted | PendingRevoke) => one_of_many,
            (
                Kind::Request
                | Kind::Release
                | Kind::QueuePositionRequest
                | Kind::Ack
                | Kind::MediaFlowControl
                | Kind::QueuedRequests
                | Kind::RevokeRequest,
                _,
            ) => true,
            _ => false,
        }
    }

    /// The media distributor dropped this participant's voice (6.3.5.3.8, 6.3.5.4.6).
    /// `revoke` is [`General::stray_revoke`](crate::General::stray_revoke).
    pub fn handle_stray_media(&mut self, now: Time, revoke: Message) -> Reaction {
        debug_assert!(matches!(
            revoke.body,
            Body::Revoke { cause: RevokeCause::NO_PERMISSION, .. }
        ));
        if let Some(stray) = &mut self.stray {
            stray.quiet_repeats = 0;
        } else if self.is_excused(now) {
            self.excused = Some(now);
        } else if matches!(self.standing, Standing::Idle | Standing::Taken) {
            let began_idle = self.standing == Standing::Idle;
            self.stray =
                Some(Stray { revoke: revoke.clone(), quiet_repeats: 0, began_idle }.into());
            self.t8_deadline = Some(now + self.t8());
            return Reaction { send: vec![revoke], ask: None };
        }
        Reaction::default()
    }

    /// 6.3.5.3.8: on an idle floor, only the last talker is revoked. So is one whose voice goes on,
    /// since some clients stop for nothing else.
    fn is_excused(&self, now: Time) -> bool {
        let goes_on = self.excused.is_some_and(|at| now.since(at) <= STRAY_GOES_ON);
        self.standing == Standing::Idle && !self.talked_last && !goes_on
    }

    /// G's view of this participant, which comes with each of G's messages.
    pub fn handle_standing(&mut self, now: Time, standing: Standing) {
        self.talked_last = match standing {
            Standing::Permitted | Standing::PendingRevoke(_) => true,
            Standing::Idle => self.talked_last,
            _ => false,
        };
        match standing {
            Standing::Idle | Standing::Taken if self.stray.is_some() => {}
            Standing::PendingRevoke(_) if self.state() == ParticipantState::PendingRevoke => {}
            Standing::PendingRevoke(_) => {
                (self.stray, self.t8_deadline) = (None, Some(now + self.t8())); // 6.3.5.6.2
            }
            _ => (self.stray, self.t8_deadline) = (None, None),
        }
        self.standing = standing;
    }

    /// Whether a message from G goes on to the participant.
    pub fn forwards(&self, message: &Message) -> bool {
        match self.state() {
            // A merged call gives its grants back as it ends.
            ParticipantState::Releasing => message.body == Body::Release,
            ParticipantState::SendsMedia => {
                !matches!(message.body.kind(), Kind::Idle | Kind::Taken)
            }
            _ => true,
        }
    }

    /// T8 (6.3.5.6.3, 6.3.5.7.3).
    pub fn handle_timeout(&mut self, now: Time) -> Reaction {
        if self.t8_deadline.take_if(|deadline| *deadline <= now).is_none() {
            return Reaction::default();
        }
        let send = match (&mut self.stray, &self.standing) {
            (Some(stray), _) if stray.quiet_repeats == QUIET_REPEATS => {
                self.stray = None;
                return Reaction { send: Vec::new(), ask: Some(Input::Status) };
            }
            (Some(stray), _) => {
                stray.quiet_repeats += 1;
                vec![stray.revoke.clone()]
            }
            (None, Standing::PendingRevoke(revokes)) => revokes.clone(),
            (None, _) => unreachable!("T8 runs only while a Floor Revoke is outstanding"),
        };
        self.t8_deadline = Some(now + self.t8());
        Reaction { send, ask: None }
    }
}
