//! Passwords, and checking them.

use mcptt_ua::digest::Algorithm;
use serde::{Deserialize, Serialize};

use super::User;

/// What is kept of a password. Part of the stored format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Password {
    form: Form,
    is_example: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
enum Form {
    /// What digest authentication needs, for one login in one realm.
    Digests { realm: String, md5: String, sha256: String },
    /// As the users file has it. This is never stored.
    Plain(String),
}

impl Password {
    /// Only the digests of `text`, which hold for as long as `user` keeps its login.
    pub fn digested(text: &str, user: &User, realm: &str) -> Self {
        let [md5, sha256] =
            [Algorithm::Md5, Algorithm::Sha256].map(|it| it.secret(&user.login, realm, text));
        Self {
            form: Form::Digests { realm: realm.into(), md5, sha256 },
            is_example: is_example(text, user),
        }
    }

    pub(super) fn plain(text: &str, user: &User) -> Self {
        Self { form: Form::Plain(text.into()), is_example: is_example(text, user) }
    }

    /// The realm in which it works, if not in any.
    pub fn realm(&self) -> Option<&str> {
        match &self.form {
            Form::Digests { realm, .. } => Some(realm),
            Form::Plain(_) => None,
        }
    }

    /// Its [secret](Algorithm::secret) in this `realm`, for its user's `login`.
    pub fn secret(&self, algorithm: Algorithm, login: &str, realm: &str) -> Option<String> {
        match (&self.form, algorithm) {
            (Form::Plain(text), _) => Some(algorithm.secret(login, realm, text)),
            _ if self.realm() != Some(realm) => None,
            (Form::Digests { md5, .. }, Algorithm::Md5) => Some(md5.clone()),
            (Form::Digests { sha256, .. }, Algorithm::Sha256) => Some(sha256.clone()),
        }
    }

    /// Whether it is of the kind that `deploy/examples/users.toml` publishes.
    pub fn is_example(&self) -> bool {
        self.is_example
    }
}

fn is_example(text: &str, user: &User) -> bool {
    text.strip_prefix("example-").is_some_and(|name| name == user.login || name == user.id.user())
}
