//! Finding, starting and joining calls, and ringing their members. A call's actor ends it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, stream};
use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Record};
use mcptt_directory::User;
use mcptt_documents::{Group, Identity};
use mcptt_floor::{CallKind, Settings, Urgency};
use mcptt_proto::control::{
    CallView, Command, ControlError, Declaration, Join, Lifetime, NewCall, ParticipantView,
};
use mcptt_proto::{CallId, ParticipantId, ProcessId};
use serde::{Deserialize, Serialize};

use crate::{LISTENER_JOIN_TIME, Person, Refusal, Rights, Service, Succession, random};

/// A front that rings says when it is done. The call waits this much longer, in case that has died.
const RING_MARGIN: Duration = Duration::from_secs(5);
/// A call that no front has begun to ring by then is not rung at all.
const RING_REQUEST_TIME: Duration = Duration::from_secs(5);

/// Whom someone has dialled.
#[expect(missing_docs, reason = "the types say it")]
pub enum Target {
    Group(Arc<Group>),
    User(Person),
}

/// A group's members are to be rung, for a caller whose own front cannot. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ring {
    /// Whose call it is.
    pub group: Identity,
    /// Who has started it.
    pub caller: Identity,
    gateway: ProcessId,
    /// Tells it from the same caller's call before.
    serial: u64,
}

impl Record for Ring {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Rings;
    const LIMIT: usize = 20_000;
    const IS_URGENT: bool = true;

    fn key(&self) -> String {
        self.group.to_string()
    }
}

/// A group's call has the group's ID, if that is short enough for a group to have it.
pub fn call_of(group: &Identity) -> Option<CallId> {
    group.as_str().parse().ok()
}

/// A new ID for a private call. It names the domains of both users, whose agencies then see it.
pub fn private_call(caller: &Identity, callee: &Identity) -> CallId {
    let bare = format!("private-{}", &random()[..16]).parse().expect("it is short");
    let domains =
        BTreeSet::from([caller.host(), callee.host()]).into_iter().filter(|it| !it.is_empty());
    // One that does not fit is left out.
    domains.fold(bare, |id, domain| format!("{id}@{domain}").parse().unwrap_or(id))
}

impl Service {
    /// The group or user that `caller` means by the first of `ids` that is one. Only failing that is it
    /// meant by its `bare` name: a group of the caller's own or of its domain, or else a login.
    pub async fn dialled(
        &self,
        caller: &Person,
        ids: &[Identity],
        bare: Option<&str>,
        groups_only: bool,
    ) -> Result<Target, Refusal> {
        let directory = &self.directory;
        let group = || ids.iter().find_map(|id| directory.known_group(id)).map(Target::Group);
        if group().is_none() {
            directory
                .catch_up()
                .await
                .or_else(|error| self.is_any_user(ids).then_some(()).ok_or(error))?;
        }
        let user = |user: Option<Arc<User>>| {
            Some(Target::User(self.person(user.filter(|_| !groups_only)?.id.clone())))
        };
        let by_name = || {
            let mut named = directory.groups_named(bare?);
            let nearness = |it: &Arc<Group>| {
                (it.members.contains_key(&caller.id), it.id.host() == caller.id.host())
            };
            let nearest = named.iter().map(nearness).max().filter(|it| *it != (false, false))?;
            named.retain(|group| nearness(group) == nearest);
            <[_; 1]>::try_from(named).ok().map(|[group]| Target::Group(group))
        };
        let exact = group().or_else(|| user(ids.iter().find_map(|id| directory.user(id))));
        exact
            .or_else(by_name)
            .or_else(|| user(directory.login(bare?, Some(caller.id.host()))))
            .ok_or(Refusal::NoSuchGroup)
    }

    fn is_any_user(&self, ids: &[Identity]) -> bool {
        ids.iter().any(|id| self.directory.user(id).is_some())
    }

    /// A call, if it exists.
    pub async fn find_call(&self, call: &CallId) -> Result<Option<Box<CallView>>, ControlError> {
        let view = match self.control.get(call).await {
            Err(ControlError::NoSuchCall) => return Ok(None),
            view => view?,
        };
        // A snapshot of format 1 does not say who started the call. Only the API gives it other settings.
        let group = || self.directory.known_group(&call.as_str().parse().ok()?);
        if view.lifetime.is_none()
            && let Some(group) = group()
            && view.settings
                == (Settings { urgency: view.settings.urgency, ..group.settings.clone() })
        {
            let lifetime = self.lifetime(Some(&group), &view.settings);
            self.control.execute(call, Command::SupplyLifetime(lifetime)).await?;
        }
        Ok(Some(view))
    }

