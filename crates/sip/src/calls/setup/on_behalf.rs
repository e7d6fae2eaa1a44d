//! Inviting a prearranged group's members to a call that was started through another front.

use std::rc::Rc;
use std::sync::Arc;

use mcptt_service::{Ring, call_of};

use super::invitation::Round;
use super::inviting::Invitations;
use crate::calls::Calls;

/// Invites the other members of a group to the call that its caller is alone in.
pub(crate) async fn invite_members(calls: Rc<Calls>, ring: Arc<Ring>) -> Option<()> {
    let (call, group) =
        (call_of(&ring.group)?, calls.service.directory.group(&ring.group).await.ok()??);
    let view = calls.service.control.get(&call).await.ok()?;
    let invitations = Invitations::reserve(&calls, &call, true)?;
    let invitees = calls.service.invitees(&group, &ring.caller);
    let mut round = Round::of_running(Rc::clone(&invitations), Arc::clone(&group), view).await;
    round.caller = Some(ring.caller.clone());
    // Another browser may have joined already.
    invitations.nudge.notify_one();
    invitations.ring_all(round, invitees).end_without_required(&group).await;
    Some(())
}
