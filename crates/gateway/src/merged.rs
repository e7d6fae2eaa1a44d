//! Commands to a call that may be merged, where they concern the other call too.

use std::time::Duration;

use mcptt_floor::{Change, Urgency};
use mcptt_proto::{CallId, ParticipantId};
use mcptt_proto::control::{Command, ControlError, FloorAnswer, EventKind, Outcome, Reply};
use tokio::time::timeout;

use crate::CallControl;

/// The most calls that are followed upwards, each merged into the next.
const MAX_DEPTH: usize = 8;
/// How long the controlling call may take to answer a request.
const ANSWER_TIME: Duration = Duration::from_secs(1);
/// How many of a controlling call's participants are searched for merged calls.
const MAX_SEARCHED: usize = 1000;

impl CallControl {
    /// The calls that `call` is merged into, directly or not, the highest first.
    pub(crate) async fn controllers(&self, call: &CallId) -> Result<Vec<CallId>, ControlError> {
        let mut above: Vec<CallId> = Vec::new();
        while above.len() < MAX_DEPTH {
            let Some(merge) = self.describe(above.first().unwrap_or(call)).await?.controller else {
                break;
            };
            above.insert(0, merge.call);
        }
        Ok(above)
    }

    /// The calls above `call`, and the others that are merged into the highest.
    pub async fn merged_with(&self, call: &CallId) -> Result<Vec<CallId>, ControlError> {
        let mut related = self.controllers(call).await?;
        let everyone = Command::ListParticipants(None, MAX_SEARCHED);
        if let Reply::Participants(page) =
            self.send(related.first().unwrap_or(call), everyone).await?
        {
            related.extend(page.into_iter().filter_map(|it| Some(it.transport.merge?.call)));
        }
        related.retain(|other| other != call);
        Ok(related)
    }

    /// Merged calls share one floor, so they are upgraded together, from the top.
    pub(crate) async fn set_urgency(
        &self,
        call: &CallId,
        urgency: Urgency,
        requester: Option<ParticipantId>,
    ) -> Outcome {
        let above = self.controllers(call).await?;
        if let Some(id) = requester.clone().filter(|_| !above.is_empty()) {
            self.send(call, Command::GetParticipant(id)).await?;
        }
        for controller in &above {
            self.send(controller, Command::SetUrgency(urgency, None)).await?;
        }
        self.send(call, Command::SetUrgency(urgency, requester)).await
    }

    /// A merged call can only queue an IWF participant's `request`, so the answer from above is
    /// waited for.
    pub(crate) async fn request_floor(
        &self,
        call: &CallId,
        id: &ParticipantId,
        request: Command,
    ) -> Outcome {
        let mut events = self.events();
        let reply = self.send(call, request).await?;
        let is_queued = matches!(reply, Reply::Floor(FloorAnswer::Queued(_)));
        if !is_queued || self.describe(call).await?.controller.is_none() {
            return Ok(reply);
        }
        let answer = async {
            loop {
                let event = events.recv().await.ok()?;
                let is_ours =
                    event.call == *call && event.party.as_ref().is_some_and(|it| it.0 == *id);
                return Some(match event.what {
                    _ if !is_ours => continue,
                    EventKind::Floor(Change::Granted { ssrc, .. }) => FloorAnswer::Granted(ssrc),
                    EventKind::Floor(Change::Queued { position, .. }) => {
                        FloorAnswer::Queued(position)
                    }
                    EventKind::Floor(Change::Denied(cause)) => FloorAnswer::Denied(cause),
                    _ => continue,
                });
            }
        };
        Ok(timeout(ANSWER_TIME, answer).await.ok().flatten().map_or(reply, Reply::Floor))
    }
}
