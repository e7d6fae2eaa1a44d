//! Inviting a prearranged group's members to a call that was started through another front.

use std::rc::Rc;
use std::sync::Arc;

use mcptt_service::{Ring, call_of};

use super::invitation::Round;
use super::inviting::Invitations;
use crate::calls::leg::CallTerms;
use crate::calls::{Calls, codecs};

/// Invites the other members of a group to the call that its caller is alone in.
pub(crate) async fn invite_members(calls: Rc<Calls>, ring: Arc<Ring>) -> Option<()> {
    let (call, group) =
        (call_of(&ring.group)?, calls.service.directory.group(&ring.group).await.ok()??);
    let view = calls.service.control.get(&call).await.ok()?;
    let usual = codecs::usual(&calls, &call, &view).await.map(|usual| usual.format);
    let has_codec = usual.is_some();
    let format = usual.unwrap_or_else(|| codecs::all_formats(&calls).swap_remove(0));
    let terms = CallTerms::new(Some(&group), &view, format);

    let invitations = Invitations::reserve(&calls, &call, true)?;
    let invitees = calls.service.invitees(&group, &ring.caller);
    let round = Round {
        invitations: Rc::clone(&invitations),
        group: Some(Arc::clone(&group)),
        caller: Some(ring.caller.clone()),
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
