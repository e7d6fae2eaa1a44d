//! Inviting a member who affiliates to a prearranged group while its call is running.

use std::rc::Rc;

use mcptt_documents::Identity;
use mcptt_floor::{CallKind, GeneralState};
use mcptt_proto::CallId;
use tracing::debug;

use crate::authentication::Caller;
use crate::calls::{Calls, codecs, legs};
use crate::calls::leg::Record;
use crate::commands::call_of;
use super::invitation::Round;
use super::inviting::Invitations;

/// How many of a call's dialogs are searched for its initiator.
const SEARCHED: usize = 500;

/// Invites `member`, if `group` has a call that it should be in and is not.
pub(crate) async fn invite_late(calls: Rc<Calls>, member: Caller, group: Identity) {
    let Some(round) = prepare(&calls, &member, &group).await else { return };
    let invitations = &round.invitations;
    let outcome = tokio::select! {
        outcome = round.invite(&member) => outcome,
        () = invitations.watch() => return,
    };
    debug!(call = %invitations.call, user = %member.id, ?outcome, "invited on affiliating");
    invitations.count_in_metrics(&outcome);
}

async fn prepare(calls: &Rc<Calls>, member: &Caller, group: &Identity) -> Option<Round> {
    let (call, group) = (call_of(group)?, calls.directory.known_group(group)?);
    if group.settings.kind != CallKind::Prearranged || !group.members.get(&member.id)?.may_join {
        return None;
    }
    let view = calls.commands.get(&call).await.ok()?;
    if view.state == GeneralState::Releasing || is_in_call(calls, &call, &member.id).await {
        return None;
    }
    let dialogs = calls.commands.dialogs(&call, None, SEARCHED).await.ok()?;
    let (first, negotiated) = dialogs.iter().min_by_key(|(it, _)| !it.member.profile.initiator)?;
    let (record, profile) = (Record::in_annex(negotiated)?, &first.member.profile);
    let usual = codecs::usual(calls, &call).await.ok()?;

    let invitations = calls.invitations(&call).or_else(|| {
        let own = Invitations::reserve(calls, &call, false)?;
        own.urgency.set(view.urgency);
        own.count_answer();
        Some(own)
    })?;
    let is_rung = invitations.rung.borrow().contains(&member.id);
    (!is_rung).then(|| Round {
        invitations,
        group: Some(group),
        caller: (profile.initiator && !profile.privacy).then_some(record.device.0),
        is_secure: record.sdp.audio().map_or(record.terms.protected, |audio| audio.secure),
        view,
        has_codec: usual.is_some(),
        terms: usual.and_then(|usual| usual.terms).unwrap_or(record.terms),
        answer_mode: None,
    })
}

/// Through any gateway.
async fn is_in_call(calls: &Calls, call: &CallId, user: &Identity) -> bool {
    let next = calls.commands.participants(call, Some(legs::before_legs_of(user)), 1).await;
    next.is_ok_and(|page| page.iter().any(|it| it.member.profile.mcptt_id == user.as_str()))
}
