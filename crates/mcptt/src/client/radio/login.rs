//! What a handset does over HTTP as it starts: finding its server's endpoints, logging in, and fetching
//! its documents.

use anyhow::{Context, Result, bail};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use mcptt_documents::{Identity, InitialConfiguration, parse_profile_groups};
use ring::digest::{SHA256, digest};
use serde_json::Value;
use ureq::http::Response;
use ureq::{Agent, Body};
use url::Url;

use crate::client::api::{Server, segment};
use crate::server::RADIO_CLIENT;

/// A token from the operator's own provider, whose login page a terminal cannot use.
const ACCESS_TOKEN: &str = "MCPTT_ACCESS_TOKEN";

/// What a handset knows once it has logged in.
pub(super) struct Provisioning {
    pub(super) access_token: String,
    pub(super) groups: Vec<String>,
    /// The paths of the documents that it has fetched.
    pub(super) documents: Vec<String>,
}

pub(super) fn fetch(
    server: &Server,
    id: &Identity,
    login: Option<&(String, String)>,
) -> Result<Provisioning> {
    let (agent, url) = (&server.agent()?, &server.url);
    let first = format!("{url}/xcap-root/org.3gpp.mcptt.ue-init-config/users/radio/radio");
    let initial = InitialConfiguration::parse(&body(agent.get(&first).call()).context(first)?)?;
    let access_token = match (crate::settings::secret(ACCESS_TOKEN)?, login) {
        (Some(token), _) => token,
        (None, Some(login)) => log_in(agent, &initial, login).context("logging in")?,
        (None, None) => bail!("--handset needs MCPTT_SIP_PASSWORD or {ACCESS_TOKEN}"),
    };
    let mut documents = Vec::new();
    let mut get = |path: String| {
        let request = agent.get(format!("{}/{path}", initial.xcap_root));
        documents.push(path.clone());
        body(request.header("authorization", format!("Bearer {access_token}")).call()).context(path)
    };
    get("org.3gpp.mcptt.ue-config/users/radio/radio".into())?;
    get("org.3gpp.mcptt.service-config/global/service-config.xml".into())?;
    let profile = get(format!("org.3gpp.mcptt.user-profile/users/{}/index", segment(id.as_str())))?;
    let mut groups = parse_profile_groups(&profile)?;
    groups.truncate(mcptt_service::MAX_AFFILIATIONS);
    for group in &groups {
        get(format!("org.openmobilealliance.groups/global/byGroupID/{}", segment(group.as_str())))?;
    }
    let groups = groups.iter().map(Identity::to_uri).collect();
    Ok(Provisioning { groups, access_token, documents })
}

/// The code flow with PKCE, with the form that the built-in login page would send.
fn log_in(
    agent: &Agent,
    at: &InitialConfiguration,
    (name, password): &(String, String),
) -> Result<String> {
    let verifier = mcptt_ua::token() + &mcptt_ua::token();
    let challenge = URL_SAFE_NO_PAD.encode(digest(&SHA256, verifier.as_bytes()));
    let client = [("client_id", RADIO_CLIENT.0), ("redirect_uri", RADIO_CLIENT.1)];
    let response = agent.post(&at.authorization_endpoint).send_form(client.into_iter().chain([
        ("response_type", "code"),
        ("scope", "openid 3gpp:mc:ptt_service"),
        ("code_challenge", &challenge),
        ("code_challenge_method", "S256"),
        ("username", name),
        ("password", password),
    ]))?;
    let redirect =
        response.headers().get("location").and_then(|it| Url::parse(it.to_str().ok()?).ok());
    let Some((_, code)) =
        redirect.iter().flat_map(Url::query_pairs).find(|(name, _)| name == "code")
    else {
        match response.status().as_u16() {
            403 => bail!("the login or the password is not accepted"),
            429 => bail!("there have been too many wrong passwords"),
            status => bail!(
                "{} answered {status}; for another provider, set {ACCESS_TOKEN}",
                at.authorization_endpoint
            ),
        }
    };
    let grant =
        [("grant_type", "authorization_code"), ("code", &code), ("code_verifier", &verifier)];
    let answer = body(agent.post(&at.token_endpoint).send_form(client.into_iter().chain(grant)))?;
    let answer: Value = serde_json::from_slice(&answer)?;
    Ok(answer["access_token"].as_str().context("the answer has no access token")?.into())
}

fn body(response: Result<Response<Body>, ureq::Error>) -> Result<Vec<u8>> {
    let mut response = response?;
    let body = response.body_mut().read_to_vec()?;
    match response.status() {
        status if status.is_success() => Ok(body),
        status => bail!("{status}: {:.200}", String::from_utf8_lossy(&body).trim()),
    }
}
