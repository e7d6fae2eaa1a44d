//! Telling legs of what has changed: in their calls, and in their users' rights and affiliations.
//!
//! An event can be late, and be about an earlier call of the same name. So it only nudges the legs,
//! which ask how things stand before they act.

use std::rc::Rc;
use std::sync::Arc;

use mcptt_directory::Concern;
use mcptt_documents::Identity;
use mcptt_floor::Change;
use mcptt_proto::control::{Event, EventKind};
use mcptt_service::call_of;
use tokio::sync::broadcast::Receiver;

use super::{Calls, Restorer};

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
        let mut concerns = self.calls.service.directory.concerns();
        loop {
            match concerns.next().await {
                Concern::User(user) => self.review_legs_of(&user),
                Concern::Group(versions) => {
                    if let Some(call) = call_of(&versions[0].id) {
                        self.calls
                            .legs
                            .borrow()
                            .in_call(&call)
                            .for_each(|leg| leg.review.notify_one());
                    }
                }
                Concern::Tokens => {}
                Concern::Everything => self.review_all(),
            }
        }
    }

    async fn follow_affiliations(&self) {
        let mut changes = self.calls.service.affiliations.changes();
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
        self.calls.legs.borrow().of_user(user).for_each(|leg| leg.review.notify_one());
    }

    fn handle_event(&self, Event { call, party, what }: &Event) {
        let calls = &self.calls;
        let legs = calls.legs.borrow();
        let leg = party.as_ref().and_then(|(id, _)| legs.leg(call, id));
        match (what, leg) {
            (EventKind::Left | EventKind::Moved(..), Some(leg)) => leg.nudge.notify_one(),
            (EventKind::Moved(gateway, _), None)
                if *gateway == calls.service.settings.gateway.id =>
            {
                self.restorer.look_at(call);
            }
            (EventKind::Narrowed | EventKind::Floor(Change::Merged), _) => calls.follow_modes(call),
            (EventKind::Ended, _) => calls.nudge_legs(call, None),
            (EventKind::Floor(Change::Urgency(urgency)), _) => {
                calls.nudge_legs(call, Some(*urgency));
                calls.invitations(call).inspect(|it| it.urgency.set(*urgency));
            }
            _ => {}
        }
        if matches!(what, EventKind::Joined | EventKind::Ended) {
            calls.invitations(call).inspect(|it| it.nudge.notify_one());
        }
    }
}
