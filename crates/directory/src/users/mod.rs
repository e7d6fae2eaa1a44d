//! Users: those of the users file, and those that came through the API.

mod fields;
pub(crate) mod file;
mod password;
pub(crate) mod past;
pub(crate) mod roster;
mod set;
mod sources;

use std::fmt;

use mcptt_documents::{Identity, MAX_TEXT_BYTES, folded};
use mcptt_wire::srtcp::MasterKey;
use serde::{Deserialize, Serialize};

pub use self::password::Password;
pub use self::past::Past;
pub(crate) use self::set::{Clash, UserSet};
pub(crate) use self::sources::Users;
use crate::{Role, Scope};

/// The most in the users file, and the most that are stored.
pub(crate) const MAX_USERS: usize = 100_000;

/// Someone who can log in, or who has rights outside groups. Part of the stored format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct User {
    /// Its MCPTT ID.
    pub id: Identity,
    /// What people call it.
    pub name: Option<String>,
    /// Its name in digest authentication.
    pub login: String,
    /// Without one, it cannot log in.
    pub password: Option<Password>,
    /// The identity that an IMS core asserts for it, and at which it is invited.
    pub public: Option<Identity>,
    /// It may make private calls.
    pub private_calls: bool,
    /// It may make emergency private calls.
    pub emergency: bool,
    /// It may make ambient listening calls.
    pub ambient_listening: bool,
    /// It is a participating function, which may name its caller.
    pub function: bool,
    /// The roles that it may act in, if they are listed.
    pub functional_aliases: Option<Vec<Identity>>,
    /// Floor messages to it keep to what a Release 13 client can read.
    pub release_13: bool,
    /// The SRTCP key of its floor messages.
    pub floor_key: Option<MasterKey>,
    /// What it may do in the console. This and what follows are stored beside the rest.
    #[serde(skip)]
    pub role: Option<Role>,
    /// The agencies that its role holds for.
    #[serde(skip)]
    pub scope: Scope,
    /// What it has had before.
    #[serde(skip)]
    pub past: Past,
}

impl User {
    /// One of whom nothing is said but its ID.
    pub fn new(id: Identity) -> Self {
        Self {
            login: id.user().to_owned(),
            id,
            name: None,
            password: None,
            public: None,
            private_calls: true,
            emergency: false,
            ambient_listening: false,
            function: false,
            functional_aliases: None,
            release_13: false,
            floor_key: None,
            role: None,
            scope: Scope::default(),
            past: Past::default(),
        }
    }

    /// The names that a SIP device can log in with: its login, and the `user@domain` forms that IMS clients
    /// use. Each is as it was written, and in lower case.
    fn logins(&self) -> Vec<String> {
        let names = [(&*self.login, &self.id), (self.id.user(), &self.id)];
        let names = names.into_iter().chain(self.public.iter().map(|it| (it.user(), it)));
        let qualified = names.filter(|(name, id)| !name.contains('@') && !id.host().is_empty());
        let qualified = qualified.map(|(name, id)| format!("{name}@{}", id.host()));
        let mut logins = Vec::new();
        for written in [self.login.clone()].into_iter().chain(qualified) {
            for login in [folded(&written), written] {
                if !logins.contains(&login) {
                    logins.push(login);
                }
            }
        }
        logins
    }

    /// Whether `typed` is its login or its ID, letter for letter, with or without a domain.
    pub(crate) fn writes_its_login(&self, typed: &str) -> bool {
        let name = typed.trim().rsplit('\\').next().unwrap_or_default().trim_start_matches("sip:");
        name == self.login
            || name
                .rsplit_once('@')
                .is_some_and(|(name, _)| [&*self.login, self.id.user()].contains(&name))
    }

    /// Whether the two differ in nothing but what is remembered of them.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        *self == Self { past: self.past.clone(), ..other.clone() }
    }

    /// Gives it this password, of which only digests are kept.
    pub(crate) fn set_password(&mut self, text: &str, realm: &str) {
        // Digests that are made again might differ from the stored ones, and so end its logins.
        if !self.password.as_ref().is_some_and(|it| it.is_for(self, realm) && it.is(text, self)) {
            self.password = Some(Password::digested(text, self, realm));
        }
        self.past.note_password(&self.id, text);
    }
}

impl fmt::Debug for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("User").field("id", &self.id).finish_non_exhaustive()
    }
}

/// Checks a name, login or password. The error does not quote it.
pub fn check_text(text: &str) -> Result<&str, String> {
    let is_valid = (1..=MAX_TEXT_BYTES).contains(&text.len()) && !text.contains(char::is_control);
    let why = || format!("must be 1 to {MAX_TEXT_BYTES} bytes, without control characters");
    is_valid.then_some(text).ok_or_else(why)
}
