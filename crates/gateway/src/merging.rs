//! Merging one call into another, and splitting it off again: each a few commands to both calls.

use std::hash::{BuildHasher, RandomState};

use mcptt_floor::{Profile, Role, Urgency};
use mcptt_proto::CallId;
use mcptt_proto::control::{CallView, Command, ControlError, Join, Merge, Outcome, Reply, Transport};

use crate::CallControl;

impl CallControl {
    /// Makes `call` a non-controlling function towards `into` (6.3.4.6.3). If a step fails, those
    /// before it are undone. Repeating it completes a merge that was interrupted.
    pub async fn merge(&self, call: &CallId, into: &CallId) -> Outcome {
        let view = self.describe(call).await?;
        let begun = view.controller.as_ref().filter(|merge| merge.call == *into);
        let token = begun.map_or_else(|| RandomState::new().hash_one(call), |it| it.token);
        let merged = self.try_merge((call, &view), into, token).await;
        if merged.is_err() && begun.is_none() {
            // If this fails too, the call shows as merged, and can be split later.
            let _ = self.unmerge(call, into, token).await;
        }
        merged.map_err(|error| match error {
            ControlError::NoSuchCall => ControlError::Invalid("into".into(), error.to_string()),
            error => error,
        })?;
        Ok(Reply::Call(self.describe(call).await?, begun.is_none()))
    }

    pub(crate) async fn describe(&self, call: &CallId) -> Result<Box<CallView>, ControlError> {
        match self.send(call, Command::Get).await? {
            Reply::Call(view, _) => Ok(view),
            _ => Err(ControlError::Crashed),
        }
    }

    async fn try_merge(
        &self,
        (call, view): (&CallId, &CallView),
        into: &CallId,
        token: u64,
    ) -> Outcome {
        let is_encrypted = view.settings.protected_media;
        if is_encrypted != self.describe(into).await?.settings.protected_media {
            let why = "the voice of only one of the calls is encrypted";
            return Err(ControlError::Conflict(why.into()));
        }
        self.check_codecs(call, into, is_encrypted).await?;
        let prepare = Command::PrepareMerge(Merge { call: into.clone(), token });
        let Reply::Prepared(endpoints, talkers) = self.execute(call, prepare).await? else {
            return Err(ControlError::Crashed);
        };
        // The merged call has already capped each of its users, and says which can queue or share.
        let mut profile = Profile::new(call.as_str());
        (profile.role, profile.max_priority) = (Role::Constituent, Some(u8::MAX));
        (profile.queueing, profile.multi_talker) = (true, true);
        let mut transport = Transport::default();
        (transport.floor, transport.media) = (Some(endpoints.floor), Some(endpoints.media));
        transport.merge = Some(Merge { call: call.clone(), token });
        let join = Command::Join(call.clone().into(), Join { profile, transport, talkers }.into());
        let local = match self.join_with_urgency(into, join, view.urgency).await? {
            Reply::Participant(view, _) => view.local,
            _ => None,
        };
        self.execute(call, Command::FinishMerge(local.ok_or(ControlError::Crashed)?)).await
    }

    /// An emergency goes on in the controlling call, which must know of it before it weighs the
    /// talkers that `join` brings.
    async fn join_with_urgency(&self, into: &CallId, join: Command, urgency: Urgency) -> Outcome {
        let before = self.describe(into).await?;
        // A call that is itself merged refuses the join.
        let raises = urgency > before.urgency && before.controller.is_none();
        if raises {
            self.execute(into, Command::SetUrgency(urgency, None)).await?;
        }
        let joined = self.execute(into, join).await;
        if raises && joined.is_err() {
            let _ = self.execute(into, Command::SetUrgency(before.urgency, None)).await;
        }
        joined
    }

    /// Gives `call` control of its floor back, if it is merged.
    pub async fn split(&self, call: &CallId) -> Outcome {
        if let Some(merge) = self.describe(call).await?.controller {
            self.unmerge(call, &merge.call, merge.token).await?;
        }
        self.execute(call, Command::Get).await
    }

    /// The merged end goes first, or it would pass on the Floor Idle that its own leaving causes.
    async fn unmerge(&self, call: &CallId, controlling: &CallId, token: u64) -> Outcome {
        self.execute(call, Command::Unmerge(token)).await?;
        match self.execute(controlling, Command::Unmerge(token)).await {
            Err(ControlError::NoSuchCall) => Ok(Reply::Done),
            outcome => outcome,
        }
    }
}
