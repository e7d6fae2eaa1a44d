//! Keeping a browser in its group's call whenever there is one, within its person's rights.
//!
//! An event only prompts a look at how things stand, since it may be late, or be lost with its node.

mod emergency;
mod joining;

use std::time::Duration;

use mcptt_floor::{CallKind, GeneralState, Profile, Urgency};
use mcptt_proto::control::{CallView, Command, ControlError, Endpoints, Event, EventKind, ParticipantView, Reply};
use mcptt_service::Browser;
use tokio::sync::mpsc;
use tokio::time::{Instant, interval, sleep_until};

use crate::{Radios, lapses};
use crate::access::{Person, Rights};
use crate::leg::LocalRadio;
use crate::protocol::{Emergency, EmergencyOutcome, End, Status};

/// A browser lapses this long after its gateway last said that it is there.
const HOLD_TIME: Duration = Duration::from_secs(30);
/// How often that is said, and the call looked at unprompted.
const LOOK_EVERY: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_millis(250);
/// So a call that a dispatcher has ended is seen to end, before its browsers start the next.
const RESTART_AFTER: Duration = Duration::from_secs(1);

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
    /// It is in the call. It `is_calling` if it has started one whose members have yet to answer.
    Joined {
        leg: Box<LocalRadio>,
        is_calling: bool,
    },
    Answered,
    NoCall,
    Problem(String),
    /// With the number that the page gave it.
    Emergency(u32, EmergencyOutcome),
}

pub(crate) struct Membership<'a> {
    radios: &'a Radios,
    person: &'a Person,
    browser: &'a Browser,
    rights: Rights,
    news: mpsc::Sender<News>,
    /// While it is in the call: the server's addresses for it, and the rights that it has there.
    joined: Option<(Endpoints, Profile)>,
    /// It is to start a call of this urgency, if there is none.
    wants_call: Option<Urgency>,
    is_calling: bool,
    /// A limit keeps it out of the call. It stays tuned, since its emergency button must work.
    has_no_room: bool,
    /// When it stops calling, if there is no SIP front to end a call that nobody answers.
    gives_up_at: Option<Instant>,
    urgency: Urgency,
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

impl From<ControlError> for Failure {
    fn from(error: ControlError) -> Self {
        Self::Control(error)
    }
}

impl<'a> Membership<'a> {
    pub(crate) fn new(
        radios: &'a Radios,
        person: &'a Person,
        browser: &'a Browser,
        rights: Rights,
        news: mpsc::Sender<News>,
    ) -> Self {
        Self {
            radios,
            person,
            browser,
            rights,
            news,
            joined: None,
            wants_call: None,
            is_calling: false,
            has_no_room: false,
            gives_up_at: None,
            urgency: Urgency::Normal,
            told: None,
            next_look: Instant::now(),
        }
    }

    pub(crate) async fn run(mut self, mut wishes: mpsc::Receiver<Wish>) -> Result<(), End> {
        let services = &self.radios.services;
        let mut events = self.radios.events.of(&self.browser.call);
        let mut directory = services.directory.changes();
        let mut alerts = services.fleet.alerts.0.changes();
        let mut renewal = interval(LOOK_EVERY);
        renewal.tick().await;
        self.hold()?;
        self.look().await?;
        loop {
            self.tell_status().await;
            tokio::select! {
                _ = renewal.tick() => {
                    if services.fleet.browsers.is_replaced(self.browser) {
                        return Err(End::Lost);
                    }
                    self.hold()?;
                }
                () = sleep_until(self.next_look) => self.look().await?,
                Some(wish) = wishes.recv() => match wish {
                    Wish::Call => self.start_call(Urgency::Normal).await?,
                    Wish::Emergency(wish) => self.use_emergency_button(wish).await?,
                },
                event = events.recv() => match event {
                    Ok(event) => self.handle_event(&event)?,
                    Err(_) => self.look_after(RETRY_AFTER),
                },
                Ok(()) = directory.changed() => self.review().await?,
                _ = alerts.recv() => {}
            }
        }
    }

