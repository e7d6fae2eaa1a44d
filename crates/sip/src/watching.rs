//! Following what happens in calls.
//!
//! An event can be late, and be about an earlier call of the same name. So it only nudges the legs,
//! which ask how things stand before they act.

use std::rc::Rc;
use std::sync::Arc;

use mcptt_cluster::CallId;
use mcptt_cluster::control::{Command, Event, Happening};
use mcptt_floor::Change;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::task::spawn_local;

use crate::front::Front;

impl Front {
    pub(crate) async fn follow_events(self: Rc<Self>, mut events: Receiver<Arc<Event>>) {
        loop {
            match events.recv().await {
                Ok(event) => self.handle_event(&event),
                Err(RecvError::Lagged(_)) => self.nudge_all(),
                Err(RecvError::Closed) => return,
            }
        }
    }

    pub(crate) fn nudge_all(&self) {
        self.roster.borrow().all().for_each(|leg| leg.nudge.notify_one());
    }

    fn handle_event(self: &Rc<Self>, Event { call, party, what }: &Event) {
        let roster = self.roster.borrow();
        let leg = party.as_ref().and_then(|(id, _)| roster.leg(call, id));
        let occasion = || roster.in_call(call).next().map(|leg| &leg.occasion);
        match (what, leg) {
            (Happening::Left | Happening::Moved(..), Some(leg)) => leg.nudge.notify_one(),
            (Happening::Left, None) => self.end_below(call, occasion().map_or(0, |it| it.quorum)),
            (Happening::Ended, _) => roster.in_call(call).for_each(|leg| leg.nudge.notify_one()),
            (Happening::Floor(Change::Urgency(urgency)), _) => {
                roster.in_call(call).for_each(|leg| {
                    leg.urgency.set(*urgency);
                    leg.nudge.notify_one();
                })
            }
            // Only its initiator ever has the floor of a broadcast, which ends when it is done.
            (Happening::Floor(Change::Released(_)), Some(leg)) if leg.occasion.broadcast => {
                self.end_below(call, usize::MAX);
            }
            _ => {}
        }
        if matches!(what, Happening::Joined | Happening::Ended)
            && let Some(invitations) = self.inviting.borrow().get(call).and_then(|it| it.upgrade())
        {
            invitations.nudge.notify_one();
        }
    }

    fn end_below(self: &Rc<Self>, call: &CallId, quorum: usize) {
        let (front, call) = (Rc::clone(self), call.clone());
        spawn_local(async move { front.end_without(&call, quorum).await });
    }

    /// Ends a call that has fewer than `quorum` participants. If that fails, T4 or the next leave does.
    pub(crate) async fn end_without(&self, call: &CallId, quorum: usize) {
        if quorum > 0 {
            let _ = self.execute(call, Command::EndBelow(quorum)).await;
        }
    }
}
