//! One handset, from power-on until a NOTIFY has confirmed its affiliations.

use std::net::SocketAddr;

use mcptt_documents::{
    AnswerMode, Identity, Info, PocSettings, Presence, RESOURCE_LIST_TYPE, parse_profile_groups,
    resource_list_xml,
};
use serde_json::Value;

use crate::http::Http;
use crate::sip::Sip;

const APP: &str = "client_id=mcptt-radio&redirect_uri=http://127.0.0.1/logged-in";
/// The example of RFC 7636 appendix B.
const CHALLENGE: &str =
    "code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256";
const VERIFIER: &str = "code_verifier=dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";

pub(crate) async fn start(number: usize, http: SocketAddr, sip: SocketAddr) -> Result<Sip, String> {
    let (login, password) = (format!("u{number}"), format!("p{number}"));
    let (id, client) = (format!("sip:{login}@bench.example"), format!("urn:uuid:{number}"));
    let mut http = Http::new(http);
    let token = log_in(&mut http, &login, &password).await?;
    let (paths, groups) = fetch_documents(&mut http, &id, &token).await?;
    drop(http);

    let mut sip = Sip::open(sip, &login, &password).await?;
    sip.ask("REGISTER", "", &[]).await?;
    let info = |access_token: Option<&String>| {
        let mut info = Info::default();
        (info.access_token, info.client_id) = (access_token.cloned(), Some(client.clone()));
        (Info::CONTENT_TYPE, info.to_xml())
    };
    let settings =
        PocSettings { client: Some(client.clone()), answer_mode: Some(AnswerMode::Automatic) };
    sip.ask(
        "PUBLISH",
        "poc-settings",
        &[info(Some(&token)), (PocSettings::CONTENT_TYPE, settings.to_xml())],
    )
    .await?;
    // The configuration server's documents, and the group server's.
    for paths in [&paths[..3], &paths[3..]] {
        sip.ask(
            "SUBSCRIBE",
            "xcap-diff",
            &[info(Some(&token)), (RESOURCE_LIST_TYPE, resource_list_xml(paths))],
        )
        .await?;
        sip.until_notified(&paths[0]).await?;
    }
    sip.ask("SUBSCRIBE", "presence", &[info(None)]).await?;
    sip.until_notified("<presence").await?;
    let confirmation = format!(r#"{}" status="affiliated""#, groups[1]);
    let (clients, publication) = (vec![(client.clone(), groups)], Some("first".into()));
    let presence = Presence { entity: id, clients, publication, is_about_aliases: false };
    sip.ask("PUBLISH", "presence", &[info(None), (Presence::CONTENT_TYPE, presence.to_xml(None))])
        .await?;
    match sip.until_notified(">first<").await? {
        notify if notify.contains(&confirmation) => Ok(sip),
        notify => Err(notify),
    }
}

async fn log_in(http: &mut Http, login: &str, password: &str) -> Result<String, String> {
    http.ask("GET /xcap-root/org.3gpp.mcptt.ue-init-config/users/ue/ue", "", "").await?;
    let request = format!("response_type=code&scope=openid&{APP}&{CHALLENGE}");
    http.ask(&format!("GET /login/authorize?{request}"), "", "").await?;
    let form = format!("{request}&username={login}&password={password}");
    let (head, _) = http.ask("POST /login/authorize", "", &form).await?;
    let code = head.split_once("?code=").and_then(|it| it.1.lines().next()).ok_or("no code")?;
    let form = format!("grant_type=authorization_code&{APP}&{VERIFIER}&code={code}");
    let tokens = serde_json::from_str::<Value>(&http.ask("POST /login/token", "", &form).await?.1);
    Ok(tokens.unwrap_or_default()["access_token"].as_str().ok_or("no token")?.into())
}

/// Their paths, and the groups.
async fn fetch_documents(
    http: &mut Http,
    id: &str,
    token: &str,
) -> Result<(Vec<String>, Vec<Identity>), String> {
    let (bearer, mut paths) = (format!("Authorization: Bearer {token}\r\n"), Vec::new());
    let mut get = async |path: String| {
        let answer = http.ask(&format!("GET /xcap-root/{path}"), &bearer, "").await;
        paths.push(path);
        answer.map(|(_, body)| body)
    };
    get("org.3gpp.mcptt.ue-config/users/ue/ue".into()).await?;
    get("org.3gpp.mcptt.service-config/global/service-config.xml".into()).await?;
    let profile = get(format!("org.3gpp.mcptt.user-profile/users/{id}/index")).await?;
    let groups = parse_profile_groups(profile.as_bytes()).map_err(|why| why.to_string())?;
    for group in &groups {
        get(format!("org.openmobilealliance.groups/global/byGroupID/{group}")).await?;
    }
    Ok((paths, groups))
}
