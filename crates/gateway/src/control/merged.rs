//! Commands to a call that may be merged, where they concern the other call too.

use std::time::Duration;

use mcptt_floor::Change;
use mcptt_proto::control::{CallView, Command, EventKind, FloorAnswer, Outcome, Reply};
use mcptt_proto::{CallId, ParticipantId};
use tokio::time::timeout;

use crate::CallControl;

/// The most calls that are followed upwards, each merged into the next.
const MAX_DEPTH: usize = 8;
/// How long the controlling call may take to answer a request.
const ANSWER_TIME: Duration = Duration::from_secs(1);

impl CallControl {
    /// The calls that the one with this `view` is merged into, directly or not, the highest last.
    async fn controllers(&self, view: &CallView) -> Vec<(CallId, Box<CallView>)> {
        let mut above = Vec::<(CallId, Box<CallView>)>::new();
        while above.len() < MAX_DEPTH
            && let Some(merge) = above.last().map_or(view, |(_, it)| it).controller.clone()
            && let Ok(view) = self.get(&merge.call).await
        {
            above.push((merge.call, view));
        }
        above
    }

    /// Those, and the others that are merged into the highest. One that has just ended is left out.
    pub async fn merged_with(
        &self,
        call: &CallId,
        view: &CallView,
    ) -> Vec<(CallId, Box<CallView>)> {
        let mut related = self.controllers(view).await;
        for other in related.last().map_or(view, |(_, it)| it).constituents.clone() {
            if other != *call
                && let Ok(view) = self.get(&other).await
            {
                related.push((other, view));
            }
        }
        related
    }

    /// Merged calls share one floor, so their urgency changes together, from the top.
    pub(super) async fn send_from_top(&self, call: &CallId, command: Command) -> Outcome {
        let above = self.controllers(&*self.get(call).await?).await;
        let mut for_above = command.clone();
        if let Command::SetUrgency(declaration) = &mut for_above
            && let Some(id) = declaration.requester.take().filter(|_| !above.is_empty())
        {
            self.send(call, Command::GetParticipant(id)).await?;
        }
        for (controller, _) in above.iter().rev() {
            self.send(controller, for_above.clone()).await?;
        }
        self.send(call, command).await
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
        if !is_queued || self.get(call).await?.controller.is_none() {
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
