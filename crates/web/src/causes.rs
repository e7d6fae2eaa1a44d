//! Turning calls' events, and changes to people and alerts, into prompts.

use std::sync::Arc;

use mcptt_directory::Concern;
use mcptt_documents::Group;
use mcptt_floor::Change;
use mcptt_proto::control::{Event, EventKind};
use mcptt_service::{Alert, call_of};
use tokio::sync::broadcast::error::RecvError;

use crate::Radios;
use crate::prompts::Topic;

/// Nothing is read while no radio is open. Otherwise each grant would wake this thread.
pub(crate) async fn follow(radios: Arc<Radios>) {
    loop {
        radios.prompts.until_wanted(true).await;
        tokio::select! {
            () = radios.prompts.until_wanted(false) => {}
            () = radios.follow_causes() => return,
        }
    }
}

impl Radios {
    /// Returns when the gateway stops.
    async fn follow_causes(&self) {
        let Self { service, prompts, .. } = self;
        let (mut events, mut concerns) = (service.control.events(), service.directory.concerns());
        let (mut alerts, mut affiliations) =
            (service.alerts.changes(), service.affiliations.changes());
        let mut listeners = service.listeners.changes();
        // The first radio has looked before all these were followed.
        prompts.prompt_every(|it| !matches!(it, Topic::Removal(..)));
        let prompt_users =
            || prompts.prompt_every(|it| matches!(it, Topic::User(_) | Topic::OwnAlert(_)));

        // Apart from the rest, since waiting for a concern is not safe to cancel.
        let directory = async {
            loop {
                self.handle_concern(concerns.next().await);
            }
        };
        // Each radio also looks at its call and its listener from time to time.
        let rest = async {
            loop {
                tokio::select! {
                    event = events.recv() => match event {
                        Ok(event) => self.handle_event(&event),
                        Err(RecvError::Lagged(_)) => {}
                        Err(RecvError::Closed) => return,
                    },
                    change = alerts.recv() => match change {
                        Ok(change) => self.handle_alert(change.record()),
                        Err(_) => prompt_users(),
                    },
                    change = affiliations.recv() => match change {
                        Ok(change) => prompts.prompt(&Topic::User(change.record().user.clone())),
                        Err(_) => prompt_users(),
                    },
                    change = listeners.recv() => {
                        if let Some(former) = change.ok().and_then(|it| it.before) {
                            prompts.prompt(&Topic::Participant(former.call.clone(), former.participant.clone()));
                        }
                    }
                }
            }
        };
        tokio::select! {
            () = directory => {}
            () = rest => {}
        }
    }

    /// The rest a radio learns from floor messages.
    fn handle_event(&self, Event { call, party, what }: &Event) {
        let (prompts, call) = (&self.prompts, || call.clone());
        match (what, party) {
            (EventKind::Ended | EventKind::Floor(Change::Urgency(_)), _) => {
                prompts.prompt(&Topic::Call(call()))
            }
            (EventKind::Joined, _) => prompts.prompt_once(&Topic::Arrival(call()), usize::MAX),
            (EventKind::Left, Some((id, _))) => {
                prompts.prompt(&Topic::Removal(call(), id.clone()));
                prompts.prompt_once(&Topic::Room(call()), 1);
            }
            (EventKind::Moved(..), Some((id, _))) => {
                prompts.prompt(&Topic::Participant(call(), id.clone()))
            }
            _ => {}
        }
    }

    fn handle_concern(&self, concern: Concern) {
        match concern {
            Concern::User(user) => self.prompts.prompt(&Topic::User(user)),
            Concern::Tokens => self.prompts.prompt(&Topic::Tokens),
            Concern::Everything => self.prompts.prompt_every(|it| matches!(it, Topic::User(_))),
            Concern::Group(versions) => {
                let id = &versions[0].id;
                call_of(id).into_iter().for_each(|call| self.prompts.prompt(&Topic::Group(call)));
                if !self.service.alerts.standing_in(id).is_empty() {
                    versions.iter().for_each(|group| self.prompt_members(group));
                }
            }
        }
    }

    fn handle_alert(&self, alert: &Alert) {
        self.prompts.prompt(&Topic::OwnAlert(alert.user.clone()));
        self.service
            .directory
            .known_group(&alert.group)
            .inspect(|group| self.prompt_members(group));
    }

    fn prompt_members(&self, group: &Group) {
        group.members.keys().for_each(|member| self.prompts.prompt(&Topic::User(member.clone())));
    }
}
