//! Floor participant basic operation (6.2.4).

use std::time::Duration;

use mcptt_wire::{
    Body, DenyCause, Indicator, Kind, Message, QueuePosition, QueuedRequests, RevokeCause, Source,
    Ssrc,
};

use crate::{ClientConfig, Opening};

/// T103: how long after the last voice it takes the talker to be done.
const END_OF_MEDIA: Duration = Duration::from_secs(4);

/// The states of figure 6.2.4.1-1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientState {
    /// 'U: has no permission' (6.2.4.3).
    NoPermission,
    /// 'U: pending Request' (6.2.4.4).
    PendingRequest,
    /// 'U: has permission' (6.2.4.5).
    HasPermission,
    /// 'U: pending Release' (6.2.4.6).
    PendingRelease,
    /// 'U: queued' (6.2.4.9).
    Queued,
}

/// What the user is told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notification {
    /// Talk now. The Floor Indicator tells the kind of call, and whether this overrides another.
    Granted(Indicator),
    /// The request was refused.
    Denied(DenyCause),
    /// The request waits at this position.
    Queued(u8),
    /// Someone removed the request from the queue.
    Cancelled,
    /// Stop talking.
    Revoked(RevokeCause),
    /// Someone is talking; who, unless that is private.
    Taken(Option<String>),
    /// Nobody is talking.
    Idle,
    /// The server did not answer.
    NoAnswer,
}

/// What an input leads to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// Send this to the server.
    Send(Message),
    /// Tell the user.
    Notify(Notification),
}

/// The machine. Times are durations since any fixed instant.
#[derive(Clone, Debug)]
pub struct Client {
    config: ClientConfig,
    state: ClientState,
    /// The button is down, so a grant that comes late is still wanted.
    pressed: bool,
    floor_taken: bool,
    /// It talks over another (6.2.4.4.2 step 4).
    overriding: bool,
    sequence: Option<u16>,
    retry: Option<Retry>,
    t103: Option<Duration>,
}

#[derive(Clone, Debug)]
struct Retry {
    message: Message,
    sent: u8,
    deadline: Duration,
}

impl Client {
    /// A client that has just joined.
    pub fn new(config: ClientConfig) -> Self {
        let granted = config.opening == Opening::Granted;
        Self {
            state: if granted { ClientState::HasPermission } else { ClientState::NoPermission },
            pressed: config.opening != Opening::Listening,
            config,
            floor_taken: false,
            overriding: false,
            sequence: None,
            retry: None,
            t103: None,
        }
    }

    /// The present state.
    pub fn state(&self) -> ClientState {
        self.state
    }

    /// The SSRC for its messages and its voice.
    pub fn ssrc(&self) -> Ssrc {
        self.config.ssrc
    }

    /// When [`Self::handle_timeout`] is next due.
    pub fn deadline(&self) -> Option<Duration> {
        self.retry.iter().map(|retry| retry.deadline).chain(self.t103).min()
    }

    /// Signalling asked for the floor on its behalf, so it will take a grant.
    pub fn expect_grant(&mut self) {
        self.pressed = true;
    }

    /// The button is pressed (6.2.4.3.5).
    pub fn press(
        &mut self,
        now: Duration,
        priority: Option<u8>,
        indicator: Indicator,
    ) -> Vec<Output> {
        self.pressed = true;
        if self.state == ClientState::HasPermission {
            return Vec::new();
        }
        let location = self.config.location.clone();
        let body = Body::Request { priority, user: None, alias: None, location };
        self.state = ClientState::PendingRequest;
        vec![self.ask(now, Message { indicator: Some(indicator), ..body.into() })]
    }

    /// The button is let go (6.2.4.4.8, 6.2.4.5.3, 6.2.4.9.6).
    pub fn release(&mut self, now: Duration) -> Vec<Output> {
        self.pressed = false;
        match self.state {
            ClientState::NoPermission | ClientState::PendingRelease => Vec::new(),
            _ => vec![self.send_release(now)],
        }
    }

    /// The user wants to know its place in the queue (6.2.4.9.9).
    pub fn ask_position(&mut self, now: Duration) -> Vec<Output> {
        let queued = self.state == ClientState::Queued;
        queued.then(|| self.ask(now, Body::QueuePositionRequest.into())).into_iter().collect()
    }

    /// Voice arrived, which restarts T103.
    pub fn handle_voice(&mut self, now: Duration) {
        self.t103 = Some(now + END_OF_MEDIA);
    }

