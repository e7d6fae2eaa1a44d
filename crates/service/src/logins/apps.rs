//! An app's login: a code at first, and then one refresh token after another.
//!
//! The digest of each covers the user's password too.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use mcptt_cluster::store::digest_of;
use mcptt_cluster::table::Record;
use mcptt_directory::User;
use mcptt_host::visitor::Visitor;
use ring::digest::{SHA256, digest};
use tracing::warn;

use super::{Admission, LOGIN_TIME, Login, Stage, is_same, random};
use crate::{Credential, Proof, Refusal, Service};

const CODE_TIME: Duration = Duration::from_secs(60);
const MAX_OF_A_USER: usize = 16;

/// What an app has asked for (RFC 6749 clause 4.1.1, RFC 7636).
#[expect(missing_docs, reason = "the RFCs name them")]
pub struct AppRequest {
    pub client: String,
    pub scope: String,
    pub challenge: String,
    pub redirect: String,
    pub nonce: Option<String>,
}

/// What it shows to get tokens.
#[expect(missing_docs, reason = "the RFCs name them")]
pub enum AppProof<'a> {
    Code { code: &'a str, verifier: &'a str, redirect: &'a str },
    RefreshToken(&'a str),
}

impl AppProof<'_> {
    /// The code challenge that goes with a `verifier`.
    pub fn challenge_of(verifier: &str) -> String {
        URL_SAFE_NO_PAD.encode(digest(&SHA256, verifier.as_bytes()))
    }
}

/// What that has brought.
#[expect(missing_docs, reason = "the names say it")]
pub struct Redeemed {
    pub user: Arc<User>,
    pub login: Login,
    pub nonce: Option<String>,
    pub refresh_token: String,
}

fn digest_for(secret: &str, user: &User) -> String {
    let password = user.password.as_ref().map(|it| it.fingerprint(user)).unwrap_or_default();
    digest_of(format!("{secret} {password}").as_bytes())
}

/// The part that a refresh token has in common with all the others of its login.
fn family_in(secret: &str) -> Option<&str> {
    Some(secret.split_once('.')?.1.split_once('.')?.0)
}

impl Service {
    /// The code for a user who has given its password.
    pub async fn begin_login(
        &self,
        user: Arc<User>,
        visitor: Visitor<'_>,
        request: AppRequest,
    ) -> Result<String, Refusal> {
        let AppRequest { client, scope, challenge, redirect, nonce } = request;
        let (person, stage) =
            (self.logged_in(Arc::clone(&user)), Stage::Code { challenge, redirect, nonce });
        let login = Login { scope, ..Login::new(&person, visitor, &client, stage) };
        let code = login.secret_with(&random());
        let is_an_apps =
            |it: &Login| !matches!(it.stage, Stage::Page | Stage::Link | Stage::Ended(_));
        self.keep(
            Login { digest: digest_for(&code, &user), ..login },
            CODE_TIME,
            MAX_OF_A_USER,
            is_an_apps,
        )
        .await?;
        Ok(code)
    }

    /// Takes a code or a refresh token of this `client`, and gives a new refresh token for it.
    pub async fn redeem(
        &self,
        proof: AppProof<'_>,
        client: &str,
        visitor: Visitor<'_>,
    ) -> Result<Redeemed, Refusal> {
        self.catch_up_logins().await?;
        let (AppProof::Code { code: secret, .. } | AppProof::RefreshToken(secret)) = proof;
        let login = Login::key_in(secret).and_then(|key| self.logins.get(&key));
        let mut login = Arc::unwrap_or_clone(
            login.filter(|it| it.client == client).ok_or(Refusal::LoginEnded)?,
        );
        let user = self.directory.user(&login.user).filter(|user| user.password.is_some());
        let user = user.ok_or(Refusal::LoginEnded)?;
        let mut admission = login.admission.take().unwrap_or_else(|| {
            let credential = Credential::new(Proof::password_of(&user), login.began);
            Admission::of(credential.marked([&login.id]), visitor)
        });
        self.check_credential(&user.id, &admission.credential)?;

        let shown = digest_for(secret, &user);
        let is_shown = |stored: &String| is_same(stored, &shown);
        let is_own = |family: &&str| {
            admission.family.as_ref().is_some_and(|it| is_same(it, &digest_of(family.as_bytes())))
        };
        let family = family_in(secret).filter(is_own);
        let (nonce, previous) = match (proof, &login.stage) {
            (
                AppProof::Code { verifier, redirect: named, .. },
                Stage::Code { challenge, redirect, nonce },
            ) if is_shown(&login.digest)
                && AppProof::challenge_of(verifier) == *challenge
                && named == redirect =>
            {
                (nonce.clone(), None)
            }
            (AppProof::RefreshToken(_), Stage::Refresh { previous })
                if previous.iter().chain([&login.digest]).any(is_shown) =>
            {
                (None, Some(shown.clone()))
            }
            // Two parties hold this login, and there is no telling which is its user (RFC 9700 clause 4.14.2).
            (AppProof::RefreshToken(_), _) if family.is_some() => {
                warn!(target: "mcptt_audit", user = %user.id, peer = %visitor.address(), "a replaced refresh token has come back, so its login is ended");
                self.logins.remove(&login.key());
                self.logins.until_stored().await;
                return Err(Refusal::LoginEnded);
            }
            _ => return Err(Refusal::LoginEnded),
        };

        let family = family.map_or_else(random, str::to_owned);
        let refresh_token = login.secret_with(&format!("{family}.{}", random()));
        admission.family = Some(digest_of(family.as_bytes()));
        (login.digest, login.stage, login.admission) =
            (digest_for(&refresh_token, &user), Stage::Refresh { previous }, Some(admission));
        self.logins.put(login.clone(), LOGIN_TIME)?;
        self.logins.until_stored().await;
        Ok(Redeemed { user, login, nonce, refresh_token })
    }
}
