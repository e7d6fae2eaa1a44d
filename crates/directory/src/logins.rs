//! Checking a login and its password, for SIP and for the login page alike.

use std::net::IpAddr;
use std::sync::Arc;

use tracing::warn;

use crate::{Directory, Password, User};

/// Of a login in the log.
const MAX_LOGGED_CHARS: usize = 250;

/// Why someone is not let in.
#[derive(Debug, PartialEq, thiserror::Error)]
#[expect(missing_docs, reason = "the messages say it")]
pub enum LoginError {
    #[error("wrong login or password")]
    Wrong,
    #[error("too many wrong passwords; wait four minutes")]
    Barred,
    #[error("example passwords work only on loopback")]
    Example,
    #[error("the users have yet to be read from the store")]
    NotLoaded,
}

impl Directory {
    /// The user with this `login`, if `is_right` finds that `peer` knows its password.
    pub fn log_in(
        &self,
        login: &str,
        peer: IpAddr,
        allows_examples: bool,
        is_right: impl FnOnce(&User, &Password) -> bool,
    ) -> Result<Arc<User>, LoginError> {
        let (user, lockout) = (self.login(login), &self.state.lockout);
        let id = user.as_ref().map(|user| &user.id);
        if user.is_none() && !self.is_loaded() {
            return Err(LoginError::NotLoaded);
        } else if lockout.bars(id, peer) {
            return Err(LoginError::Barred);
        }
        let login: String = login.chars().take(MAX_LOGGED_CHARS).collect();
        let known = user.as_ref().and_then(|user| Some((user, user.password.as_ref()?)));
        match known.filter(|(user, password)| is_right(user, password)) {
            Some((_, password)) if password.is_example() && !allows_examples => {
                warn!(%peer, login, "refused an example password: change it");
                Err(LoginError::Example)
            }
            Some((user, _)) => Ok(Arc::clone(user)),
            None => {
                warn!(%peer, login, "wrong login or password");
                lockout.count(id, peer);
                Err(LoginError::Wrong)
            }
        }
    }
}
