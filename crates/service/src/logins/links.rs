//! People choose their own passwords: with the present one, or with a link that works once.

use std::sync::Arc;
use std::time::Duration;

use mcptt_directory::{ChangeError, User, check_text};
use mcptt_host::visitor::Visitor;
use tracing::info;

use super::{Login, Stage};
use crate::{Person, Proof, Refusal, Service, user_prefix};

/// How long a link works.
pub const LINK_TIME: Duration = Duration::from_hours(7 * 24);
const MIN_PASSWORD_CHARS: usize = 8;

/// Why a password is not set, or a link is not made.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum PasswordError {
    #[error("a password {0}")]
    Unfit(String),
    #[error("this user has a password, which a new link would take away")]
    HasOne,
    #[error("this link has been used, replaced or has expired: ask an administrator for another")]
    LinkEnded,
    #[error("this user's password is set in the server's users file")]
    InFile,
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Change(#[from] ChangeError),
}

fn check_fit(password: &str) -> Result<(), PasswordError> {
    check_text(password).map_err(PasswordError::Unfit)?;
    let why =
        || PasswordError::Unfit(format!("must have at least {MIN_PASSWORD_CHARS} characters"));
    (mcptt_documents::folded(password).trim().chars().count() >= MIN_PASSWORD_CHARS)
        .then_some(())
        .ok_or_else(why)
}

impl Service {
    /// Gives `user` a new password, unless its present one has changed since that was proved. All that
    /// rested on the old one ends.
    pub async fn change_password(
        &self,
        user: &User,
        password: &str,
    ) -> Result<Person, PasswordError> {
        if self.directory.is_filed(&user.id) {
            return Err(PasswordError::InFile);
        }
        check_fit(password)?;
        let proved = Proof::password_of(user);
        let is_same = move |it: &User| Proof::password_of(it) == proved;
        if !self.directory.set_password(user.id.clone(), Some(password.into()), is_same).await? {
            return Err(Refusal::PasswordChanged.into());
        }
        info!(target: "mcptt_audit", user = %user.id, "chose a password");
        Ok(self.logged_in(self.directory.user(&user.id).ok_or(Refusal::Removed)?))
    }

    /// The secret of a link for `user`, in place of any that it had. With `replace`, a password that it has
    /// is taken away, and all its devices are signed out.
    pub async fn make_link(
        &self,
        user: &User,
        replace: bool,
        visitor: Visitor<'_>,
    ) -> Result<String, PasswordError> {
        if self.directory.is_filed(&user.id) {
            return Err(PasswordError::InFile);
        } else if user.password.is_some() && !replace {
            return Err(PasswordError::HasOne);
        } else if replace {
            self.directory.set_password(user.id.clone(), None, |_| true).await?;
            self.sign_out_all(&user.id).await?;
        }
        let mut link = Login::new(&self.person(user.id.clone()), visitor, "", Stage::Link);
        let secret = link.seal();
        self.logins.catch_up().await.map_err(Refusal::from)?;
        self.keep(link, LINK_TIME, 1, |it| it.stage == Stage::Link).await?;
        Ok(secret)
    }

    /// Whether `user` has been given a link that it can still use.
    pub fn has_link(&self, user: &User) -> bool {
        let is_open =
            |it: &Arc<Login>| it.stage == Stage::Link && self.check_login(&it.user, &it.id).is_ok();
        user.password.is_none()
            && self.logins.with_prefix(&user_prefix(&user.id)).iter().any(is_open)
    }

    /// Whose link has this `secret`, if it can still be used.
    pub async fn linked_user(&self, secret: &str) -> Result<Arc<User>, PasswordError> {
        let holder = async {
            self.catch_up_logins().await?;
            let link = self.sealed_login(secret, Stage::Link).await?;
            self.holder_of(&link.user, &link.id).await
        };
        match holder.await {
            Err(refusal @ Refusal::NotReady(_)) => Err(refusal.into()),
            holder => holder
                .ok()
                .and_then(|it| it.user)
                .filter(|it| it.password.is_none())
                .ok_or(PasswordError::LinkEnded),
        }
    }

    /// Gives a link's user its password. Of two who try at once, one finds that it has one.
    pub async fn use_link(&self, secret: &str, password: &str) -> Result<Person, PasswordError> {
        let person = match self.change_password(&*self.linked_user(secret).await?, password).await {
            Err(PasswordError::Refused(Refusal::PasswordChanged)) => Err(PasswordError::LinkEnded),
            person => person,
        }?;
        Login::key_in(secret).and_then(|key| self.logins.remove(&key));
        Ok(person)
    }
}
