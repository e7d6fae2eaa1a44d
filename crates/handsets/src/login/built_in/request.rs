//! Reading what an app asks for (RFC 6749 clause 4.1.1, RFC 7636).

use std::collections::HashMap;

use url::{Url, form_urlencoded};

use super::{Client, SCOPES, SERVICE_SCOPE};

const MAX_VALUE_BYTES: usize = 1024;
/// A SHA-256 in base64url.
const CHALLENGE_CHARS: usize = 43;

/// The parameters of a query or a form. An empty one counts as absent.
pub(super) struct Parameters(HashMap<String, String>);

impl Parameters {
    pub(super) fn parse(encoded: &[u8]) -> Result<Self, &'static str> {
        let mut all = HashMap::new();
        for (name, value) in form_urlencoded::parse(encoded).filter(|(_, it)| !it.is_empty()) {
            if value.len() > MAX_VALUE_BYTES {
                return Err("a parameter is over 1024 bytes");
            } else if all.insert(name.into(), value.to_string()).is_some_and(|it| it != value) {
                return Err("a parameter is given twice");
            }
        }
        Ok(Self(all))
    }

    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }
}

/// Why a request cannot lead to a login.
#[derive(Debug)]
pub enum Rejection {
    /// The app is not known, so only the person is told.
    Show(&'static str),
    /// The app is told, at this URL.
    Redirect(Url),
}

/// A request of a registered app.
pub struct AuthorizationRequest {
    pub(super) parameters: Parameters,
    pub(super) redirect: Url,
}

impl AuthorizationRequest {
    /// Those that the login page must hand on.
    pub(super) const CARRIED: [&str; 8] = [
        "response_type",
        "client_id",
        "redirect_uri",
        "scope",
        "state",
        "nonce",
        "code_challenge",
        "code_challenge_method",
    ];

    /// Reads and checks a query or a form.
    pub fn parse(encoded: &[u8], clients: &[Client]) -> Result<Self, Rejection> {
        let parameters = Parameters::parse(encoded).map_err(Rejection::Show)?;
        let is_own = |client: &&Client| Some(&*client.id) == parameters.get("client_id");
        let redirect = parameters.get("redirect_uri").and_then(|it| Url::parse(it).ok());
        let redirect = redirect
            .filter(|url| clients.iter().filter(is_own).any(|client| client.allows(url)))
            .ok_or(Rejection::Show(
                "This app's client_id and redirect_uri are not registered. The server's operator \
                 can add them with --login-client.",
            ))?;
        let request = Self { parameters, redirect };
        match request.fault() {
            Some((error, why)) => Err(Rejection::Redirect(
                request.answer(&[("error", error), ("error_description", why)]),
            )),
            None => Ok(request),
        }
    }

    fn fault(&self) -> Option<(&'static str, &'static str)> {
        let get = |name| self.parameters.get(name).unwrap_or_default();
        if get("response_type") != "code" {
            Some(("unsupported_response_type", "response_type must be code"))
        } else if get("code_challenge_method") != "S256"
            || get("code_challenge").trim_end_matches('=').len() != CHALLENGE_CHARS
        {
            Some(("invalid_request", "PKCE with S256 is required"))
        } else if get("prompt") == "none" {
            Some(("login_required", "the user must give a password"))
        } else {
            None
        }
    }

    /// Those that were asked for and exist, and always the service's.
    pub(super) fn scope(&self) -> String {
        let asked: Vec<_> = self.parameters.get("scope").unwrap_or_default().split(' ').collect();
        let given = SCOPES.into_iter().filter(|it| asked.contains(it) || *it == SERVICE_SCOPE);
        given.collect::<Vec<_>>().join(" ")
    }

    /// The URL that gives the app these parameters.
    pub(super) fn answer(&self, parameters: &[(&str, &str)]) -> Url {
        let mut url = self.redirect.clone();
        let state = self.parameters.get("state").map(|state| ("state", state));
        url.query_pairs_mut().extend_pairs(parameters).extend_pairs(state);
        url
    }
}
