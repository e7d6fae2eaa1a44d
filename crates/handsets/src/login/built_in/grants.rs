//! Logins that are under way or have been made: a code at first, and then a refresh token.
//!
//! Only a digest of each is stored. It covers the user's password too, so changing that ends its logins.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use mcptt_cluster::store::{TableName, digest_of};
use mcptt_cluster::table::{Dated, Full, NotReady, Record, Table, Tables};
use mcptt_directory::{Directory, User};
use mcptt_documents::Identity;
use mcptt_host::now;
use mcptt_service::{Credential, user_prefix};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::AuthorizationRequest;
use crate::login::crypto::random;

const CODE_TIME: Duration = Duration::from_secs(60);
/// From when it was last used.
const REFRESH_TIME: Duration = Duration::from_secs(30 * 24 * 3600);
/// The one that was used longest ago makes room.
const MAX_OF_A_USER: usize = 16;

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Grant {
    user: Identity,
    pub(super) id: String,
    pub(super) client: String,
    pub(super) scope: String,
    /// When the password was given.
    pub(super) began: u64,
    /// The digest of the code, or of the latest refresh token.
    digest: String,
    stage: Stage,
    /// The password that it rests on. Format 1 has none, and is given it with its next tokens.
    password: Option<Credential>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Stage {
    Code {
        challenge: String,
        redirect: String,
        nonce: Option<String>,
    },
    /// A radio may not have received the latest token. So the one before works until that is used.
    Refresh {
        previous: Option<String>,
    },
}

impl Record for Grant {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Logins;
    const LIMIT: usize = 400_000;
    const FORMAT: u8 = 2;

    fn key(&self) -> String {
        user_prefix(&self.user) + &self.id
    }
}

/// What an app shows to get tokens.
pub(super) enum Proof<'a> {
    Code { code: &'a str, verifier: &'a str, redirect: &'a str },
    RefreshToken(&'a str),
}

/// What a proof has brought.
pub(super) struct Redeemed {
    pub(super) user: Arc<User>,
    pub(super) grant: Grant,
    pub(super) nonce: Option<String>,
    pub(super) refresh_token: String,
}

pub(super) struct Grants(Table<Grant>);

impl Grants {
    pub(super) fn open(tables: &Tables) -> Self {
        Self(tables.open())
    }

    /// The user of a grant, unless that has ended or the password has changed since.
    pub(super) async fn holder(
        &self,
        user: &Identity,
        id: &str,
        directory: &Directory,
    ) -> Result<Option<Arc<User>>, NotReady> {
        let holder = || {
            let grant = self.0.get(&(user_prefix(user) + id))?;
            directory.user(user).filter(|it| grant.password == Some(Credential::password_of(it)))
        };
        if holder().is_none() {
            self.catch_up(directory).await?;
        }
        Ok(holder())
    }

    /// Another gateway may just have given out a grant, or taken it, or set its user's password.
    pub(super) async fn catch_up(&self, directory: &Directory) -> Result<(), NotReady> {
        tokio::try_join!(self.0.catch_up(), directory.catch_up()).map(drop)
    }

    /// The code for a user who has given its password.
    pub(super) async fn begin(
        &self,
        user: &User,
        request: &AuthorizationRequest,
    ) -> Result<String, Full> {
        let get = |name| request.parameters.get(name).map(str::to_owned);
        let mut grant = Grant {
            user: user.id.clone(),
            id: random(),
            client: get("client_id").unwrap_or_default(),
            scope: request.scope(),
            began: now(),
            digest: String::new(),
            stage: Stage::Code {
                challenge: get("code_challenge").unwrap_or_default().replace('=', ""),
                redirect: get("redirect_uri").unwrap_or_default(),
                nonce: get("nonce"),
            },
            password: None,
        };
        let code = grant.new_secret(user);
        self.0.put(grant, CODE_TIME)?;
        self.0.trim(&user_prefix(&user.id), MAX_OF_A_USER);
        self.0.until_stored().await;
        Ok(code)
    }

    /// Takes a code or a refresh token of this `client`, and gives a new refresh token for it.
    pub(super) async fn redeem(
        &self,
        proof: Proof<'_>,
        client: &str,
        directory: &Directory,
    ) -> Option<Redeemed> {
        let (Proof::Code { code: secret, .. } | Proof::RefreshToken(secret)) = proof;
        let key =
            String::from_utf8(URL_SAFE_NO_PAD.decode(secret.split_once('.')?.0).ok()?).ok()?;
        let mut grant = Arc::unwrap_or_clone(self.0.get(&key).filter(|it| it.client == client)?);
        let user = directory.user(&grant.user).filter(|user| user.password.is_some())?;
        let shown = digest_for(secret, &user);
        let is_shown = |stored: &String| bool::from(stored.as_bytes().ct_eq(shown.as_bytes()));
        let (nonce, previous) = match (proof, &grant.stage) {
            (
                Proof::Code { verifier, redirect: named, .. },
                Stage::Code { challenge, redirect, nonce },
            ) => {
                let answer = URL_SAFE_NO_PAD.encode(digest(&SHA256, verifier.as_bytes()));
                let is_right = is_shown(&grant.digest) && answer == *challenge && named == redirect;
                is_right.then(|| (nonce.clone(), None))?
            }
            (Proof::RefreshToken(_), Stage::Refresh { previous }) => {
                let is_right = previous.iter().chain([&grant.digest]).any(is_shown);
                is_right.then(|| (None, Some(shown.clone())))?
            }
            _ => return None,
        };
        grant.stage = Stage::Refresh { previous };
        let refresh_token = grant.new_secret(&user);
        self.0.put(grant.clone(), REFRESH_TIME).ok()?;
        self.0.until_stored().await;
        Some(Redeemed { user, grant, nonce, refresh_token })
    }
}

impl Grant {
    /// It starts with the grant's key, by which any gateway finds that.
    fn new_secret(&mut self, user: &User) -> String {
        let secret = format!("{}.{}", URL_SAFE_NO_PAD.encode(self.key()), random());
        self.digest = digest_for(&secret, user);
        self.password = Some(Credential::password_of(user));
        secret
    }
}

fn digest_for(secret: &str, user: &User) -> String {
    let password = user.password.as_ref().map(|it| it.fingerprint(user)).unwrap_or_default();
    digest_of(format!("{secret} {password}").as_bytes())
}

#[cfg(test)]
mod tests {
    use mcptt_cluster::table::{Entry, Envelope};

    use super::*;

    #[test]
    fn stored_grants_keep_their_bytes() {
        let code =
            Stage::Code { challenge: "h".into(), redirect: "r".into(), nonce: Some("n".into()) };
        let refresh = Stage::Refresh { previous: Some("p".into()) };
        for (stage, ending) in [(code, "000168017201016e"), (refresh, "01010170")] {
            let [id, client, scope, digest] = ["i", "c", "s", "d"].map(String::from);
            let grant = Grant {
                user: "sip:a@x".parse().unwrap(),
                id,
                client,
                scope,
                began: 7,
                digest,
                stage,
                password: None,
            };
            // After the format come the entry's version, its end, and that it has a record.
            let stored = |format, added| {
                hex::decode(format!(
                    "{format}050601077369703a614078016901630173070164{ending}{added}"
                ))
                .unwrap()
            };
            let opened =
                <Dated as Envelope<Grant>>::open("sip:a@x i", &stored("01", ""), None).unwrap();
            assert_eq!(opened.record.as_deref(), Some(&grant));
            let record = Some(Arc::new(Grant { password: Some(Credential::Password(9)), ..grant }));
            let closed = Dated::close("sip:a@x i", &Entry { record, ..opened }, None);
            assert_eq!(closed, stored("02", "010109"));
        }
    }
}
