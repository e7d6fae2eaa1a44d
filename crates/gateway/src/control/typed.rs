//! The commands whose answers are read, each with the type of its answer.

use std::net::{IpAddr, SocketAddr};
use std::time::SystemTime;

use mcptt_proto::control::{
    Amendment, CallView, Captured, Command, ControlError, Endpoints, Event, Inquiry, Join,
    Negotiated, NewCall, Outcome, ParticipantView, Past, Reception, Reply,
};
use mcptt_proto::{CallId, ParticipantId};

use super::CallControl;

/// How many participants are asked for at once.
const PAGE: usize = 1000;

/// The `$value` in an outcome that has this `$reply`, as it must.
macro_rules! answer {
    ($outcome:expr, $reply:pat => $value:expr) => {
        match $outcome? {
            $reply => Ok($value),
            _ => Err(ControlError::Crashed),
        }
    };
}
pub(super) use answer;

type Answer<T> = Result<T, ControlError>;
type Described = Answer<Box<ParticipantView>>;

impl CallControl {
    /// Describes a call.
    pub async fn get(&self, call: &CallId) -> Answer<Box<CallView>> {
        answer!(self.send(call, Command::Get).await, Reply::Call(view, _) => view)
    }

    /// Creates a call, and says whether it is new.
    pub async fn create(&self, call: &CallId, new: NewCall) -> Answer<(Box<CallView>, bool)> {
        let outcome = self.send(call, Command::Create(new.into())).await;
        answer!(outcome, Reply::Call(view, is_new) => (view, is_new))
    }

    /// Adds a participant.
    pub async fn join(&self, call: &CallId, join: Join) -> Described {
        self.for_participant(call, Command::Join(join.into())).await
    }

    /// Changes a participant.
    pub async fn amend(&self, call: &CallId, change: Amendment) -> Described {
        self.for_participant(call, Command::Amend(change.into())).await
    }

    /// Describes a participant.
    pub async fn participant(&self, call: &CallId, id: &ParticipantId) -> Described {
        self.for_participant(call, Command::GetParticipant(id.clone())).await
    }

    async fn for_participant(&self, call: &CallId, command: Command) -> Described {
        answer!(self.execute(call, command).await, Reply::Participant(view, _) => view)
    }

    /// Up to `limit` participants in order of ID, from after `after`.
    pub async fn participants(
        &self,
        call: &CallId,
        after: Option<ParticipantId>,
        limit: usize,
    ) -> Answer<Vec<ParticipantView>> {
        let outcome = self.send(call, Command::ListParticipants(after, limit)).await;
        answer!(outcome, Reply::Participants(page) => page)
    }

    /// All of them.
    pub async fn everyone(&self, call: &CallId) -> Answer<Vec<ParticipantView>> {
        let mut all = Vec::<ParticipantView>::new();
        loop {
            let page = self.participants(call, all.last().map(|it| it.id.clone()), PAGE).await?;
            let is_last = page.len() < PAGE;
            all.extend(page);
            if is_last {
                return Ok(all);
            }
        }
    }

    /// A page of those that have a dialog.
    pub async fn dialogs(
        &self,
        call: &CallId,
        after: Option<ParticipantId>,
        limit: usize,
    ) -> Answer<Vec<(ParticipantView, Negotiated)>> {
        let outcome = self.send(call, Command::ListDialogs(after, limit)).await;
        answer!(outcome, Reply::Dialogs(page) => page)
    }

    /// See [`Inquiry::Ports`].
    pub async fn ports(&self, call: &CallId, ip: IpAddr, rank: usize) -> Answer<Endpoints> {
        let outcome = self.send(call, Command::Inquire(Inquiry::Ports(ip, rank))).await;
        answer!(outcome, Reply::Ports(ports) => ports)
    }

    /// See [`Inquiry::Reception`].
    pub async fn reception(
        &self,
        call: &CallId,
        of: Vec<(SocketAddr, u16)>,
    ) -> Answer<Vec<Reception>> {
        let outcome = self.send(call, Command::Inquire(Inquiry::Reception(of))).await;
        answer!(outcome, Reply::Reception(all) => all)
    }

    /// The events that are remembered of a call, even if it has ended.
    pub async fn past_events(&self, call: &CallId) -> Answer<Vec<(SystemTime, Event)>> {
        answer!(self.recall(call, Past::Events).await, Reply::Events(events) => events)
    }

    /// The same for its floor datagrams.
    pub async fn past_messages(&self, call: &CallId) -> Answer<Vec<Captured>> {
        answer!(self.recall(call, Past::Messages).await, Reply::Messages(all) => all)
    }

    async fn recall(&self, call: &CallId, past: Past) -> Outcome {
        let ask = |has_ended| self.send(call, Command::Inquire(Inquiry::Recall(past, has_ended)));
        match ask(false).await {
            Err(ControlError::NoSuchCall) => ask(true).await,
            outcome => outcome,
        }
    }
}
