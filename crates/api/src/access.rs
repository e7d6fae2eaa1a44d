//! Who is using `/v1`, what their role allows, and the log of what they change.

use std::net::IpAddr;

use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::uri::Authority;
use actix_web::http::{Method, StatusCode, header};
use actix_web::middleware::Next;
use actix_web::{Error, HttpMessage, HttpRequest, web};
use mcptt_directory::{Role, TOKEN_PREFIX};
use subtle::ConstantTimeEq;
use tracing::{info, warn};

use crate::Service;
use crate::problem::Problem;

/// Of a path in the log.
const MAX_LOGGED_CHARS: usize = 400;

/// Who has sent a request.
#[derive(Clone)]
pub(crate) struct Principal {
    pub(crate) name: String,
    pub(crate) role: Role,
    /// Its token, if that is a named one.
    secret: Option<String>,
}

impl Principal {
    pub(crate) fn of(request: &HttpRequest) -> Self {
        request.extensions().get::<Self>().expect("all of /v1 is behind `identify`").clone()
    }

    pub(crate) fn is_revoked(&self, service: &Service) -> bool {
        let known = self.secret.as_ref().zip(service.directory.as_ref());
        known.is_some_and(|(secret, directory)| directory.token(secret).is_none())
    }

    fn admin(name: &str) -> Self {
        Self { name: name.into(), role: Role::Admin, secret: None }
    }
}

/// The least role that may use a route, by its declared path.
pub(crate) fn role_for(method: &Method, path: &str) -> Role {
    match path.split('/').nth(1) {
        Some("tokens" | "backup") => Role::Admin,
        Some("recordings") => Role::Dispatcher,
        _ if method == Method::GET => Role::Viewer,
        Some("calls" | "alerts") => Role::Dispatcher,
        _ => Role::Admin,
    }
}

pub(crate) async fn identify(
    service: web::Data<Service>,
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    let token = header_text(request.request(), header::AUTHORIZATION).and_then(bearer);
    let principal = principal(&service, request.request(), token).await;
    let principal = principal.inspect_err(|why| log_refusal(request.request(), "", why))?;
    request.extensions_mut().insert(principal);
    next.call(request).await
}

/// Lets a request through if its sender has the role that is `needed`. A route outside `/v1` has none.
pub(crate) async fn authorise<B: MessageBody>(
    needed: Role,
    request: ServiceRequest,
    next: Next<B>,
) -> Result<ServiceResponse<B>, Error> {
    let principal = request.extensions().get::<Principal>().cloned();
    let Some(Principal { name, role, .. }) = principal else { return next.call(request).await };
    if role < needed {
        let why =
            format!("this needs the role {needed:?}, and the token has {role:?}").to_lowercase();
        let problem = Problem::new(StatusCode::FORBIDDEN, why);
        log_refusal(request.request(), &name, &problem);
        return Err(problem.into());
    }
    let response = next.call(request).await?;
    if needed > Role::Viewer {
        let (request, status) = (response.request(), response.status().as_u16());
        let peer = request.peer_addr().map(|it| tracing::field::display(it.ip()));
        info!(target: "mcptt_audit", who = name, peer, method = %request.method(), path = path(request), status, "API request");
    }
    Ok(response)
}

fn log_refusal(request: &HttpRequest, who: &str, why: &Problem) {
    let peer = request.peer_addr().map(|it| tracing::field::display(it.ip()));
    warn!(target: "mcptt_audit", who, peer, method = %request.method(), path = path(request), %why, "API request refused");
}

fn path(request: &HttpRequest) -> String {
    request.match_info().as_str().chars().take(MAX_LOGGED_CHARS).collect()
}

/// What to call the holder of `token`, if it may act on calls. It is for a WebSocket, to which a
/// browser cannot add a header.
#[doc(hidden)]
pub async fn dispatcher(request: &HttpRequest, token: Option<&str>) -> Result<String, String> {
    let service = request.app_data::<web::Data<Service>>().ok_or("this port takes no API token")?;
    let principal = principal(service, request, token).await;
    match principal.inspect_err(|why| log_refusal(request, "", why)).map_err(|it| it.to_string())? {
        Principal { role: Role::Viewer, .. } => Err("this needs the role dispatcher".into()),
        Principal { secret: None, .. } => Ok("dispatcher".into()),
        Principal { name, .. } => Ok(name),
    }
}

fn header_text(request: &HttpRequest, name: header::HeaderName) -> Option<&str> {
    request.headers().get(name).map(|value| value.to_str().unwrap_or("?"))
}

async fn principal(
    service: &Service,
    request: &HttpRequest,
    given: Option<&str>,
) -> Result<Principal, Problem> {
    let wrong = || Problem::new(StatusCode::UNAUTHORIZED, "the bearer token is missing or wrong");
    match (&service.token, given, &service.directory) {
        (Some(token), Some(given), _) if given.as_bytes().ct_eq(token.as_bytes()).into() => {
            Ok(Principal::admin("MCPTT_API_TOKEN"))
        }
        (_, Some(given), Some(directory)) if given.starts_with(TOKEN_PREFIX) => {
            // Another gateway may just have made it.
            if directory.token(given).is_none() {
                directory.catch_up().await;
            }
            let token = directory.token(given).ok_or_else(wrong)?;
            Ok(Principal { name: token.name, role: token.role, secret: Some(given.into()) })
        }
        (Some(_), ..) => Err(wrong()),
        (None, ..) if is_from_another_site(request) => {
            let why =
                "without MCPTT_API_TOKEN, only requests to localhost from no other site are served";
            Err(Problem::new(StatusCode::FORBIDDEN, why))
        }
        (None, ..) => Ok(Principal::admin("(no token)")),
    }
}

fn bearer(authorization: &str) -> Option<&str> {
    let (scheme, token) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// Loopback keeps other hosts out, but not a web page in the operator's browser, whether it asks
/// outright or through a name of its own that resolves to loopback.
#[doc(hidden)]
pub fn is_from_another_site(request: &HttpRequest) -> bool {
    let (host, origin) = (header_text(request, header::HOST), header_text(request, header::ORIGIN));
    let is_local = |authority: Authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
    };
    host.is_some_and(|host| !host.parse().is_ok_and(is_local))
        || origin.is_some_and(|origin| origin.split_once("://").map(|(_, site)| site) != host)
}
