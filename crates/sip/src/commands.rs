//! Commands to calls, which go through the same interface as HTTP's.

use mcptt_documents::Identity;
use mcptt_gateway::CallControl;
use mcptt_proto::{CallId, ParticipantId};
use mcptt_proto::control::{Negotiated, CallView, Command, ControlError, Outcome, ParticipantView, Reply};
use tokio::sync::Semaphore;

/// The most under way at once. A large call's legs all act together, and must leave room under the
/// gateway's own limits.
const MAX_COMMANDS: usize = 512;

pub(crate) struct Commands {
    pub(crate) control: CallControl,
    turns: Semaphore,
}

/// A group's call has the group's ID, if that is short enough for a group to have it.
pub(crate) fn call_of(group: &Identity) -> Option<CallId> {
    group.as_str().parse().ok()
}

impl Commands {
    pub(crate) fn new(control: CallControl) -> Self {
        Self { control, turns: Semaphore::new(MAX_COMMANDS) }
    }

    pub(crate) async fn execute(&self, call: &CallId, command: Command) -> Outcome {
        let _turn = self.turns.acquire().await;
        self.control.execute(call, command).await
    }

    pub(crate) async fn get(&self, call: &CallId) -> Result<Box<CallView>, ControlError> {
        Ok(self.call(call, Command::Get).await?.0)
    }

    /// A command that answers with the call, and whether it is new.
    pub(crate) async fn call(
        &self,
        call: &CallId,
        command: Command,
    ) -> Result<(Box<CallView>, bool), ControlError> {
        match self.execute(call, command).await? {
            Reply::Call(view, new) => Ok((view, new)),
            _ => Err(ControlError::Crashed),
        }
    }

    /// A command that answers with a participant.
    pub(crate) async fn participant(
        &self,
        call: &CallId,
        command: Command,
    ) -> Result<Box<ParticipantView>, ControlError> {
        match self.execute(call, command).await? {
            Reply::Participant(view, _) => Ok(view),
            _ => Err(ControlError::Crashed),
        }
    }

    pub(crate) async fn participants(
        &self,
        call: &CallId,
        after: Option<ParticipantId>,
        limit: usize,
    ) -> Result<Vec<ParticipantView>, ControlError> {
        match self.execute(call, Command::ListParticipants(after, limit)).await? {
            Reply::Participants(page) => Ok(page),
            _ => Err(ControlError::Crashed),
        }
    }

    pub(crate) async fn dialogs(
        &self,
        call: &CallId,
        after: Option<ParticipantId>,
        limit: usize,
    ) -> Result<Vec<(ParticipantView, Negotiated)>, ControlError> {
        match self.execute(call, Command::ListDialogs(after, limit)).await? {
            Reply::Dialogs(page) => Ok(page),
            _ => Err(ControlError::Crashed),
        }
    }

    /// Ends a call that has fewer than `quorum` participants. If that fails, T4 or the next leave does.
    pub(crate) async fn end_without(&self, call: &CallId, quorum: usize) {
        if quorum > 0 {
            let _ = self.execute(call, Command::EndBelow(quorum)).await;
        }
    }
}
