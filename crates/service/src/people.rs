//! Who someone is, and on what that rests.

use std::sync::Arc;

use mcptt_cluster::store::Digest;
use mcptt_directory::{Role, User};
use mcptt_documents::Identity;
use mcptt_proto::ParticipantId;
use serde::{Deserialize, Serialize};

use crate::{Refusal, Service};

/// How much of an MCPTT ID goes into a participant's ID.
const MAX_NAME_BYTES: usize = 100;

/// What has admitted a device. All that the device has ends when this does. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Credential {
    /// The word of a trusted proxy, or of a participating function.
    Vouched,
    /// The user's password, as it was when it had this digest.
    Password(u64),
    /// The named token whose secret has this digest.
    Token(String),
    /// What the operator has set for the whole API.
    Admin,
    /// None, in the demo.
    Guest,
}

impl Credential {
    /// That of one who has just given the password of `user`.
    pub fn password_of(user: &User) -> Self {
        let fingerprint = user.password.as_ref().map(|it| it.fingerprint(user));
        fingerprint.map_or(Self::Vouched, |it| Self::Password(Digest::of(it.as_bytes()).0))
    }
}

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
    /// One who has just given the password of `user`.
    pub fn logged_in(user: Arc<User>) -> Self {
        Self { id: user.id.clone(), credential: Credential::password_of(&user), user: Some(user) }
    }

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
        self.person_with(id, Credential::Vouched)
    }

    /// The same, for a session that was stored without its credential. It ends with the present password.
    pub fn person_by_password(&self, id: Identity) -> Person {
        self.directory.user(&id).map_or_else(|| self.person(id), Person::logged_in)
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

    /// Checks that what has admitted `user` still holds.
    pub fn check_credential(
        &self,
        user: &Identity,
        credential: &Credential,
    ) -> Result<(), Refusal> {
        let has_changed = |user: Arc<User>| Credential::password_of(&user) != *credential;
        match credential {
            Credential::Token(digest) => match self.directory.token(digest) {
                Some(token) if token.role == Role::Viewer => Err(Refusal::NotADispatcher),
                token => token.map(drop).ok_or(Refusal::WrongToken),
            },
            _ if self.directory.is_removed(user) => Err(Refusal::Removed),
            Credential::Password(_) if self.directory.user(user).is_some_and(has_changed) => {
                Err(Refusal::PasswordChanged)
            }
            _ => Ok(()),
        }
    }
}
