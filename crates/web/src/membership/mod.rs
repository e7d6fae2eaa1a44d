//! Keeping a browser in its group's call whenever there is one, within its person's rights.
//!
//! An event only prompts a look at how things stand, since it may be late, or be lost with its node.

mod emergency;
mod joining;

use std::cell::Cell;
use std::time::Duration;

use futures_util::future::OptionFuture;
use mcptt_cluster::table::Record;
use mcptt_floor::{GeneralState, Profile, Urgency};
use mcptt_proto::control::{CallView, Command, ControlError, Endpoints, ParticipantView};
use mcptt_service::{Listener, Refusal, Rights, Service};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use crate::Radios;
use crate::leg::LocalRadio;
use crate::prompts::{Subscription, Topic};
use crate::protocol::{Alerts, Emergency, EmergencyOutcome, End, Status};

/// How often the call is looked at unprompted.
const LOOK_EVERY: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_millis(250);
/// So a call that a dispatcher has ended is seen to end, before its browsers start the next.
const RESTART_AFTER: Duration = Duration::from_secs(1);
/// Whoever cancels an alert has ended its user's emergency by then. While another's goes on, no event says so.
const WITHDRAWAL_TIME: Duration = Duration::from_secs(1);

/// What a page asks of its call, beyond the floor.
pub(crate) enum Wish {
    /// Start the group's call.
    Call,
    /// Declare an emergency, or cancel one.
    Emergency(Emergency),
}

/// What the relay is told.
pub(crate) enum News {
    Status(Status),
    Alerts(Alerts),
    /// It is in the call. It `is_calling` if it has started one whose members have yet to answer.
    Joined {
        leg: Box<LocalRadio>,
        is_calling: bool,
    },
    Answered,
    /// It has lost its call, or has failed to start one.
    NoCall,
    /// There is none, and it has not been asked to start one.
    Waiting,
    Problem(String),
    /// With the number that the page gave it.
    Emergency(u32, EmergencyOutcome),
}

pub(crate) struct Membership<'a> {
    radios: &'a Radios,
    service: &'a Service,
    listener: &'a Listener,
    /// The last that it has given its participant.
    revision: &'a Cell<Option<u64>>,
    rights: Rights,
    news: mpsc::Sender<News>,
    /// While it is in the call: the server's addresses for it, and the rights that it has there.
    joined: Option<(Endpoints, Profile)>,
    /// It is to start a call of this urgency, if there is none.
    wants_call: Option<Urgency>,
    is_calling: bool,
    /// A limit keeps it out of the call. It stays tuned, since its emergency button must work.
    has_no_room: bool,
    /// Its participant has been said to have left, and that has yet to be checked.
    seems_removed: bool,
    /// For someone to join the call, or to make room in it.
    wait: Option<Subscription<'a>>,
    is_emergency: bool,
    /// Its user is among those who have declared that.
    is_declarer: bool,
    told: Option<Status>,
    next_look: Instant,
}

/// Why a look at the call has stopped.
enum Failure {
    End(End),
    Control(ControlError),
}

impl From<End> for Failure {
    fn from(end: End) -> Self {
        Self::End(end)
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::End(refusal.into())
    }
}

impl From<ControlError> for Failure {
    fn from(error: ControlError) -> Self {
        Self::Control(error)
    }
}

impl<'a> Membership<'a> {
    pub(crate) fn new(
        radios: &'a Radios,
        (listener, revision): (&'a Listener, &'a Cell<Option<u64>>),
        rights: Rights,
        news: mpsc::Sender<News>,
    ) -> Self {
        Self {
            radios,
            service: &radios.service,
            listener,
            revision,
            rights,
            news,
            joined: None,
            wants_call: None,
            is_calling: false,
            has_no_room: false,
            seems_removed: false,
            wait: None,
            is_emergency: false,
            is_declarer: false,
            told: None,
            next_look: Instant::now(),
        }
    }

    pub(crate) async fn run(
        mut self,
        mut wishes: mpsc::Receiver<Wish>,
        mut rights: watch::Receiver<Rights>,
    ) -> Result<(), End> {
        let (prompts, Listener { call, participant, .. }) = (&self.radios.prompts, self.listener);
        let changes = prompts.subscribe([
            Topic::Call(call.clone()),
            Topic::Participant(call.clone(), participant.clone()),
        ]);
        let removal = prompts.subscribe([Topic::Removal(call.clone(), participant.clone())]);
        let own_alert = prompts.subscribe([Topic::OwnAlert(self.rights.person.id.clone())]);
        self.look().await?;
        loop {
            self.tell_status().await;
            tokio::select! {
                biased;
                () = removal.prompted() => {
                    self.seems_removed = self.joined.is_some();
                    self.look().await?;
                }
                Ok(()) = rights.changed() => {
                    self.rights = rights.borrow_and_update().clone();
                    self.look().await?;
                }
                Some(wish) = wishes.recv() => match wish {
                    Wish::Call => self.start_call(Urgency::Normal).await?,
                    Wish::Emergency(wish) => self.use_emergency_button(wish).await?,
                },
                () = own_alert.prompted() => self.look_after(WITHDRAWAL_TIME),
                () = changes.prompted() => self.look().await?,
                Some(()) = OptionFuture::from(self.wait.as_ref().map(Subscription::prompted)) => self.look().await?,
                () = sleep_until(self.next_look) => self.look().await?,
            }
        }
    }

    fn look_after(&mut self, time: Duration) {
        self.next_look = self.next_look.min(Instant::now() + time);
    }