    /// Starts a call that ends by itself. Says whether it is new, since another may just have started it.
    pub async fn start_call(
        &self,
        call: &CallId,
        rights: &Rights,
        settings: Settings,
    ) -> Result<(Box<CallView>, bool), ControlError> {
        let lifetime = self.lifetime(rights.group.as_deref(), &settings);
        self.control
            .create(
                call,
                NewCall { settings, lifetime, starter: Some(rights.person.id.to_string()) },
            )
            .await
    }

    fn lifetime(&self, group: Option<&Group>, settings: &Settings) -> Lifetime {
        let live = self.control.live_gateways().unwrap_or_default();
        let is_ringing =
            |id: &ProcessId| self.fronts.get(id.as_str()).is_some_and(|it| !it.fronts.is_empty());
        let can_ring = !self.settings.fronts.is_empty() || live.iter().any(is_ringing);
        Lifetime {
            quorum: if settings.kind == CallKind::Chat { 1 } else { 2 },
            ring_time: if can_ring {
                self.settings.ring_time + RING_MARGIN
            } else {
                LISTENER_JOIN_TIME
            },
            max_duration: group.and_then(|group| group.max_duration),
        }
    }

    /// Adds a participant, within its group's limit. That has room for those that it `replaces`, and
    /// does not hold for one who comes with an `urgency`, since the call has yet to be given that.
    pub async fn join(
        &self,
        call: &CallId,
        rights: &Rights,
        join: Join,
        (replaces, urgency): (usize, Urgency),
    ) -> Result<Box<ParticipantView>, ControlError> {
        let limit = rights.group.as_ref().and_then(|group| group.max_participants);
        let limit = limit.filter(|_| urgency == Urgency::Normal).map(|limit| limit + replaces);
        self.control.join(call, Join { limit, ..join }).await
    }

    /// Gives a call the `urgency` that `user` has declared, whose right to that has been checked.
    pub async fn declare(
        &self,
        call: &CallId,
        user: &Identity,
        urgency: Urgency,
        requester: Option<ParticipantId>,
    ) -> Result<(), ControlError> {
        let declaration = Declaration { urgency, by: Some(user.to_string()), requester };
        self.control.execute(call, Command::SetUrgency(declaration)).await.map(drop)
    }

    /// Ends the emergency of `user`. The call stays one while another user's goes on.
    pub async fn withdraw_emergency(
        &self,
        call: &CallId,
        user: &Identity,
    ) -> Result<(), ControlError> {
        match self.control.execute(call, Command::WithdrawEmergency(user.to_string())).await {
            Err(ControlError::NoSuchCall) => Ok(()),
            outcome => outcome.map(drop),
        }
    }

    /// Whom the `caller` of a group has rung, and whether each is required. Only those of them who are
    /// affiliated are reached.
    pub fn invitees(&self, group: &Group, caller: &Identity) -> Vec<(Person, bool)> {
        let others = group.members.iter().filter(|(id, it)| *id != caller && it.may_join);
        others.map(|(id, member)| (self.person(id.clone()), member.required)).collect()
    }

    /// Has the fronts that can ring do so, on whichever gateway they are.
    pub fn ring(&self, group: &Identity, caller: &Identity) {
        let gateway = self.settings.gateway.id.clone();
        let ring = Ring {
            group: group.clone(),
            caller: caller.clone(),
            gateway,
            serial: fastrand::u64(..),
        };
        // There is room for every group.
        let _ = self.rings.put(ring, RING_REQUEST_TIME);
    }

    /// The calls whose members this gateway's `front` is to ring, from now on.
    pub fn rings(self: &Arc<Self>, front: &'static str) -> impl Stream<Item = Arc<Ring>> + use<> {
        let state = (self.rings.changes(), Succession::new(self, Some(front)));
        stream::unfold(state, async |(mut changes, mut succession)| {
            loop {
                let ring = changes.recv().await.ok().and_then(|change| change.after);
                if let Some(ring) = ring.filter(|it| succession.look().is_ours(Some(&it.gateway))) {
                    return Some((ring, (changes, succession)));
                }
            }
        })
    }

    /// A call that was created through the API is ended through it too.
    pub(crate) async fn end_call_of(self: Arc<Self>, group: Identity) {
        if let Some(call) = call_of(&group)
            && let Ok(view) = self.control.get(&call).await
            && view.lifetime.is_some_and(|it| it.quorum > 0)
        {
            // If this fails, its devices still leave it one by one.
            let _ = self.control.execute(&call, Command::Delete).await;
        }
    }
}
