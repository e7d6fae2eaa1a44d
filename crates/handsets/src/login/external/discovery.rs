//! What the provider says of itself, and its keys. A thread fetches those again and again.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use jsonwebtoken::DecodingKey;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::sync::watch;
use tracing::{info, warn};
use ureq::Body;
use ureq::http::Response;

/// So that a key which the provider has withdrawn stops working.
const FETCH_EVERY: Duration = Duration::from_secs(600);
/// However many tokens name a key that is not known.
const LEAST_PAUSE: Duration = Duration::from_secs(2);
const MAX_DOCUMENT_BYTES: u64 = 1 << 20;
const MAX_KEYS: usize = 32;
const WELL_KNOWN: &str = "/.well-known/openid-configuration";

#[derive(Deserialize)]
pub(super) struct Metadata {
    pub(super) issuer: String,
    /// AD FS signs access tokens as this (MS-OIDCE clause 2.2.3.2).
    pub(super) access_token_issuer: Option<String>,
    pub(super) authorization_endpoint: String,
    pub(super) token_endpoint: String,
    pub(super) userinfo_endpoint: Option<String>,
    jwks_uri: String,
}

pub(super) struct Discovery {
    pub(super) metadata: Metadata,
    pub(super) keys: Vec<(Option<String>, DecodingKey)>,
}

pub(super) type Latest = Option<Arc<Discovery>>;

impl Metadata {
    /// What its access tokens may have for their `iss`.
    pub(super) fn access_token_issuers(&self) -> Vec<String> {
        // Unless an API asks for version 2, Entra gives it tokens of version 1, as this other issuer.
        let tenant = self.issuer.strip_suffix("/v2.0").and_then(|it| it.rsplit('/').next());
        let entra = tenant.map(|tenant| format!("https://sts.windows.net/{tenant}/"));
        [self.issuer.clone()]
            .into_iter()
            .chain(self.access_token_issuer.clone())
            .chain(entra)
            .collect()
    }
}

pub(super) fn follow(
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
    struct KeySet {
        keys: Vec<Value>,
    }

    // Providers' own pages show the address of this document, and not the issuer's.
    let issuer = issuer.trim_end_matches('/').trim_end_matches(WELL_KNOWN);
    let metadata: Metadata = fetch(agent, &format!("{issuer}{WELL_KNOWN}"))?;
    if !metadata.issuer.trim_end_matches('/').eq_ignore_ascii_case(issuer) {
        return Err(format!(
            "it calls itself {:.200}, so give that as --oidc-issuer",
            metadata.issuer
        ));
    }
    // A key of a kind that is not known here must not cost the others.
    let set: KeySet = fetch(agent, &metadata.jwks_uri)?;
    let keys = set.keys.into_iter().filter_map(|key| serde_json::from_value::<Jwk>(key).ok());
    let keys = keys.filter(|key| key.common.public_key_use != Some(PublicKeyUse::Encryption));
    let keys = keys.filter_map(|key| Some((DecodingKey::from_jwk(&key).ok()?, key.common.key_id)));
    Ok(Discovery { metadata, keys: keys.map(|(key, id)| (id, key)).take(MAX_KEYS).collect() })
}

fn fetch<T: DeserializeOwned>(agent: &ureq::Agent, url: &str) -> Result<T, String> {
    read_json(agent.get(url).call()).map_err(|error| format!("{url:.200}: {error}"))
}

pub(super) fn read_json<T: DeserializeOwned>(
    response: Result<Response<Body>, ureq::Error>,
) -> Result<T, String> {
    let body = response
        .and_then(|it| it.into_body().with_config().limit(MAX_DOCUMENT_BYTES).read_to_vec());
    serde_json::from_slice(&body.map_err(|error| error.to_string())?)
        .map_err(|error| error.to_string())
}