    fn hold(&self) -> Result<(), End> {
        self.radios.services.fleet.browsers.hold(self.browser, HOLD_TIME).map_err(End::refused)
    }

    fn look_after(&mut self, time: Duration) {
        self.next_look = self.next_look.min(Instant::now() + time);
    }

    fn handle_event(&mut self, Event { party, what, .. }: &Event) -> Result<(), End> {
        let is_own = party.as_ref().is_some_and(|(id, _)| *id == self.browser.participant);
        let is_waiting = self.joined.is_none() || self.is_calling;
        match what {
            EventKind::Left if is_own && self.joined.is_some() => {
                return Err(End::refused("you have been removed from the call"));
            }
            EventKind::Left if !self.has_no_room => {}
            EventKind::Joined if !is_waiting => {}
            EventKind::Moved(..) if !is_own => {}
            _ => self.look_after(Duration::ZERO),
        }
        Ok(())
    }

    async fn review(&mut self) -> Result<(), End> {
        let rights = self.person.rights(self.radios, &self.browser.call).await?;
        let before = std::mem::replace(&mut self.rights, rights);
        let version = |rights: &Rights| rights.group.as_ref().map(std::sync::Arc::as_ptr);
        if version(&before) != version(&self.rights) {
            self.look_after(Duration::ZERO);
        }
        Ok(())
    }

    async fn start_call(&mut self, urgency: Urgency) -> Result<(), End> {
        self.wants_call = self.wants_call.max(Some(urgency));
        self.look().await
    }

    /// Brings the participant into line with the call. What cannot be done now is tried again.
    async fn look(&mut self) -> Result<(), End> {
        self.next_look = Instant::now() + LOOK_EVERY;
        match self.follow_call().await {
            Ok(()) => (self.wants_call, self.has_no_room) = (None, false),
            Err(Failure::End(end)) => return Err(end),
            Err(Failure::Control(ControlError::Invalid(_, why))) => {
                lapses::end_if_deserted(&self.radios.services, self.browser).await;
                return Err(End::Refused(why));
            }
            Err(Failure::Control(ControlError::Limit(why))) => {
                lapses::end_if_deserted(&self.radios.services, self.browser).await;
                self.wants_call = None;
                self.lose_call().await;
                if !std::mem::replace(&mut self.has_no_room, true) {
                    self.tell(News::Problem(why)).await;
                }
            }
            Err(Failure::Control(_)) => self.look_after(RETRY_AFTER),
        }
        Ok(())
    }

    async fn follow_call(&mut self) -> Result<(), Failure> {
        let view = match self.call(Command::Get).await {
            Ok(view) if view.state != GeneralState::Releasing => Some(view),
            Ok(_) | Err(ControlError::NoSuchCall) => None,
            Err(error) => return Err(error.into()),
        };
        let urgency = view.as_ref().map_or(Urgency::Normal, |view| view.urgency);
        if std::mem::replace(&mut self.urgency, urgency) > urgency && view.is_some() {
            // It may have gone on only because it was a call for help.
            lapses::end_if_deserted(&self.radios.services, self.browser).await;
        }
        match view {
            Some(view) if self.joined.is_some() => self.check_participant(&view).await,
            None if self.joined.is_some() => {
                self.lose_call().await;
                self.look_after(RESTART_AFTER);
                Ok(())
            }
            view => self.enter(view).await,
        }
    }

