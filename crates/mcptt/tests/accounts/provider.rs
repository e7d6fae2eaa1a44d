//! Access tokens in the shapes that AD FS, Entra and Keycloak give them. `interop` has a real provider.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair};

use crate::*;

const ADFS: &str = "http://fs.fire.example/adfs/services/trust";

/// A provider, and a server that believes it.
struct Site {
    issuer: String,
    key: EcdsaKeyPair,
    api: Api,
    _server: Process,
}

impl Site {
    fn new(path: &str, mut metadata: Value) -> Self {
        let (host, random) = (host(), SystemRandom::new());
        let key = EcdsaKeyPair::generate_pkcs8(&ES256, &random).unwrap();
        let key = EcdsaKeyPair::from_pkcs8(&ES256, key.as_ref(), &random).unwrap();
        let (x, y) = key.public_key().as_ref()[1..].split_at(32);
        let issuer = format!("http://{}{path}", host.at(4593));
        // One document will do for both its description and its keys.
        metadata["keys"] =
            json!([{ "kty": "EC", "crv": "P-256", "x": BASE64.encode(x), "y": BASE64.encode(y) }]);
        for field in ["issuer", "authorization_endpoint", "token_endpoint", "jwks_uri"] {
            metadata[field] = issuer.as_str().into();
        }
        let listener = TcpListener::bind(host.at(4593)).unwrap();
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten().take(100) {
                BufReader::new(&client).lines().map_while(Result::ok).find(String::is_empty);
                let _ = write!(client, "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n{metadata}");
            }
        });
        let flags = format!(
            "--oidc-issuer {issuer}/.well-known/openid-configuration --oidc-audience ptt --oidc-claim upn"
        );
        let (_server, api) = host.serve(&flags);
        enrol(&api);
        Self { issuer, key, api, _server }
    }

    /// The status with which Ann's profile is given for a token with these claims.
    fn shown(&self, more: Value) -> u16 {
        let now = mcptt_host::now() / 1000;
        let mut claims = json!({ "iss": self.issuer, "aud": "ptt", "upn": "ann@x", "iat": now + 2, "exp": now + 600 });
        claims.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let signed = [json!({ "alg": "ES256", "typ": "JWT" }), claims]
            .map(|it| BASE64.encode(it.to_string()))
            .join(".");
        let signature =
            BASE64.encode(self.key.sign(&SystemRandom::new(), signed.as_bytes()).unwrap());
        profile(&self.api, "ann", &format!("{signed}.{signature}").into())
    }
}

#[test]
fn ad_fs_signs_access_tokens_as_another_issuer_and_names_users_after_a_windows_domain() {
    let site = Site::new("/adfs", json!({ "access_token_issuer": ADFS }));
    assert_eq!(
        site.shown(json!({ "iss": ADFS, "upn": "FIRE\\Ann", "auth_time": "2026-12-24T21:30:00Z" })),
        200
    );
    assert_eq!(site.shown(json!({ "auth_time": 1 })), 401);
    assert_eq!(site.shown(json!({ "iss": "http://fs.other.example/adfs/services/trust" })), 401);
}

#[test]
fn entra_signs_access_tokens_as_either_issuer_of_its_own_tenant() {
    let site = Site::new("/7a/v2.0", json!({}));
    let token = |issuer: &str| json!({ "iss": issuer, "upn": "Ann@X", "tid": "7a", "scp": "talk" });
    let issuers = [&site.issuer, "https://sts.windows.net/7a/", "https://sts.windows.net/8b/"];
    assert_eq!(issuers.map(|it| site.shown(token(it))), [200, 200, 401]);
    assert_eq!(site.shown(json!({ "tid": "7a" })), 401);
}

#[test]
fn a_token_from_before_a_sign_out_or_a_removal_is_refused_and_a_later_one_is_not() {
    let site = Site::new("/realms/Fire%20Dept", json!({}));
    let earlier = json!({ "iat": mcptt_host::now() / 1000 - 1 });
    let bobs = json!({ "iat": earlier["iat"], "upn": "bob" });
    assert_eq!([site.shown(earlier.clone()), site.shown(bobs.clone())], [200, 403]);
    site.api.v1("DELETE", &format!("{ANN}/devices"), "");
    assert_eq!([site.shown(earlier), site.shown(json!({}))], [401, 200]);

    site.api.v1("DELETE", "users/sip:bob@x", "");
    assert_eq!(site.shown(json!({ "upn": "sip:BOB@x" })), 401);
    site.api.v1("PUT", "users/sip:bob@x", "{}");
    assert_eq!([site.shown(bobs), site.shown(json!({ "upn": "bob" }))], [401, 403]);
}

#[test]
fn a_name_that_two_agencies_have_is_nobodys() {
    let site = Site::new("", json!({}));
    site.api.v1("PUT", "users/sip:ann@y", "{}");
    site.api.v1("PUT", "users/sip:mallory@y", json!({ "login": "ann@x" }));
    assert_eq!(
        ["ann", "CORP\\ann", "x\\ann", "ann@x"].map(|name| site.shown(json!({ "upn": name }))),
        [401, 401, 200, 200]
    );
}

#[test]
fn a_name_without_a_domain_does_not_pass_from_one_agency_to_another() {
    let site = Site::new("", json!({}));
    let shown = |name: &str| site.shown(json!({ "upn": name }));
    assert_eq!(["ann", "CORP\\ann"].map(shown), [200, 200]);
    site.api.v1("PUT", "users/sip:cy@y", "{}");
    assert_eq!(["ann", "CORP\\ann"].map(shown), [200, 401]);
    site.api.v1("PUT", "users/sip:ann@y", "{}");
    site.api.v1("DELETE", "users/sip:ann@y", "");
    assert_eq!(["ann", "X\\ann"].map(shown), [401, 200]);
    site.api.v1(
        "PUT",
        &format!("{ANN}?replace=true"),
        json!({ "login": "CORP\\ann", "password": null }),
    );
    assert_eq!(shown("corp\\Ann"), 200);
}
