//! Telling legs of what has changed: in their calls, and in their users' rights and affiliations.
//!
//! An event can be late, and be about an earlier call of the same name. So it only nudges the legs,
//! which ask how things stand before they act.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_documents::Identity;
use mcptt_floor::{Change, EndReason, Urgency};
use mcptt_proto::control::{Event, EventKind};
use tokio::sync::broadcast::Receiver;
use tokio::task::spawn_local;
use tokio::time::sleep;

use crate::commands::call_of;
use super::{Calls, Restorer, modes};

/// Every leg is looked at, so changes to the directory that come together are handled together.
const REST: Duration = Duration::from_millis(200);

pub(crate) struct Watcher {
    pub(crate) calls: Rc<Calls>,
    pub(crate) restorer: Rc<Restorer>,
}

impl Watcher {
    pub(crate) async fn run(self, events: Receiver<Arc<Event>>) {
        tokio::join!(
            self.follow_events(events),
            self.follow_directory(),
            self.follow_affiliations()
        );
    }

    async fn follow_events(&self, mut events: Receiver<Arc<Event>>) {
        loop {
            match crate::next_unless_missed(&mut events).await {
                Some(event) => self.handle_event(&event),
                None => self.calls.catch_up(),
            }
        }
    }

    async fn follow_directory(&self) {
        let mut changes = self.calls.directory.changes();
        while changes.changed().await.is_ok() {
            self.review_all();
            sleep(REST).await;
        }
    }

    async fn follow_affiliations(&self) {
        let mut changes = self.calls.fleet.affiliations.0.changes();
        loop {
            match crate::next_unless_missed(&mut changes).await {
                Some(change) => self.review_legs_of(&change.record().user),
                None => self.review_all(),
            }
        }
    }

    fn review_all(&self) {
        self.calls.legs.borrow().legs().for_each(|leg| leg.review.notify_one());
    }

    fn review_legs_of(&self, user: &Identity) {
        for call in self.calls.directory.groups_of(user).iter().filter_map(|it| call_of(&it.id)) {
            self.calls.legs.borrow().of_user(&call, user).for_each(|leg| leg.review.notify_one());
        }
    }

    fn handle_event(&self, Event { call, party, what }: &Event) {
        let calls = &self.calls;
        let legs = calls.legs.borrow();
        let leg = party.as_ref().and_then(|(id, _)| legs.leg(call, id));
        let end_if_deserted = || {
            if let Some(quorum) = legs.in_call(call).next().map(|leg| leg.terms.quorum) {
                let (calls, call) = (Rc::clone(calls), call.clone());
                spawn_local(async move { calls.end_if_deserted(&call, quorum).await });
            }
        };
        match (what, leg) {
            // It is leaving of its own accord, and sees to the rest.
            (EventKind::Left, Some(leg)) if leg.requests.is_closed() => {}
            (EventKind::Left, leg) => {
                leg.inspect(|leg| leg.nudge.notify_one());
                end_if_deserted();
            }
            (EventKind::Joined, None) => {
                party.iter().for_each(|(id, _)| modes::follow(calls, call, id))
            }
            (EventKind::Moved(..), Some(leg)) => leg.nudge.notify_one(),
            (EventKind::Moved(gateway, _), None) if *gateway == calls.config.gateway => {
                self.restorer.look_at(call);
            }
            (EventKind::Floor(Change::Merged), _) => modes::share(calls, call),
            (EventKind::Ended, _) => calls.nudge_legs(call, None),
            (EventKind::Floor(Change::Urgency(urgency)), _) => {
                calls.nudge_legs(call, Some(*urgency));
                calls.invitations(call).inspect(|it| it.urgency.set(*urgency));
                if *urgency == Urgency::Normal {
                    end_if_deserted();
                }
            }
            // Only its initiator ever has the floor of a broadcast, which ends when it is done.
            (EventKind::Floor(Change::Released(why)), Some(leg))
                if leg.terms.broadcast && *why != EndReason::CallEnded =>
            {
                let (calls, call) = (Rc::clone(calls), call.clone());
                spawn_local(async move { calls.commands.end_without(&call, usize::MAX).await });
            }
            _ => {}
        }
        if matches!(what, EventKind::Joined | EventKind::Ended) {
            calls.invitations(call).inspect(|it| it.nudge.notify_one());
        }
    }
}
