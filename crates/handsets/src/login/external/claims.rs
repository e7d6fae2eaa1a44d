//! What a provider's token says, once its signature has been checked.

use serde_json::Value;

use crate::login::TokenError;

/// Starts the names of all MCPTT scopes, in every release.
const SCOPE_PREFIX: &str = "3gpp:mc";

pub(super) struct Claims {
    /// The header's `typ`.
    pub(super) kind: Option<String>,
    pub(super) all: Value,
}

impl Claims {
    /// The words of a claim that is a text or a list of texts.
    pub(super) fn words(&self, name: &str) -> impl Iterator<Item = &str> {
        self.texts(name).flat_map(str::split_whitespace)
    }

    pub(super) fn texts(&self, name: &str) -> impl Iterator<Item = &str> + use<'_> {
        let claim = &self.all[name];
        claim.as_array().into_iter().flatten().chain([claim]).filter_map(Value::as_str)
    }

    pub(super) fn is(&self, name: &str, value: &str) -> bool {
        self.texts(name).any(|it| it == value)
    }

    fn has_any(&self, names: &[&str]) -> bool {
        names.iter().any(|name| !self.all[name].is_null())
    }

    /// Few providers mark an access token as RFC 9068 has it, so it is one unless it shows that it is not.
    /// A provider may have an `own_issuer` for them.
    fn is_access_token(&self, own_issuer: Option<&str>) -> bool {
        let kind = self.kind.as_deref().unwrap_or_default().to_ascii_lowercase();
        // Keycloak has `typ` among its claims, and Cognito `token_use`.
        let stated = self.texts("typ").chain(self.texts("token_use")).next();
        if let Some(stated) = stated {
            return ["bearer", "access"].iter().any(|it| stated.eq_ignore_ascii_case(it));
        }
        let is_for_a_service = match own_issuer {
            Some(issuer) => self.is("iss", issuer),
            None => self.has_any(&["scope", "scp"]),
        };
        let is_of_a_login = !is_for_a_service && self.has_any(&["nonce", "auth_time", "tid"]);
        kind.ends_with("at+jwt")
            || !is_of_a_login && !self.has_any(&["at_hash", "c_hash", "events"])
    }

    /// Checks that it is an access token for this service: for the `audience`, or else with an MCPTT scope.
    pub(super) fn check_access(
        &self,
        own_issuer: Option<&str>,
        audience: Option<&str>,
    ) -> Result<(), TokenError> {
        // Unless it is told otherwise, Keycloak names only its own account pages, and the app in `azp`.
        let is_keycloaks = self.is("typ", "Bearer") && self.texts("aud").all(|it| it == "account");
        let is_for = |us: &str| self.is("aud", us) || is_keycloaks && self.is("azp", us);
        let mut scopes = self.words("scope").chain(self.words("scp"));
        let why = match audience {
            _ if !self.is_access_token(own_issuer) => {
                "this is an ID token, and not an access token"
            }
            Some(us) if is_for(us) => return Ok(()),
            Some(_) if self.all["aud"].is_null() => "the token has no aud",
            Some(_) => "the token is meant for another service",
            None if scopes.any(|scope| scope.starts_with(SCOPE_PREFIX)) => return Ok(()),
            None => "the token has no MCPTT scope",
        };
        Err(TokenError::Invalid(why.into()))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_providers_access_token_is_taken_and_its_id_token_is_not() {
        for (provider, access, id) in [
            (
                "AD FS",
                json!({"aud": "ptt", "iss": "trust", "auth_time": "2026-12-24T21:30:00Z"}),
                json!({"aud": "ptt", "iss": "adfs", "auth_time": 1, "scp": "allatclaims"}),
            ),
            (
                "Entra",
                json!({"aud": "ptt", "tid": "t", "azp": "app", "scp": "talk"}),
                json!({"aud": "ptt", "tid": "t", "roles": ["crew"]}),
            ),
            (
                "Keycloak",
                json!({"aud": "account", "azp": "ptt", "typ": "Bearer", "nonce": "n", "scope": "openid"}),
                json!({"aud": "ptt", "azp": "ptt", "typ": "ID"}),
            ),
            (
                "any other",
                json!({"aud": ["x", "ptt"]}),
                json!({"aud": "ptt", "scope": "openid", "at_hash": "h"}),
            ),
        ] {
            let own_issuer = (provider == "AD FS").then_some("trust");
            let check = |all| {
                Claims { kind: Some("JWT".into()), all }.check_access(own_issuer, Some("ptt"))
            };
            assert!(check(access).is_ok(), "{provider}");
            assert!(check(id).unwrap_err().to_string().contains("ID token"), "{provider}");
        }
    }

    #[test]
    fn a_token_that_our_app_got_for_another_service_is_not_taken() {
        for all in [
            json!({"aud": "payroll", "azp": "ptt", "typ": "Bearer"}),
            json!({"aud": "account", "azp": "ptt"}),
        ] {
            let error = Claims { kind: None, all }.check_access(None, Some("ptt")).unwrap_err();
            assert!(error.to_string().contains("another service"));
        }
    }
}
