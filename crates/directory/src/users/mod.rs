//! Users: those of the users file, and those that came through the API.

mod fields;
pub(crate) mod file;
mod password;
pub(crate) mod roster;
mod set;

use std::fmt;

use mcptt_documents::{Identity, MAX_TEXT_BYTES};
use mcptt_wire::srtcp::MasterKey;
use serde::{Deserialize, Serialize};

pub use self::password::Password;
pub(crate) use self::set::{Clash, UserSet, Users};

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
        }
    }

    /// The names that it can log in with: its login, and the `user@domain` forms that IMS clients use.
    pub fn logins(&self) -> Vec<String> {
        let mut logins = vec![self.login.clone()];
        let names = [(&*self.login, &self.id), (self.id.user(), &self.id)];
        for (name, id) in names.into_iter().chain(self.public.iter().map(|it| (it.user(), it))) {
            let login = format!("{name}@{}", id.host());
            if !name.contains('@') && !id.host().is_empty() && !logins.contains(&login) {
                logins.push(login);
            }
        }
        logins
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
