//! Those who use the API or the console: programs by a token, and people by a login.

use mcptt_cluster::store::digest_of;
use mcptt_directory::{Role, Scope, TOKEN_PREFIX};
use mcptt_documents::Identity;
use mcptt_host::visitor::Visitor;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use subtle::ConstantTimeEq;

use crate::logins::PAGE_PREFIX;
use crate::{Credential, Page, Person, Proof, Refusal, Service};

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
    /// What the log calls it: a token's name, or a user's ID.
    pub name: String,
    /// What it may do.
    pub role: Role,
    /// To which agencies.
    pub scope: Scope,
    /// What it is in a call.
    person: Person,
}

impl Operator {
    fn of_program(name: &str, (role, scope): (Role, Scope), proof: Proof) -> Self {
        let user = if proof == Proof::Admin { "dispatcher" } else { name };
        let id = format!("sip:{}@console.invalid", utf8_percent_encode(user, NON_ALPHANUMERIC));
        let id = id.parse().expect("a token's name is short, and has no spaces");
        let person = Person { id, user: None, credential: Credential::new(proof, 0) };
        Self { name: name.into(), role, scope, person }
    }

    /// The user, if it is one.
    pub fn user(&self) -> Option<&Identity> {
        self.person.user.as_ref().map(|user| &user.id)
    }

    /// What it is in a call.
    pub fn into_person(self) -> Result<Person, Refusal> {
        (self.role > Role::Viewer).then_some(self.person).ok_or(Refusal::NotADispatcher)
    }
}

impl Service {
    /// The operator that a `visitor` with this `token` is.
    pub async fn operator(
        &self,
        visitor: Visitor<'_>,
        token: Option<&str>,
    ) -> Result<Operator, Refusal> {
        let admin =
            |name| Operator::of_program(name, (Role::Admin, Scope::default()), Proof::Admin);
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
                Ok(Operator::of_program(
                    &token.name,
                    (token.role, token.scope.clone()),
                    Proof::Token(digest),
                ))
            }
            (_, Some(given)) if given.starts_with(PAGE_PREFIX) => {
                let (person, Page::Console) = self.page_holder(given).await? else {
                    return Err(wrong());
                };
                let (role, scope) = self.role_of(&person)?.ok_or(Refusal::NoRole)?;
                Ok(Operator { name: person.id.to_string(), role, scope, person })
            }
            (Admin::Local, _) => {
                visitor.seems_local().then(|| admin("(no token)")).ok_or(Refusal::NotLocal)
            }
            (Admin::Token(_), _) => Err(wrong()),
        }
    }

    /// The role by which `person` acts now, if it has been admitted as an operator.
    pub(crate) fn role_of(&self, person: &Person) -> Result<Option<(Role, Scope)>, Refusal> {
        self.check_credential(&person.id, &person.credential)?;
        Ok(Some(match &person.credential.proof {
            Proof::Admin => (Role::Admin, Scope::default()),
            Proof::Token(digest) => {
                let token = self.directory.token(digest).ok_or(Refusal::WrongToken)?;
                (token.role, token.scope.clone())
            }
            Proof::Console(_) => {
                let user = self.directory.user(&person.id).ok_or(Refusal::NoRole)?;
                (user.role.ok_or(Refusal::NoRole)?, user.scope.clone())
            }
            Proof::Vouched | Proof::Password(_) | Proof::Guest | Proof::Login(_) => {
                return Ok(None);
            }
        }))
    }

    /// Ends when the operator's token or login does, or its role changes.
    pub async fn until_revoked(&self, operator: &Operator) {
        let (mut concerns, own) =
            (self.directory.concerns(), Some((operator.role, operator.scope.clone())));
        while self.role_of(&operator.person).as_ref() == Ok(&own) {
            concerns.next().await;
        }
    }
}
