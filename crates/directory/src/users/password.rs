//! Passwords, and checking them.

use mcptt_ua::digest::Algorithm;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use unicode_normalization::UnicodeNormalization;

use super::User;

/// What is kept of a password. Part of the stored format.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Password {
    form: Form,
    is_example: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
enum Form {
    /// What digest authentication needs in one realm, for each of the user's logins.
    Digests { realm: String, logins: Vec<Digests> },
    /// As the users file has it. This is never stored.
    Plain(String),
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Digests {
    login: String,
    md5: String,
    sha256: String,
}

impl Password {
    /// Only the digests of `text`, which hold for the logins that `user` has now.
    pub(super) fn digested(text: &str, user: &User, realm: &str) -> Self {
        let text = &prepared(text);
        let digest = |login: String| Digests {
            md5: Algorithm::Md5.secret(&login, realm, text),
            sha256: Algorithm::Sha256.secret(&login, realm, text),
            login,
        };
        let logins = user.logins().into_iter().map(digest).collect();
        Self {
            form: Form::Digests { realm: realm.into(), logins },
            is_example: is_example(text, user),
        }
    }

    pub(super) fn plain(text: &str, user: &User) -> Self {
        Self { form: Form::Plain(text.into()), is_example: is_example(text, user) }
    }

    /// Whether it has digests for each of the logins of `user`, in this `realm`.
    pub(super) fn is_for(&self, user: &User, realm: &str) -> bool {
        user.logins().iter().all(|login| self.secret(Algorithm::Md5, login, realm).is_some())
    }

    /// The realm in which it works, if not in any.
    pub fn realm(&self) -> Option<&str> {
        match &self.form {
            Form::Digests { realm, .. } => Some(realm),
            Form::Plain(_) => None,
        }
    }

    /// Its [secret](Algorithm::secret) in this `realm`, for one of its user's logins.
    pub fn secret(&self, algorithm: Algorithm, login: &str, realm: &str) -> Option<String> {
        match &self.form {
            Form::Plain(text) => Some(algorithm.secret(login, realm, text)),
            Form::Digests { realm: own, logins } => {
                let digests = logins.iter().find(|it| it.login == login && own == realm)?;
                Some(match algorithm {
                    Algorithm::Md5 => digests.md5.clone(),
                    Algorithm::Sha256 => digests.sha256.clone(),
                })
            }
        }
    }

    /// A secret that changes when the password of `user` does.
    pub fn fingerprint(&self, user: &User) -> String {
        let realm = self.realm().unwrap_or_default();
        self.secret(Algorithm::Sha256, &user.login, realm).unwrap_or_default()
    }

    /// Whether it is `text`, as the password of `user`. The users file, and stored digests, may have it
    /// with its accents either way.
    pub fn is(&self, text: &str, user: &User) -> bool {
        let (own, realm) = (self.fingerprint(user), self.realm().unwrap_or_default());
        [prepared(text), text.nfd().collect(), text.into()].iter().any(|form| {
            let given = Algorithm::Sha256.secret(&user.login, realm, form);
            given.as_bytes().ct_eq(own.as_bytes()).into()
        })
    }

    /// Whether it is of the kind that `deploy/examples/users.toml` publishes.
    pub fn is_example(&self) -> bool {
        self.is_example
    }
}

fn is_example(text: &str, user: &User) -> bool {
    text.strip_prefix("example-").is_some_and(|name| name == user.login || name == user.id.user())
}

/// With accents composed, and every kind of space the usual one (RFC 8265 clause 4.2).
pub(super) fn prepared(text: &str) -> String {
    text.nfc().map(|it| if it.is_whitespace() { ' ' } else { it }).collect()
}
