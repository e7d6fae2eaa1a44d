//! Inviting a member who affiliates to a prearranged group while its call is running.

use std::rc::Rc;

use mcptt_documents::Identity;
use mcptt_floor::GeneralState;
use mcptt_proto::CallId;
use mcptt_service::{Person, call_of};
use tracing::debug;

use super::invitation::Round;
use super::inviting::Invitations;
use crate::calls::Calls;
use crate::calls::leg::Record;

/// How many of a call's dialogs are searched for its initiator.
const SEARCHED: usize = 500;

/// Invites `member`, if `group` has a call that it should be in and is not.
pub(crate) async fn invite_late(calls: Rc<Calls>, member: Person, group: Identity) {
    let Some(round) = prepare(&calls, &member, &group).await else { return };
    let invitations = &round.invitations;
    let outcome = tokio::select! {
        outcome = round.invite(&member) => outcome,
        () = invitations.watch() => return,
    };
    debug!(call = %invitations.call, user = %member.id, ?outcome, "invited on affiliating");
    invitations.count_in_metrics(&outcome);
}

async fn prepare(calls: &Rc<Calls>, member: &Person, group: &Identity) -> Option<Round> {
    let (call, rights) =
        (call_of(group)?, calls.service.rights(member, Some(group.as_str())).ok()?);
    let group = rights.group.clone().filter(|_| rights.invites() && rights.may_join)?;
    let view = calls.service.control.get(&call).await.ok()?;
    if view.state == GeneralState::Releasing || is_in_call(calls, &call, &member.id).await {
        return None;
    }
    let dialogs = calls.service.control.dialogs(&call, None, SEARCHED).await.ok()?;
    let first = dialogs.iter().min_by_key(|(it, _)| !it.member.profile.initiator);
    let first = first.and_then(|(view, it)| Some((&view.member.profile, Record::read(it)?.0)));
    // The API chooses who is in the calls that it has created, until a member calls in.
    if first.is_none() && view.lifetime.is_none_or(|it| it.quorum == 0) {
        return None;
    }
    let is_secure = first.as_ref().and_then(|(_, record)| Some(record.sdp.audio()?.secure));
    let caller = first.filter(|(it, _)| it.initiator && !it.privacy).map(|(_, it)| it.device.0);
    let invitations = calls.invitations(&call).or_else(|| {
        let own = Invitations::reserve(calls, &call, false)?;
        own.urgency.set(view.urgency);
        own.count_answer();
        Some(own)
    })?;
    let round = Round::of_running(invitations, group, view).await;
    let is_rung = round.invitations.rung.borrow().contains(&member.id);
    (!is_rung).then(|| Round { caller, is_secure: is_secure.unwrap_or(round.is_secure), ..round })
}

/// Through any gateway.
async fn is_in_call(calls: &Calls, call: &CallId, user: &Identity) -> bool {
    let next =
        calls.service.control.participants(call, Some(Person::participant_id(user, "")), 1).await;
    next.is_ok_and(|page| page.iter().any(|it| it.member.profile.mcptt_id == user.as_str()))
}
