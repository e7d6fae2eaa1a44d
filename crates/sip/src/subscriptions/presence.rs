//! The `presence` package: the groups that a user's clients are affiliated to.

use std::sync::Arc;

use mcptt_documents::{Identity, Info, Presence};
use mcptt_service::{MAX_AFFILIATIONS, Person, Service};

use super::notifier::{Body, NoState, Package};
use super::record::{Resource, Subscription};
use crate::contents::Parts;
use crate::refusal::Refusal;

pub(super) struct Affiliations {
    pub(super) service: Arc<Service>,
}

#[derive(PartialEq)]
pub(super) struct State {
    document: Presence,
    /// The entity tag of the latest PUBLISH. Each is answered with a NOTIFY, though it may change nothing.
    tag: Option<String>,
}

impl Affiliations {
    pub(super) fn accept(
        &self,
        parts: &Parts<'_>,
        info: &Info,
        caller: Person,
    ) -> Result<(Person, Resource), Refusal> {
        let user = self.service.acting_for(caller, info.request_uri.as_ref())?;
        let as_written = parts.read(Info::CONTENT_TYPE, Info::request_uri_as_written)?.flatten();
        let entity = as_written.unwrap_or_else(|| user.id.to_uri());
        Ok((user, Resource::Affiliations { entity, client: info.client_id.clone() }))
    }

    /// What holds for a user who has never published, under the ID that its client most likely has.
    fn by_default(
        &self,
        user: &Identity,
        client: Option<String>,
        groups: &[Identity],
    ) -> (String, Vec<Identity>) {
        let authorised = || Some(self.service.authorisations.of(user).pop()?.client.clone());
        let client = client.or_else(authorised).filter(|id| !id.is_empty());
        (
            client.unwrap_or_else(|| user.to_uri()),
            groups.iter().take(MAX_AFFILIATIONS).cloned().collect(),
        )
    }
}

impl Package for Affiliations {
    type State = State;

    async fn state(&self, subscription: &Subscription) -> Result<State, NoState> {
        let (Resource::Affiliations { entity, client }, user) =
            (&subscription.resource, &subscription.user)
        else {
            return Err(NoState::Ended("noresource"));
        };
        self.service.affiliations.ready().await.map_err(|_| NoState::Unavailable)?;
        let own =
            self.service.directory.groups_of(user).into_iter().filter(|group| !group.disabled);
        let own: Vec<_> = own.map(|group| group.id.clone()).collect();
        let published = self.service.affiliations.of(user);
        let mut clients =
            Vec::from_iter(published.iter().filter(|it| !it.client.is_empty()).map(|it| {
                (
                    it.client.clone(),
                    own.iter().filter(|id| it.groups.contains(id)).cloned().collect(),
                )
            }));
        if published.is_empty() {
            clients.push(self.by_default(user, client.clone(), &own));
        }
        // Some clients read only the first, and the latest to publish is the one that waits.
        clients.reverse();
        let publication = published.last().and_then(|it| it.publication.clone());
        Ok(State {
            document: Presence {
                entity: entity.clone(),
                clients,
                publication,
                is_about_aliases: false,
            },
            tag: published.last().and_then(|it| it.tag.clone()),
        })
    }

    fn body(&self, _: &Subscription, state: &State, before: Option<&State>, _: u32) -> Body {
        let mut document = state.document.clone();
        let is_old = |it: &State| {
            it.tag == state.tag && it.document.publication == state.document.publication
        };
        if before.is_none_or(is_old) {
            document.publication = None;
        }
        vec![(Presence::CONTENT_TYPE, document.to_xml(Some("affiliated")))]
    }
}