    /// A message from the server.
    pub fn handle_message(&mut self, now: Duration, message: &Message) -> Vec<Output> {
        use ClientState::*;
        let mut out: Vec<_> = self.acknowledge(message).into_iter().collect();
        let waiting = matches!(self.state, PendingRequest | Queued);
        let notification = match &message.body {
            Body::Granted { .. } if matches!(self.state, HasPermission | PendingRelease) => None,
            Body::Granted { .. } if !self.pressed => {
                out.push(self.send_release(now));
                None
            }
            // 6.2.4.4.2
            Body::Granted { ssrc, .. } => {
                self.config.ssrc = ssrc.unwrap_or(self.config.ssrc);
                (self.t103, self.floor_taken) = (None, false);
                self.overriding = message.indicates(Indicator::DUAL_FLOOR);
                self.enter(HasPermission);
                Some(Notification::Granted(message.indicator.unwrap_or(Indicator::NORMAL)))
            }
            Body::Deny { cause, .. } if waiting => self.give_up(Notification::Denied(*cause)),
            Body::QueuedRequests(QueuedRequests::Notification { .. })
            | Body::QueuePositionInfo { position: QueuePosition::NOT_QUEUED, .. }
                if self.state == Queued =>
            {
                self.give_up(Notification::Cancelled)
            }
            Body::QueuePositionInfo { position, .. }
                if *position != QueuePosition::NOT_QUEUED
                    && (waiting || self.pressed && self.state == NoPermission) =>
            {
                self.enter(Queued);
                Some(Notification::Queued(position.0))
            }
            // 6.2.4.5.4
            Body::Revoke { cause, .. } if self.state == HasPermission => {
                self.pressed = false;
                out.push(self.send_release(now));
                Some(Notification::Revoked(*cause))
            }
            Body::Idle { sequence } if self.is_news(*sequence) => self.receive_idle(message),
            Body::Taken(taken) if self.is_news(taken.sequence) => {
                let own = Some(self.config.ssrc);
                let listed = taken.ssrc == own || taken.ssrcs.contains(&self.config.ssrc);
                if !listed && !message.indicates(Indicator::DUAL_FLOOR) {
                    self.lose_floor();
                }
                self.floor_taken = true;
                let talker = taken.granted_party.as_ref().or(taken.users.last());
                Some(Notification::Taken(talker.cloned()))
            }
            Body::ReleaseMultiTalker { ssrc, .. } if *ssrc == Some(self.config.ssrc) => {
                self.lose_floor();
                None
            }
            _ => None,
        };
        out.extend(notification.map(Output::Notify));
        out
    }

    /// T100, T101, T103 and T104.
    pub fn handle_timeout(&mut self, now: Duration) -> Vec<Output> {
        let mut out = Vec::new();
        if self.t103.take_if(|deadline| *deadline <= now).is_some() && self.floor_taken {
            self.floor_taken = false;
            out.push(Output::Notify(Notification::Idle));
        }
        let Some(retry) = self.retry.as_mut().filter(|retry| retry.deadline <= now) else {
            return out;
        };
        if retry.sent < self.config.attempts {
            (retry.sent, retry.deadline) = (retry.sent + 1, now + self.config.retry_after);
            out.push(Output::Send(retry.message.clone()));
            return out;
        }
        if self.state == ClientState::Queued {
            out.extend(self.release(now)); // 6.2.4.9.11
        } else {
            self.enter(ClientState::NoPermission);
        }
        out.push(Output::Notify(Notification::NoAnswer));
        out
    }

    /// With the G bit, Floor Idle says only that one of the two talkers is done.
    fn receive_idle(&mut self, message: &Message) -> Option<Notification> {
        self.overriding = false;
        if message.indicates(Indicator::DUAL_FLOOR) {
            return None;
        }
        self.lose_floor();
        self.floor_taken = false;
        Some(Notification::Idle)
    }

    fn acknowledge(&self, message: &Message) -> Option<Output> {
        let mut ack = message.acknowledgement(Source::PARTICIPANT)?;
        if let (Kind::Granted, Body::Ack { location, .. }) = (message.body.kind(), &mut ack.body) {
            location.clone_from(&self.config.location); // 6.2.4.4.2 step 1c
        }
        Some(Output::Send(ack))
    }

    /// Like real clients, it ignores an announcement whose sequence number is not newer.
    fn is_news(&mut self, sequence: u16) -> bool {
        let newer = self.sequence.is_none_or(|last| sequence.wrapping_sub(last).cast_signed() > 0);
        if newer {
            self.sequence = Some(sequence);
        }
        newer
    }

    fn lose_floor(&mut self) {
        if matches!(self.state, ClientState::HasPermission | ClientState::PendingRelease) {
            self.pressed = false;
            self.enter(ClientState::NoPermission);
        }
    }

    fn give_up(&mut self, why: Notification) -> Option<Notification> {
        self.pressed = false;
        self.enter(ClientState::NoPermission);
        Some(why)
    }

    fn enter(&mut self, state: ClientState) {
        (self.state, self.retry) = (state, None);
    }

    fn send_release(&mut self, now: Duration) -> Output {
        self.state = ClientState::PendingRelease;
        let indicator = std::mem::take(&mut self.overriding)
            .then_some(Indicator::NORMAL | Indicator::DUAL_FLOOR);
        self.ask(now, Message { indicator, ..Body::Release.into() })
    }

    fn ask(&mut self, now: Duration, message: Message) -> Output {
        let deadline = now + self.config.retry_after;
        self.retry = Some(Retry { message: message.clone(), sent: 1, deadline });
        Output::Send(message)
    }
}
