//! What has admitted a device, and when that ends.

use std::time::Duration;

use mcptt_cluster::store::{Digest, TableName};
use mcptt_cluster::table::{Dated, Full, Record};
use mcptt_directory::User;
use mcptt_documents::Identity;
use mcptt_host::now;
use serde::{Deserialize, Serialize};

use crate::passwords::Mark;
use crate::{Refusal, Service, user_prefix};

/// Longer than a gateway goes on without the store, and than a provider's token lasts.
const SIGN_OUT_TIME: Duration = Duration::from_hours(30 * 24);
const MAX_SIGN_OUTS_OF_A_USER: usize = 256;

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Proof {
    /// The word of a trusted proxy, of a participating function, or of the identity provider.
    Vouched,
    /// The user's password, as it was when it had this digest.
    Password(u64),
    /// The named token whose secret has this digest.
    Token(String),
    /// What the operator has set for the whole API.
    Admin,
    /// None, in the demo.
    Guest,
    /// The user's login with this ID.
    Login(String),
    /// The same at the console, where the user acts by its role.
    Console(String),
}

impl Proof {
    /// That of one who has just given the password of `user`.
    pub(crate) fn password_of(user: &User) -> Self {
        let fingerprint = user.password.as_ref().map(|it| it.fingerprint(user));
        fingerprint.map_or(Self::Vouched, |it| Self::Password(Digest::of(it.as_bytes()).0))
    }
}

/// All that a device has ends when this does. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credential {
    /// What it has shown.
    pub proof: Proof,
    /// When, in milliseconds since 1970.
    pub(crate) since: u64,
    /// What tells the device from its user's others.
    pub(crate) marks: Vec<Mark>,
}

impl Credential {
    /// One that was shown at this time. With 0, any sign-out ends it.
    pub fn new(proof: Proof, since: u64) -> Self {
        Self { proof, since, marks: Vec::new() }
    }

    /// The ID of the login that it rests on, if it does.
    pub(crate) fn login(&self) -> Option<&str> {
        match &self.proof {
            Proof::Login(id) | Proof::Console(id) => Some(id),
            _ => None,
        }
    }

    /// The same credential, for a device that any of these `texts` tells from its user's others.
    pub fn marked(self, texts: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { marks: texts.into_iter().map(|it| Mark::of(it.as_ref())).collect(), ..self }
    }
}

/// Ends what a user's credentials had admitted until then. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct SignOut {
    pub(crate) user: Identity,
    at: u64,
    /// Those of one device. Without them, it is of all.
    marks: Option<Vec<Mark>>,
}

impl Record for SignOut {
    type Envelope = Dated;
    const TABLE: TableName = TableName::SignOuts;
    const LIMIT: usize = 400_000;
    const IS_URGENT: bool = true;

    fn key(&self) -> String {
        format!("{}{}", user_prefix(&self.user), self.at)
    }
}

impl Service {
    /// The credential of a `user` who has just shown this `proof`.
    pub(crate) fn admit(&self, user: &Identity, proof: Proof) -> Credential {
        Credential::new(proof, self.time_for(user))
    }

    /// The time, but none before the user's last sign-out. So a clock that is behind bars nobody.
    fn time_for(&self, user: &Identity) -> u64 {
        let sign_outs = self.sign_outs.with_prefix(&user_prefix(user));
        sign_outs.iter().map(|it| it.at).fold(now().max(self.directory.left_at(user)), u64::max)
    }

    /// Ends what has been admitted so far: on the device with these `marks`, or else on all of the user's.
    /// The `latest` of that may have been admitted by a clock that is ahead.
    pub(crate) fn end_credentials(
        &self,
        user: &Identity,
        marks: Option<Vec<Mark>>,
        latest: u64,
    ) -> Result<(), Full> {
        let sign_out =
            SignOut { user: user.clone(), at: self.time_for(user).max(latest) + 1, marks };
        self.sign_outs.put(sign_out, SIGN_OUT_TIME)?;
        self.sign_outs.trim(&user_prefix(user), MAX_SIGN_OUTS_OF_A_USER);
        Ok(())
    }

    /// Checks that what has admitted `user` still holds.
    pub fn check_credential(
        &self,
        user: &Identity,
        credential: &Credential,
    ) -> Result<(), Refusal> {
        let Credential { proof, since, marks } = credential;
        let ends_it = |it: &SignOut| {
            *since < it.at
                && it.marks.as_ref().is_none_or(|own| own.iter().any(|it| marks.contains(it)))
        };
        match proof {
            Proof::Admin | Proof::Guest => Ok(()),
            Proof::Token(digest) => {
                self.directory.token(digest).map(drop).ok_or(Refusal::WrongToken)
            }
            _ if self.directory.is_removed(user) || *since < self.directory.left_at(user) => {
                Err(Refusal::Removed)
            }
            _ if self.sign_outs.with_prefix(&user_prefix(user)).iter().any(|it| ends_it(it)) => {
                Err(Refusal::SignedOut)
            }
            Proof::Login(id) | Proof::Console(id) => self.check_login(user, id),
            Proof::Password(_)
                if self
                    .directory
                    .user(user)
                    .is_some_and(|it| Proof::password_of(&it) != *proof) =>
            {
                Err(Refusal::PasswordChanged)
            }
            Proof::Password(_) | Proof::Vouched => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::is_stored_as;

    #[test]
    fn credentials_and_sign_outs_keep_their_bytes() {
        let credential = Credential::new(Proof::Console("c".into()), 9).marked(["abc"]);
        is_stored_as(credential.clone(), "010601630901ba7816bf8f01cfea");
        let sign_out =
            SignOut { user: "sip:a@x".parse().unwrap(), at: 7, marks: Some(credential.marks) };
        is_stored_as(sign_out, "01077369703a614078070101ba7816bf8f01cfea");
    }
}
