//! Merging one call into another, and splitting it off again: each a few commands to both calls.

use std::hash::{BuildHasher, RandomState};

use mcptt_floor::{Profile, Role, Urgency};
use mcptt_proto::CallId;
use mcptt_proto::control::{
    CallView, Command, ControlError, Declaration, Join, Merge, Outcome, Reply, Transport,
};

use super::typed::answer;
use crate::CallControl;

impl CallControl {
    /// Makes `call` a non-controlling function towards `into` (6.3.4.6.3). If a step fails, those
    /// before it are undone. Repeating it completes a merge that was interrupted.
    pub async fn merge(&self, call: &CallId, into: &CallId) -> Outcome {
        let view = self.get(call).await?;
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
        Ok(Reply::Call(self.get(call).await?, begun.is_none()))
    }

    async fn try_merge(
        &self,
        (call, view): (&CallId, &CallView),
        into: &CallId,
        token: u64,
    ) -> Outcome {
        let (is_encrypted, target) = (view.settings.protected_media, self.get(into).await?);
        if is_encrypted != target.settings.protected_media {
            let why = "the voice of only one of the calls is encrypted";
            return Err(ControlError::Conflict(why.into()));
        }
        let own = self.shared_voice(call, view).await;
        self.check_voices(&own, &self.shared_voice(into, &target).await, is_encrypted)?;
        let prepare = Command::PrepareMerge(Merge { call: into.clone(), token });
        let (endpoints, talkers) =
            answer!(self.send(call, prepare).await, Reply::Prepared(at, talkers) => (at, talkers))?;
        // The merged call has already capped each of its users, and says which can queue or share.
        let mut profile = Profile::new(call.as_str());
        (profile.role, profile.max_priority) = (Role::Constituent, Some(u8::MAX));
        (profile.queueing, profile.multi_talker) = (true, true);
        let mut transport = Transport::default();
        (transport.floor, transport.media) = (Some(endpoints.floor), Some(endpoints.media));
        transport.merge = Some(Merge { call: call.clone(), token });
        let join = Join { talkers, ..Join::new(call.clone().into(), profile, transport) };
        // An emergency goes on in the controlling call, which must know of it before it weighs the
        // talkers. A call that is itself merged refuses the join.
        let raises = view.urgency >= target.urgency.max(Urgency::ImminentPeril)
            && target.controller.is_none();
        let declare = |urgency, by| {
            self.send(into, Command::SetUrgency(Declaration { urgency, by, requester: None }))
        };
        if raises {
            let declarers = view.declarers.iter().cloned().map(Some);
            for by in declarers.chain(view.declarers.is_empty().then_some(None)) {
                declare(view.urgency, by).await?;
            }
        }
        let joined = self.join(into, join).await;
        if raises && joined.is_err() && view.urgency != target.urgency {
            let _ = declare(target.urgency, None).await;
        }
        self.execute(call, Command::FinishMerge(joined?.local.ok_or(ControlError::Crashed)?)).await
    }

    /// Gives `call` control of its floor back, if it is merged.
    pub async fn split(&self, call: &CallId) -> Outcome {
        if let Some(merge) = self.get(call).await?.controller {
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
