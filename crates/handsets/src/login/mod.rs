//! Who someone is: by a password, or by an access token. Tokens come from the operator's OpenID Connect
//! provider if there is one, and otherwise from a small one over this server's users.

mod built_in;
mod crypto;

mod external;

use std::io;
use std::sync::Arc;

use actix_web::http::uri::Authority;
use actix_web::{HttpRequest, web};
use mcptt_cluster::table::{NotReady, Tables};
use mcptt_service::Person;
use mcptt_service::Service;

use self::built_in::BuiltIn;
pub(crate) use self::built_in::unavailable;
pub use self::built_in::{AuthorizationRequest, BuiltInSettings, Client, open_tables, openapi};
use self::external::External;
pub use self::external::ExternalSettings;

/// Who gives out tokens.
#[expect(missing_docs, reason = "the types say it")]
pub enum Provider {
    BuiltIn(BuiltInSettings),
    External(ExternalSettings),
}

/// Why a token is not accepted.
#[derive(Debug, thiserror::Error)]
pub enum TokenError {
    /// It is forged, expired, or not meant for this service.
    #[error("{0}")]
    Invalid(String),
    /// It cannot be checked just now.
    #[error("{0}")]
    Unavailable(&'static str),
}

impl From<jsonwebtoken::errors::Error> for TokenError {
    fn from(error: jsonwebtoken::errors::Error) -> Self {
        use jsonwebtoken::errors::ErrorKind::*;
        Self::Invalid(String::from(match error.kind() {
            ExpiredSignature => "the token has expired",
            ImmatureSignature => "the token is not valid yet",
            InvalidIssuer => "the token is from another provider",
            InvalidAudience => "the token is meant for another service",
            MissingRequiredClaim(claim) => {
                return Self::Invalid(format!("the token has no {claim}"));
            }
            InvalidSignature | InvalidAlgorithm => "the token's signature is wrong",
            _ => "the token is not a signed JWT",
        }))
    }
}

impl From<NotReady> for TokenError {
    fn from(_: NotReady) -> Self {
        Self::Unavailable("the store has yet to be read")
    }
}

/// Where a handset logs in.
#[derive(Clone)]
#[expect(missing_docs, reason = "OpenID Connect names them")]
pub struct Endpoints {
    pub authorization: String,
    pub token: String,
}

/// The URL at which handsets reach this server, if the operator has given one.
#[derive(Clone)]
pub struct PublicUrl(pub Option<Arc<str>>);

impl PublicUrl {
    /// That URL, or else the one by which `request` came.
    pub fn for_request(&self, request: &HttpRequest) -> String {
        if let Some(url) = &self.0 {
            return url.to_string();
        }
        let connection = request.connection_info();
        let scheme = if connection.scheme() == "https" { "https" } else { "http" };
        let host = connection.host();
        let is_host = host.len() <= 260 && !host.contains('@') && host.parse::<Authority>().is_ok();
        format!("{scheme}://{}", if is_host { host } else { request.app_config().host() })
    }
}

/// Checks tokens, and serves the built-in provider.
#[derive(Clone)]
pub struct Login {
    issuer: Issuer,
    service: Arc<Service>,
}

#[derive(Clone)]
enum Issuer {
    BuiltIn(Arc<BuiltIn>),
    External(Arc<External>),
}

impl Login {
    /// Starts following the provider's keys.
    pub fn start(provider: Provider, service: Arc<Service>, tables: &Tables) -> io::Result<Self> {
        crypto::install();
        let issuer = match provider {
            Provider::BuiltIn(settings) => {
                Issuer::BuiltIn(BuiltIn::new(settings, Arc::clone(&service), tables).into())
            }
            Provider::External(settings) => Issuer::External(External::start(settings)?),
        };
        Ok(Self { issuer, service })
    }

    /// Whether a client that asks for service must show a token, beside its SIP identity.
    pub fn requires_tokens(&self) -> bool {
        matches!(self.issuer, Issuer::External(_))
    }

    /// Whether `token` is one to check. Where none is required, clients make tokens up.
    pub fn checks(&self, token: &str) -> bool {
        self.requires_tokens() || built_in::claims_to_be_ours(token)
    }

    /// The person that an access token stands for.
    pub async fn user_of(&self, token: &str) -> Result<Person, TokenError> {
        let name = match &self.issuer {
            Issuer::BuiltIn(provider) => return provider.user_of(token).await,
            Issuer::External(provider) => provider.verify(token).await?,
        };
        let directory = &self.service.directory;
        let known =
            || name.parse().map_or_else(|_| directory.login(&name), |id| directory.user(&id));
        if known().is_none() && !directory.is_loaded() {
            directory.catch_up().await?;
        }
        let id = known().map(|user| user.id.clone()).or_else(|| name.parse().ok());
        let id = id.filter(|id| !directory.is_removed(id));
        id.map(|id| self.service.person(id))
            .ok_or_else(|| TokenError::Invalid("the token names no user of this server".into()))
    }

    /// Where a handset logs in that reaches this server at `url`.
    pub async fn endpoints(&self, url: &str) -> Result<Endpoints, TokenError> {
        match &self.issuer {
            Issuer::BuiltIn(_) => Ok(built_in::endpoints(url)),
            Issuer::External(provider) => provider.endpoints().await,
        }
    }

    /// Adds the routes of the built-in provider, if that is in use.
    pub fn routes(&self, config: &mut web::ServiceConfig) {
        if let Issuer::BuiltIn(provider) = &self.issuer {
            built_in::routes(Arc::clone(provider), config);
        }
    }
}
