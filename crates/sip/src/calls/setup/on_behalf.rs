//! Inviting a prearranged group's members to a call that was started from a browser.

use std::rc::Rc;
use std::sync::Arc;

use mcptt_documents::Identity;

use super::finding::first_terms;
use super::invitation::Round;
use super::inviting::Invitations;
use crate::calls::{Calls, codecs};
use crate::commands::call_of;

/// Invites the other members of `group` to the call that `caller` is alone in.
pub(crate) async fn invite_members(
    calls: Rc<Calls>,
    group: Identity,
    caller: Identity,
) -> Option<()> {
    let (call, group) = (call_of(&group)?, calls.directory.known_group(&group)?);
    let view = calls.commands.get(&call).await.ok()?;
    let usual = codecs::usual(&calls, &call).await.ok()?.map(|usual| usual.format);
    let has_codec = usual.is_some();
    let format = usual.unwrap_or_else(|| codecs::all_formats(&calls).swap_remove(0));
    let terms = first_terms(&calls, Some(&group), &group.settings, &view, format);

    let invitations = Invitations::reserve(&calls, &call, true)?;
    let invitees = invitations.other_members(&group, &caller);
    let round = Round {
        invitations: Rc::clone(&invitations),
        group: Some(Arc::clone(&group)),
        caller: Some(caller),
        is_secure: false,
        view,
        terms,
        has_codec,
        answer_mode: None,
    };
    // Another browser may have joined already.
    invitations.nudge.notify_one();
    invitations.ring_all(round, invitees).end_without_required(&group).await;
    Some(())
}
