//! Signing tokens, and checking them.
//!
//! Each process makes a key of its own every day. Only its public half is stored, for as long as its
//! tokens last. So any gateway can check any token, and the store holds nothing that can sign one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use mcptt_cluster::store::{TableName, digest_of};
use mcptt_cluster::table::{Dated, Full, NotReady, Record, Table, Tables};
use mcptt_documents::Identity;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::login::TokenError;
use crate::login::crypto::generate_key;
use mcptt_service::random;

pub(super) const TOKEN_TIME: Duration = Duration::from_secs(3600);
/// The `typ` and `aud` of an access token (RFC 9068), which tell it from an ID token.
pub(super) const ACCESS_TOKEN: (&str, &str) = ("at+jwt", "mcptt");
const SIGNING_TIME: Duration = Duration::from_secs(24 * 3600);
const ID_PREFIX: &str = "mcptt-";
const MAX_VERIFIED: usize = 32_768;

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct PublicKey {
    id: String,
    /// On P-256, uncompressed.
    point: Vec<u8>,
}

impl Record for PublicKey {
    type Envelope = Dated;

    const TABLE: TableName = TableName::LoginKeys;
    const LIMIT: usize = 10_000;

    fn key(&self) -> String {
        self.id.clone()
    }
}

pub(super) struct SigningKey {
    id: String,
    secret: EncodingKey,
    made: Instant,
}

impl SigningKey {
    pub(super) fn sign(&self, kind: &str, claims: &Value) -> String {
        let mut header = Header::new(Algorithm::ES256);
        (header.typ, header.kid) = (Some(kind.into()), Some(self.id.clone()));
        jsonwebtoken::encode(&header, claims, &self.secret).expect("the key is our own")
    }
}

#[derive(Clone, Debug, Deserialize)]
pub(super) struct Claims {
    pub(super) mcptt_id: Identity,
    /// The ID of its login.
    pub(super) sid: String,
    exp: u64,
}

pub(super) struct Keys {
    public: Table<PublicKey>,
    own: Mutex<Option<Arc<SigningKey>>>,
    /// By their tokens' digests. A starting handset shows its token about eight times, and checking
    /// the signature costs more than all else in a request.
    verified: parking_lot::Mutex<HashMap<String, Claims>>,
}

impl Keys {
    pub(super) fn open(tables: &Tables) -> Self {
        Self { public: tables.open(), own: Mutex::default(), verified: Default::default() }
    }

    pub(super) async fn signing_key(&self) -> Result<Arc<SigningKey>, Full> {
        let mut own = self.own.lock().await;
        if let Some(key) = own.as_ref().filter(|key| key.made.elapsed() < SIGNING_TIME) {
            return Ok(Arc::clone(key));
        }
        let (id, (secret, point)) = (format!("{ID_PREFIX}{}", random()), generate_key());
        self.public.put(PublicKey { id: id.clone(), point }, SIGNING_TIME + 2 * TOKEN_TIME)?;
        self.public.until_stored().await;
        Ok(Arc::clone(own.insert(SigningKey { id, secret, made: Instant::now() }.into())))
    }

    /// It includes this process's, so that an app which reads it before it logs in has that too.
    pub(super) async fn as_jwks(&self) -> Result<Value, NotReady> {
        let _ = self.signing_key().await;
        self.public.catch_up().await?;
        let describe = |key: Arc<PublicKey>| {
            let (x, y) = key.point.get(1..)?.split_at_checked(32)?;
            let (x, y) = (URL_SAFE_NO_PAD.encode(x), URL_SAFE_NO_PAD.encode(y));
            Some(
                json!({"kty": "EC", "crv": "P-256", "use": "sig", "alg": "ES256", "kid": key.id, "x": x, "y": y}),
            )
        };
        Ok(json!({"keys": Vec::from_iter(self.public.all().into_iter().filter_map(describe))}))
    }

    /// What an access token says.
    pub(super) async fn verify(&self, token: &str) -> Result<Claims, TokenError> {
        let digest = digest_of(token.as_bytes());
        let known = self.verified.lock().get(&digest).cloned();
        if let Some(claims) = known.filter(|it| mcptt_host::now() / 1000 < it.exp) {
            return Ok(claims);
        }
        let claims = self.check_signature(token).await?;
        let mut verified = self.verified.lock();
        if verified.len() >= MAX_VERIFIED {
            verified.clear();
        }
        verified.insert(digest, claims.clone());
        Ok(claims)
    }

    async fn check_signature(&self, token: &str) -> Result<Claims, TokenError> {
        let header = jsonwebtoken::decode_header(token)?;
        let id = header.kid.filter(|_| header.typ.as_deref() == Some(ACCESS_TOKEN.0));
        let foreign = || TokenError::Invalid("this is not an access token of this server".into());
        let key = self.public.find(&id.ok_or_else(foreign)?).await?.ok_or_else(foreign)?;
        let key = DecodingKey::from_ec_der(&key.point);
        let mut rules = Validation::new(Algorithm::ES256);
        rules.set_audience(&[ACCESS_TOKEN.1]);
        Ok(jsonwebtoken::decode::<Claims>(token, &key, &rules)?.claims)
    }
}

pub(crate) fn claims_to_be_ours(token: &str) -> bool {
    let id = jsonwebtoken::decode_header(token).ok().and_then(|header| header.kid);
    id.is_some_and(|id| id.starts_with(ID_PREFIX))
}

#[cfg(test)]
mod tests {
    use mcptt_cluster::store::MemoryStore;
    use mcptt_proto::codec;
    use tokio::runtime::Handle;

    use super::*;

    #[test]
    fn a_stored_key_keeps_its_bytes() {
        let (key, golden) =
            (PublicKey { id: "k".into(), point: vec![4, 9] }, [1, 1, b'k', 2, 4, 9]);
        assert_eq!(codec::encode(&key).unwrap(), golden[..]);
        assert_eq!(codec::decode::<PublicKey>(&golden).unwrap(), key);
    }

    #[tokio::test]
    async fn only_an_access_token_that_is_whole_and_in_date_names_its_user() {
        crate::login::crypto::install();
        let store = Arc::new(MemoryStore::default());
        let keys = || Keys::open(&Tables::new(Handle::current(), store.clone(), None));
        let (key, other_gateway) = (keys().signing_key().await.unwrap(), keys());
        let claims = |end| json!({"mcptt_id": "sip:a@x", "sid": "s", "aud": "mcptt", "exp": end});
        let (soon, past) = (claims(mcptt_host::now() / 1000 + 9), claims(1));
        let (good, expired) = (key.sign("at+jwt", &soon), key.sign("at+jwt", &past));
        assert_eq!(other_gateway.verify(&good).await.unwrap().mcptt_id.as_str(), "sip:a@x");
        // As if it had been shown while it was still good.
        let stale = Claims { mcptt_id: "sip:a@x".parse().unwrap(), sid: "s".into(), exp: 1 };
        other_gateway.verified.lock().insert(digest_of(expired.as_bytes()), stale);
        let [signed, signature] = [&good, &expired].map(|it| it.rsplit_once('.').unwrap());
        for (token, why) in [
            (expired.clone(), "has expired"),
            (key.sign("JWT", &soon), "not an access token"),
            (format!("{}.{}", signed.0, signature.1), "signature is wrong"),
            (format!("{}.", signed.0), "signature is wrong"),
        ] {
            let error = other_gateway.verify(&token).await.unwrap_err().to_string();
            assert!(error.contains(why), "{error}");
        }
    }
}
