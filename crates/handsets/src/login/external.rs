//! The operator's OpenID Connect provider: finding its keys, and checking its access tokens.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Validation};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::watch;
use tokio::time::timeout;
use tracing::{info, warn};

use crate::login::{Endpoints, TokenError};

/// So that a key which the provider has withdrawn stops working.
const FETCH_EVERY: Duration = Duration::from_secs(600);
/// However many tokens name a key that is not known.
const LEAST_PAUSE: Duration = Duration::from_secs(2);
/// How long a request waits for the provider.
const PATIENCE: Duration = Duration::from_secs(3);
const MAX_DOCUMENT_BYTES: u64 = 1 << 20;
const MAX_KEYS: usize = 32;
/// Starts the names of all MCPTT scopes, in every release.
const SCOPE_PREFIX: &str = "3gpp:mc";

/// Where the provider is, and how its tokens are read.
pub struct ExternalSettings {
    /// Its issuer URL.
    pub issuer: String,
    /// What a token's `aud` must include. Without it, a token must have an MCPTT scope.
    pub audience: Option<String>,
    /// The claim with the user's MCPTT ID or login.
    pub claim: String,
    /// Fetches its documents.
    pub agent: ureq::Agent,
}

/// What the provider says of itself.
struct Discovery {
    issuer: String,
    endpoints: Endpoints,
    keys: Vec<(Option<String>, DecodingKey)>,
}

type Latest = Option<Arc<Discovery>>;

pub(crate) struct External {
    audience: Option<String>,
    claim: String,
    /// The latest that could be fetched. It is marked as changed after each attempt.
    discovery: watch::Receiver<Latest>,
    fetch_again: SyncSender<()>,
}

impl External {
    pub(crate) fn start(settings: ExternalSettings) -> io::Result<Arc<Self>> {
        let ExternalSettings { issuer, audience, claim, agent } = settings;
        let ((publish, discovery), (fetch_again, asked)) = (watch::channel(None), sync_channel(1));
        mcptt_host::threads::spawn("oidc", move || follow(&agent, &issuer, &publish, &asked))?;
        Ok(Self { audience, claim, discovery, fetch_again }.into())
    }

    pub(crate) async fn endpoints(&self) -> Result<Endpoints, TokenError> {
        Ok(self.discovery(|_| true).await?.endpoints.clone())
    }

    /// The name of a token's user.
    pub(crate) async fn verify(&self, token: &str) -> Result<String, TokenError> {
        let header = jsonwebtoken::decode_header(token)?;
        let fits = |id: &Option<String>| header.kid.is_none() || id.is_none() || *id == header.kid;
        let discovery = self.discovery(|it| it.keys.iter().any(|(id, _)| fits(id))).await?;
        let mut rules = Validation::new(header.alg);
        rules.set_issuer(&[&discovery.issuer]);
        rules.set_required_spec_claims(&["exp", "iss"]);
        (rules.validate_nbf, rules.validate_aud) = (true, self.audience.is_some());
        if let Some(audience) = &self.audience {
            rules.set_audience(&[audience]);
            rules.required_spec_claims.insert("aud".into());
        }
        let keys = discovery.keys.iter().filter(|(id, _)| fits(id));
        let attempts = keys.map(|(_, key)| jsonwebtoken::decode::<Value>(token, key, &rules));
        let unknown = || TokenError::Invalid("the provider does not list the token's key".into());
        let claims = attempts.max_by_key(Result::is_ok).ok_or_else(unknown)??.claims;

        let mut scopes = ["scope", "scp"].into_iter().flat_map(|name| words(&claims[name]));
        if self.audience.is_none() && !scopes.any(|scope| scope.starts_with(SCOPE_PREFIX)) {
            return Err(TokenError::Invalid("the token has no MCPTT scope".into()));
        }
        let claim = &claims[&self.claim];
        let name = claim.as_str().or(claim[0].as_str()).map(str::to_owned);
        name.ok_or_else(|| TokenError::Invalid(format!("the token has no {}", self.claim)))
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
        known.ok_or(TokenError::Unavailable("the OpenID Connect provider cannot be reached"))
    }
}

/// The words of a claim that is a text or a list of texts.
fn words(claim: &Value) -> impl Iterator<Item = &str> {
    let texts = claim.as_array().into_iter().flatten().chain([claim]).filter_map(Value::as_str);
    texts.flat_map(str::split_whitespace)
}

fn follow(
    agent: &ureq::Agent,
    issuer: &str,
    publish: &watch::Sender<Latest>,
    asked: &Receiver<()>,
) {
    let mut last_outcome = None;
    loop {
        let fetched = discover(agent, issuer).map(Arc::new);
        let outcome = fetched.as_ref().map(|it| it.keys.len()).map_err(String::clone);
        match &outcome {
            _ if last_outcome.as_ref() == Some(&outcome) => {}
            Ok(keys) => info!(issuer, keys, "read the OpenID Connect provider's keys"),
            Err(why) => warn!(issuer, why, "cannot read the OpenID Connect provider's keys"),
        }
        let pause = if outcome.is_ok() { FETCH_EVERY } else { LEAST_PAUSE };
        last_outcome = Some(outcome);
        publish.send_modify(|known| *known = fetched.ok().or(known.take()));
        std::thread::sleep(LEAST_PAUSE);
        if asked.recv_timeout(pause) == Err(RecvTimeoutError::Disconnected) {
            return;
        }
    }
}

fn discover(agent: &ureq::Agent, issuer: &str) -> Result<Discovery, String> {
    #[derive(Deserialize)]
    struct Metadata {
        issuer: String,
        authorization_endpoint: String,
        token_endpoint: String,
        jwks_uri: String,
    }
    #[derive(Deserialize)]
    struct KeySet {
        keys: Vec<Value>,
    }

    let issuer = issuer.trim_end_matches('/');
    let metadata: Metadata = fetch(agent, &format!("{issuer}/.well-known/openid-configuration"))?;
    if metadata.issuer.trim_end_matches('/') != issuer {
        return Err(format!("it calls itself {:.200}", metadata.issuer));
    }
    // A key of a kind that is not known here must not cost the others.
    let set: KeySet = fetch(agent, &metadata.jwks_uri)?;
    let keys = set.keys.into_iter().filter_map(|key| serde_json::from_value::<Jwk>(key).ok());
    let keys = keys.filter(|key| key.common.public_key_use != Some(PublicKeyUse::Encryption));
    let keys = keys.filter_map(|key| Some((DecodingKey::from_jwk(&key).ok()?, key.common.key_id)));
    let keys = keys.map(|(key, id)| (id, key)).take(MAX_KEYS).collect();
    let Metadata { issuer, authorization_endpoint: authorization, token_endpoint: token, .. } =
        metadata;
    Ok(Discovery { issuer, endpoints: Endpoints { authorization, token }, keys })
}

fn fetch<T: DeserializeOwned>(agent: &ureq::Agent, url: &str) -> Result<T, String> {
    let read = || {
        let mut body = agent.get(url).call()?.into_body();
        body.with_config().limit(MAX_DOCUMENT_BYTES).read_to_vec()
    };
    let document = read().map_err(|error| format!("{url:.200}: {error}"))?;
    serde_json::from_slice(&document).map_err(|error| format!("{url:.200}: {error}"))
}