    async fn start_call(&mut self, urgency: Urgency) -> Result<(), End> {
        self.wants_call = self.wants_call.max(Some(urgency));
        self.look().await
    }

    /// Brings the participant into line with the call. What cannot be done now is tried again.
    async fn look(&mut self) -> Result<(), End> {
        use ControlError::{CallFull, Congested, Invalid, Limit, NoCommonCodec};

        self.check_listener()?;
        // One that is due later may be for something that has yet to happen.
        if self.next_look <= Instant::now() {
            self.next_look = Instant::now() + LOOK_EVERY;
        }
        // Before looking, so that nothing is missed.
        let awaited = if self.has_no_room { Topic::Room } else { Topic::Arrival };
        self.wait = Some(self.radios.prompts.subscribe([awaited(self.listener.call.clone())]));
        match self.follow_call().await {
            Ok(()) => {
                (self.wants_call, self.seems_removed) = (None, false);
                // It now waits for something else.
                if std::mem::take(&mut self.has_no_room) {
                    self.look_after(Duration::ZERO);
                }
            }
            Err(Failure::End(end)) => return Err(end),
            Err(Failure::Control(Invalid(_, why))) => return Err(End::Refused(why)),
            Err(Failure::Control(
                why @ (CallFull(_) | Limit(_) | Congested | NoCommonCodec(_)),
            )) => {
                self.wants_call = None;
                self.lose_call().await;
                if !std::mem::replace(&mut self.has_no_room, true) {
                    self.tell(News::Problem(why.to_string())).await;
                    self.look_after(RETRY_AFTER);
                }
            }
            Err(Failure::Control(_)) => {
                self.wait = None;
                self.look_after(RETRY_AFTER);
            }
        }
        if self.joined.is_some() && !self.is_calling {
            self.wait = None;
        }
        Ok(())
    }

    fn check_listener(&mut self) -> Result<(), End> {
        let listeners = &self.service.listeners;
        if listeners.is_replaced(self.listener) {
            return Err(End::Lost);
        } else if listeners.get(&self.listener.key()).is_none() {
            // Another gateway has taken this one for gone, and has taken its participants out too.
            self.seems_removed = false;
            listeners.add(self.listener).map_err(End::refused)?;
        }
        Ok(())
    }

    async fn follow_call(&mut self) -> Result<(), Failure> {
        let view = self.service.find_call(&self.listener.call).await?;
        let view = view.filter(|it| it.state != GeneralState::Releasing);
        self.note_urgency(view.as_deref());
        match view {
            Some(view) if self.joined.is_some() => self.check_participant(&view).await,
            None if self.joined.is_some() => self.miss_participant(RESTART_AFTER).await,
            view => self.enter(view).await,
        }
    }

    fn note_urgency(&mut self, call: Option<&CallView>) {
        let emergency = call.filter(|it| it.urgency == Urgency::Emergency);
        self.is_emergency = emergency.is_some();
        self.is_declarer = emergency.is_some_and(|it| it.declarers.contains(&self.listener.user));
    }

    async fn check_participant(&mut self, view: &CallView) -> Result<(), Failure> {
        let (ports, profile) = self.joined.clone().expect("it has joined");
        let Some(own) = self.participant().await? else {
            // This may be a newer call of the same name.
            return self.miss_participant(Duration::ZERO).await;
        };
        self.rights.check_stay(own.member.profile.initiator)?;
        if Some(own.revision) > self.revision.get() {
            // Its page has come back to another gateway.
            return Err(End::Lost.into());
        } else if own.local != Some(ports) {
            // The call has moved to another gateway.
            return self.join(view, Some(own), false).await;
        }
        if self.is_calling && (view.participants > 1 || view.urgency != Urgency::Normal) {
            self.is_calling = false;
            self.tell(News::Answered).await;
        }
        let wanted = self.rights.profile(&view.settings);
        if wanted != profile {
            let command = Command::SetRights(own.id, wanted.clone().into());
            self.service.control.execute(&self.listener.call, command).await?;
            self.joined = Some((ports, wanted));
        }
        Ok(())
    }

    /// Unless it has been removed, it enters the next call after a `pause`.
    async fn miss_participant(&mut self, pause: Duration) -> Result<(), Failure> {
        if self.seems_removed {
            return Err(End::refused("you have been removed from the call").into());
        }
        self.lose_call().await;
        self.look_after(pause);
        Ok(())
    }

    async fn participant(&self) -> Result<Option<Box<ParticipantView>>, ControlError> {
        match self
            .service
            .control
            .participant(&self.listener.call, &self.listener.participant)
            .await
        {
            Err(ControlError::NoSuchParticipant) => Ok(None),
            own => own.map(Some),
        }
    }

    async fn lose_call(&mut self) {
        self.joined = None;
        self.is_calling = false;
        self.tell(News::NoCall).await;
    }

    async fn tell_status(&mut self) {
        let (Rights { may_talk, may_emergency, may_alert, .. }, has_alert) =
            (&self.rights, self.has_alert());
        let status = Status {
            may_talk: *may_talk,
            may_emergency: *may_emergency,
            may_alert: *may_alert,
            is_emergency: self.is_emergency,
            has_alert,
            has_declared: has_alert || self.is_declarer,
            has_no_room: self.has_no_room,
        };
        if self.told.replace(status) != Some(status) {
            self.tell(News::Status(status)).await;
        }
    }

    async fn tell(&self, news: News) {
        // The relay and this end together.
        let _ = self.news.send(news).await;
    }
}
