//! The operator's OpenID Connect provider: checking its tokens.

mod claims;
mod discovery;
mod sign_on;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Duration;

use jsonwebtoken::Validation;
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::timeout;

use self::claims::Claims;
use self::discovery::{Discovery, Latest, Metadata, follow};
pub use self::sign_on::{SignOn, SignOnAnswer, SignOnClient};
use crate::login::{Endpoints, TokenError};

/// How long a request waits for the provider.
const PATIENCE: Duration = Duration::from_secs(3);
const UNREACHABLE: TokenError =
    TokenError::Unavailable("the OpenID Connect provider cannot be reached");

/// Where the provider is, and how its tokens are read.
pub struct ExternalSettings {
    /// Its issuer URL.
    pub issuer: String,
    /// What an access token's `aud` must include. Without it, a token must have an MCPTT scope.
    pub audience: Option<String>,
    /// The claim with the user's MCPTT ID or login.
    pub claim: String,
    /// The radio and the console.
    pub client: SignOnClient,
    /// Fetches its documents.
    pub agent: ureq::Agent,
}

pub(crate) struct External {
    settings: ExternalSettings,
    /// The latest that could be fetched. It is marked as changed after each attempt.
    discovery: watch::Receiver<Latest>,
    fetch_again: SyncSender<()>,
}

impl External {
    pub(crate) fn start(settings: ExternalSettings) -> io::Result<Arc<Self>> {
        let (issuer, agent) = (settings.issuer.clone(), settings.agent.clone());
        let ((publish, discovery), (fetch_again, asked)) = (watch::channel(None), sync_channel(1));
        mcptt_host::threads::spawn("oidc", move || follow(&agent, &issuer, &publish, &asked))?;
        Ok(Self { settings, discovery, fetch_again }.into())
    }

    pub(crate) async fn endpoints(&self) -> Result<Endpoints, TokenError> {
        let metadata = &self.discovery(|_| true).await?.metadata;
        Ok(Endpoints {
            authorization: metadata.authorization_endpoint.clone(),
            token: metadata.token_endpoint.clone(),
        })
    }

    /// The name of an access token's user, and when that was issued, in milliseconds since 1970.
    pub(crate) async fn verify(&self, token: &str) -> Result<(String, Option<u64>), TokenError> {
        let claims = self.check_signature(token, Metadata::access_token_issuers).await?;
        let metadata = &self.discovery(|_| true).await?.metadata;
        claims.check_access(
            metadata.access_token_issuer.as_deref().filter(|it| *it != metadata.issuer),
            self.settings.audience.as_deref(),
        )?;
        // It has only whole seconds, and one of the second of a sign-out may be from before that.
        let issued = claims.all["iat"].as_u64().map(|seconds| seconds.saturating_mul(1000));
        Ok((self.name_in(&claims)?, issued))
    }

    /// What a token says, if it is in date and one of the provider's keys has signed it as one of `issuers`.
    async fn check_signature(
        &self,
        token: &str,
        issuers: fn(&Metadata) -> Vec<String>,
    ) -> Result<Claims, TokenError> {
        let header = jsonwebtoken::decode_header(token)?;
        let fits = |id: &Option<String>| header.kid.is_none() || id.is_none() || *id == header.kid;
        let discovery = self.discovery(|it| it.keys.iter().any(|(id, _)| fits(id))).await?;
        let mut rules = Validation::new(header.alg);
        rules.set_issuer(&issuers(&discovery.metadata));
        rules.set_required_spec_claims(&["exp", "iss"]);
        (rules.validate_nbf, rules.validate_aud) = (true, false);

        let keys = discovery.keys.iter().filter(|(id, _)| fits(id));
        let attempts = keys.map(|(_, key)| jsonwebtoken::decode::<Value>(token, key, &rules));
        let unknown = || TokenError::Invalid("the provider does not list the token's key".into());
        let all = attempts.max_by_key(Result::is_ok).ok_or_else(unknown)??.claims;
        Ok(Claims { kind: header.typ, all })
    }

    fn name_in(&self, claims: &Claims) -> Result<String, TokenError> {
        let claim = &self.settings.claim;
        claims.texts(claim).next().map(str::to_owned).ok_or_else(|| {
            let usual = ["preferred_username", "upn", "unique_name", "email"];
            let other = usual.into_iter().find(|it| claims.all[it].is_string());
            let hint = other.map(|it| format!("; it has {it}, which --oidc-claim can name"));
            TokenError::Invalid(format!("the token has no {claim}{}", hint.unwrap_or_default()))
        })
    }

    /// What is known of the provider. If that is not `enough`, it is asked again first.
    async fn discovery(
        &self,
        enough: impl Fn(&Discovery) -> bool,
    ) -> Result<Arc<Discovery>, TokenError> {
        let mut latest = self.discovery.clone();
        if !latest.borrow_and_update().as_deref().is_some_and(enough) {
            let _ = self.fetch_again.try_send(());
            let _ = timeout(PATIENCE, latest.changed()).await;
        }
        let known = latest.borrow().clone();
        known.ok_or(UNREACHABLE)
    }
}
