//! Following what happens in calls.
//!
//! An event can be late, and be about an earlier call of the same name. So it only nudges the legs,
//! which ask how things stand before they act.

use std::rc::Rc;
use std::sync::Arc;

use mcptt_cluster::CallId;
use mcptt_cluster::control::{Command, Event, Happening};
use mcptt_floor::{Change, EndReason, Urgency};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::task::spawn_local;

use crate::front::Front;
use crate::setup::Invitations;

impl Front {
    pub(crate) async fn follow_events(self: Rc<Self>, mut events: Receiver<Arc<Event>>) {
        loop {
            match events.recv().await {
                Ok(event) => self.handle_event(&event),
                Err(RecvError::Lagged(_)) => self.catch_up(),
                Err(RecvError::Closed) => return,
            }
        }
    }

    /// Makes up for events that may have been lost.
    pub(crate) fn catch_up(self: &Rc<Self>) {
        for call in self.roster.borrow().calls() {
            let (front, call) = (Rc::clone(self), call.clone());
            spawn_local(async move {
                let view = front.call(&call, Command::Get).await;
                front.nudge_legs(&call, view.ok().map(|(view, _)| view.urgency));
            });
        }
    }

    fn nudge_legs(&self, call: &CallId, urgency: Option<Urgency>) {
        for leg in self.roster.borrow().in_call(call) {
            leg.urgency.set(urgency.unwrap_or(leg.urgency.get()));
            leg.nudge.notify_one();
        }
    }

    fn handle_event(self: &Rc<Self>, Event { call, party, what }: &Event) {
        let roster = self.roster.borrow();
        let leg = party.as_ref().and_then(|(id, _)| roster.leg(call, id));
        match (what, leg) {
            // It is leaving of its own accord, and sees to the rest.
            (Happening::Left, Some(leg)) if leg.requests.is_closed() => {}
            (Happening::Left, leg) => {
                leg.inspect(|leg| leg.nudge.notify_one());
                if let Some(quorum) = roster.in_call(call).next().map(|leg| leg.occasion.quorum) {
                    let (front, call) = (Rc::clone(self), call.clone());
                    spawn_local(async move { front.end_if_deserted(&call, quorum).await });
                }
            }
            (Happening::Joined, None) => {
                party.iter().for_each(|(id, _)| self.follow_modes(call, id))
            }
            (Happening::Moved(..), Some(leg)) => leg.nudge.notify_one(),
            (Happening::Moved(gateway, _), None) if *gateway == self.config.gateway => {
                self.unaudited.borrow_mut().insert(call.clone());
            }
            (Happening::Floor(Change::Merged), _) => self.share_modes(call),
            (Happening::Ended, _) => self.nudge_legs(call, None),
            (Happening::Floor(Change::Urgency(urgency)), _) => {
                self.nudge_legs(call, Some(*urgency));
                self.invitations(call).inspect(|it| it.urgency.set(*urgency));
            }
            // Only its initiator ever has the floor of a broadcast, which ends when it is done.
            (Happening::Floor(Change::Released(why)), Some(leg))
                if leg.occasion.broadcast && *why != EndReason::CallEnded =>
            {
                let (front, call) = (Rc::clone(self), call.clone());
                spawn_local(async move { front.end_without(&call, usize::MAX).await });
            }
            _ => {}
        }
        if matches!(what, Happening::Joined | Happening::Ended) {
            self.invitations(call).inspect(|it| it.nudge.notify_one());
        }
    }

    pub(crate) fn invitations(&self, call: &CallId) -> Option<Rc<Invitations>> {
        self.inviting.borrow().get(call)?.upgrade()
    }

    /// Someone has left. A call that is ringing is a newer one, or still has its chance.
    pub(crate) async fn end_if_deserted(&self, call: &CallId, quorum: usize) {
        let ringing = self.invitations(call).is_some_and(|it| it.is_ringing());
        self.end_without(call, if ringing { quorum.min(1) } else { quorum }).await;
    }

    /// Ends a call that has fewer than `quorum` participants. If that fails, T4 or the next leave does.
    pub(crate) async fn end_without(&self, call: &CallId, quorum: usize) {
        if quorum > 0 {
            let _ = self.execute(call, Command::EndBelow(quorum)).await;
        }
    }
}