    /// Joins the call, if there is one or this browser is to start one.
    async fn enter(&mut self, running: Option<Box<CallView>>) -> Result<(), Failure> {
        let planned = self.rights.group.as_ref().map(|group| group.settings.clone());
        let is_prearranged = planned.as_ref().is_some_and(|it| it.kind == CallKind::Prearranged);
        // A prearranged call that is still empty belongs to the caller who is about to join it.
        let invites = is_prearranged && running.as_ref().is_none_or(|it| it.participants == 0);
        if self.is_encrypted(running.as_deref()) {
            let why = "this group's voice is encrypted end to end, which a browser cannot do";
            return Err(End::refused(why).into());
        } else if invites && !(self.wants_call.is_some() && self.rights.may_start) {
            if self.wants_call.is_some() {
                self.tell(News::Problem("you may not start this group's call".into())).await;
            }
            self.tell(News::NoCall).await;
            return Ok(());
        }
        let view = match (running, planned) {
            (Some(view), _) => view,
            (None, Some(mut settings)) => {
                // From the start, since an emergency is admitted where other calls are not.
                settings.urgency = match self.has_alert() && self.rights.may_emergency {
                    true => Urgency::Emergency,
                    false => self.wants_call.unwrap_or(settings.urgency),
                };
                let view = self.create(settings).await?;
                self.urgency = view.urgency;
                view
            }
            (None, None) => return Err(End::refused("the call has ended").into()),
        };
        self.join(&view, invites).await
    }

    fn is_encrypted(&self, running: Option<&CallView>) -> bool {
        let by_group = self.rights.group.as_ref().and_then(|group| group.protect_media);
        let planned = by_group.unwrap_or(self.radios.settings.protect_media);
        running.map_or(planned, |view| view.settings.protected_media)
    }

    async fn check_participant(&mut self, view: &CallView) -> Result<(), Failure> {
        let (ports, profile) = self.joined.clone().expect("it has joined");
        let id = self.browser.participant.clone();
        match self.participant(Command::GetParticipant(id.clone())).await {
            Ok(own) if own.local == Some(ports) => {}
            // The call has moved to another gateway.
            Ok(_) => return self.join(view, false).await,
            // This is a newer call of the same name.
            Err(ControlError::NoSuchParticipant) => {
                self.lose_call().await;
                self.look_after(Duration::ZERO);
                return Ok(());
            }
            Err(error) => return Err(error.into()),
        }
        if self.is_calling && (view.participants > 1 || view.urgency != Urgency::Normal) {
            self.is_calling = false;
            self.tell(News::Answered).await;
        }
        match self.gives_up_at.filter(|_| self.is_calling) {
            Some(at) if at > Instant::now() => self.next_look = self.next_look.min(at),
            Some(_) => lapses::end_if_deserted(&self.radios.services, self.browser).await,
            None => {}
        }
        let wanted = self.person.profile(&self.rights, &view.settings);
        if wanted != profile {
            self.call(Command::SetRights(id, wanted.clone().into())).await?;
            self.joined = Some((ports, wanted));
        }
        Ok(())
    }

    async fn lose_call(&mut self) {
        self.joined = None;
        self.is_calling = false;
        self.tell(News::NoCall).await;
    }

    async fn tell_status(&mut self) {
        let Rights { group, may_emergency, may_alert, .. } = &self.rights;
        let member = group.as_ref().and_then(|group| group.members.get(&self.person.id));
        let status = Status {
            may_talk: member.is_none_or(|member| !member.receive_only),
            may_emergency: *may_emergency,
            may_alert: *may_alert,
            is_emergency: self.urgency == Urgency::Emergency,
            has_alert: self.has_alert(),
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

    /// A command that answers with the call.
    async fn call(&self, command: Command) -> Result<Box<CallView>, ControlError> {
        match self.radios.services.control.execute(&self.browser.call, command).await? {
            Reply::Call(view, _) => Ok(view),
            _ => Err(ControlError::Crashed),
        }
    }

    /// A command that answers with a participant.
    async fn participant(&self, command: Command) -> Result<Box<ParticipantView>, ControlError> {
        match self.radios.services.control.execute(&self.browser.call, command).await? {
            Reply::Participant(view, _) => Ok(view),
            _ => Err(ControlError::Crashed),
        }
    }
}
