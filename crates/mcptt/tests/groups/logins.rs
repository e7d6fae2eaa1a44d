//! A handset's access token, and what it rests on.

use crate::*;

const APP: &str = "client_id=mcptt-radio&redirect_uri=http://127.0.0.1/logged-in";
/// The pair of RFC 7636 appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
pub(crate) const PROFILE: &str = "/xcap-root/org.3gpp.mcptt.user-profile/users/sip:a@x/index";

pub(crate) fn set_password(api: &Api, password: &str) {
    let (status, answer) =
        api.send("PUT", "/v1/users/sip:a@x?replace=true", json!({ "password": password }));
    assert!(status == 200 || status == 201, "{answer}");
}

pub(crate) fn login_form(password: &str) -> String {
    format!(
        "{APP}&response_type=code&code_challenge={CHALLENGE}&code_challenge_method=S256\
         &username=a&password={password}"
    )
}

pub(crate) fn code_form(api: &Api, password: &str) -> String {
    let response = api.exchange("POST", "/login/authorize", &login_form(password)).unwrap();
    let code = response.headers()["location"].to_str().unwrap().split_once("code=").unwrap().1;
    format!("{APP}&grant_type=authorization_code&code={code}&code_verifier={VERIFIER}")
}

pub(crate) fn access_token(api: &Api, password: &str) -> String {
    let tokens = api.send("POST", "/login/token", code_form(api, password)).1;
    tokens["access_token"].as_str().unwrap().into()
}

fn profile_status(api: &Api, token: &str) -> u16 {
    api.with_token(token).send("GET", PROFILE, "").0
}

#[test]
fn an_access_token_ends_with_its_password_on_every_gateway() {
    let cluster = Cluster::start(host(), 2, 1, "");
    let [one, other] = [0, 1].map(|n| cluster.gateways[n].1.clone());
    set_password(&one, "first");
    let first = access_token(&one, "first");
    assert_eq!([&one, &other].map(|api| profile_status(api, &first)), [200; 2]);

    let renamed = json!({ "name": "Ann" });
    assert_eq!(one.send("PUT", "/v1/users/sip:a@x?replace=true", renamed).0, 200);
    assert_eq!(profile_status(&one, &first), 200);

    set_password(&one, "second");
    let second = access_token(&one, "second");
    for api in [&one, &other] {
        assert_eq!([&second, &first].map(|token| profile_status(api, token)), [200, 401]);
    }
}

#[test]
fn an_access_token_ends_when_its_login_makes_room_for_later_ones() {
    let (_server, api) = host().serve("");
    set_password(&api, "first");
    let tokens: Vec<_> = (0..17).map(|_| access_token(&api, "first")).collect();
    assert_eq!([0, 1, 16].map(|at| profile_status(&api, &tokens[at])), [401, 200, 200]);
}
