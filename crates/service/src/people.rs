//! Who someone is.

use std::sync::Arc;

use mcptt_directory::User;
use mcptt_documents::Identity;
use mcptt_proto::ParticipantId;

use crate::{Credential, Proof, Refusal, Service};

/// How much of an MCPTT ID goes into a participant's ID.
const MAX_NAME_BYTES: usize = 100;

/// Someone whose identity is known.
#[derive(Clone)]
pub struct Person {
    /// Its MCPTT ID.
    pub id: Identity,
    /// Its entry in the directory, if it has one.
    pub user: Option<Arc<User>>,
    /// What has admitted it.
    pub credential: Credential,
}

impl Person {
    /// Whether it is a participating function, which is believed about the users that it speaks for.
    pub fn is_function(&self) -> bool {
        self.user.as_ref().is_some_and(|user| user.function)
    }

    /// The URI at which a core knows it.
    pub fn public_uri(&self) -> String {
        self.user.as_ref().and_then(|user| user.public.as_ref()).unwrap_or(&self.id).to_uri()
    }

    /// The ID of a participant of `user`'s. Those of one user are listed together, whatever their fronts.
    pub fn participant_id(user: &Identity, suffix: &str) -> ParticipantId {
        let name = &user.as_str()[..user.as_str().floor_char_boundary(MAX_NAME_BYTES)];
        format!("{name}~{suffix}").parse().expect("it is short, and has no control characters")
    }
}

impl Service {
    /// The user with this MCPTT ID or public identity, as someone else has named it.
    pub fn person(&self, id: Identity) -> Person {
        let person = self.person_with(id, Credential::new(Proof::Vouched, 0));
        Person { credential: self.admit(&person.id, Proof::Vouched), ..person }
    }

    /// One who has just given the password of `user`.
    pub fn logged_in(&self, user: Arc<User>) -> Person {
        let credential = self.admit(&user.id, Proof::password_of(&user));
        Person { id: user.id.clone(), credential, user: Some(user) }
    }

    /// Whom the identity provider has called `name`, in a token that it `issued` at this time in
    /// milliseconds. An MCPTT ID needs no entry in the directory.
    pub async fn named_by_provider(
        &self,
        name: &str,
        issued: Option<u64>,
    ) -> Result<Person, Refusal> {
        let (directory, id) = (&self.directory, name.parse::<Identity>().ok());
        let known =
            || id.as_ref().and_then(|id| directory.user(id)).or_else(|| directory.signed_on(name));
        if known().is_none() {
            directory.catch_up().await?;
        }
        let stranger = id
            .clone()
            .filter(|id| directory.removed_as(id).is_none() && directory.logins(name).is_empty());
        let mut person = self.person(
            known()
                .map(|it| it.id.clone())
                .or(stranger)
                .ok_or_else(|| Refusal::NoSuchUser(name.into()))?,
        );
        person.credential.since = issued.unwrap_or(person.credential.since);
        self.check_credential(&person.id, &person.credential).map(|()| person)
    }

    /// The same, for a session that was stored without its credential. It ends with the present password.
    pub fn person_by_password(&self, id: Identity) -> Person {
        self.directory.user(&id).map_or_else(|| self.person(id), |user| self.logged_in(user))
    }

    /// The same, as it was admitted.
    pub fn person_with(&self, id: Identity, credential: Credential) -> Person {
        let user = self.directory.user(&id);
        Person { id: user.as_ref().map_or(id, |user| user.id.clone()), user, credential }
    }

    /// The user that a request is about: the one that is `named`, if its `sender` may act for that.
    pub fn acting_for(&self, sender: Person, named: Option<&Identity>) -> Result<Person, Refusal> {
        match named.map(|id| self.person(id.clone())).filter(|named| named.id != sender.id) {
            Some(named) => sender.is_function().then_some(named).ok_or(Refusal::NotItself),
            None => Ok(sender),
        }
    }
}
