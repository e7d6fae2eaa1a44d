//! Those who use the API or the console, by a token.

use mcptt_cluster::store::digest_of;
use mcptt_directory::{Role, TOKEN_PREFIX};
use mcptt_host::visitor::Visitor;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use subtle::ConstantTimeEq;

use crate::{Credential, Person, Refusal, Service};

/// Who may use all of the API, beside the holders of named tokens.
#[derive(Clone)]
pub enum Admin {
    /// Whoever has this bearer token.
    Token(String),
    /// Whoever is on this host.
    Local,
}

/// One who has been let in.
#[derive(Clone)]
pub struct Operator {
    /// What the log calls it.
    pub name: String,
    /// What it may do.
    pub role: Role,
    credential: Credential,
}

impl Operator {
    /// What it is in a call.
    pub fn into_person(self) -> Result<Person, Refusal> {
        let name = if self.credential == Credential::Admin { "dispatcher" } else { &self.name };
        let id = format!("sip:{}@console.invalid", utf8_percent_encode(name, NON_ALPHANUMERIC));
        let id =
            id.parse().ok().filter(|_| self.role > Role::Viewer).ok_or(Refusal::NotADispatcher)?;
        Ok(Person { id, user: None, credential: self.credential })
    }
}

impl Service {
    /// The operator that a `visitor` with this `token` is.
    pub async fn operator(
        &self,
        visitor: Visitor<'_>,
        token: Option<&str>,
    ) -> Result<Operator, Refusal> {
        let admin = |name: &str| Operator {
            name: name.into(),
            role: Role::Admin,
            credential: Credential::Admin,
        };
        let wrong = || {
            token.inspect(|_| self.passwords.count_failure());
            Refusal::WrongToken
        };
        match (&self.settings.admin, token) {
            (Admin::Token(own), Some(given)) if given.as_bytes().ct_eq(own.as_bytes()).into() => {
                Ok(admin("MCPTT_API_TOKEN"))
            }
            (_, Some(given)) if given.starts_with(TOKEN_PREFIX) => {
                let digest = digest_of(given.as_bytes());
                // Another gateway may just have made it.
                if self.directory.token(&digest).is_none() {
                    self.directory.catch_up().await?;
                }
                let token = self.directory.token(&digest).ok_or_else(wrong)?;
                Ok(Operator {
                    name: token.name.clone(),
                    role: token.role,
                    credential: Credential::Token(digest),
                })
            }
            (Admin::Local, _) => {
                visitor.seems_local().then(|| admin("(no token)")).ok_or(Refusal::NotLocal)
            }
            (Admin::Token(_), _) => Err(wrong()),
        }
    }

    /// Ends when the operator's token is revoked.
    pub async fn until_revoked(&self, operator: &Operator) {
        let Credential::Token(digest) = &operator.credential else {
            return std::future::pending().await;
        };
        let mut concerns = self.directory.concerns();
        while self.directory.token(digest).is_some() {
            concerns.next().await;
        }
    }
}
