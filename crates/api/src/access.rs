//! Who is using `/v1`, what their role allows, and the log of what they change.

use actix_web::{Error, HttpMessage, HttpRequest, web};
use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::{Method, StatusCode, header};
use actix_web::middleware::Next;
use mcptt_directory::{Role, TOKEN_PREFIX};
use mcptt_host::visitor::Visitor;
use subtle::ConstantTimeEq;
use tracing::{info, warn};

use crate::Service;
use crate::problem::Problem;

/// Of a path in the log.
const MAX_LOGGED_CHARS: usize = 400;

/// Who may use all of `/v1`, beside the holders of named tokens.
#[derive(Clone, Default)]
pub enum Admin {
    /// Nobody.
    #[default]
    Nobody,
    /// Whoever has this bearer token.
    Token(String),
    /// Whoever is on this host.
    Local,
}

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

/// Refuses what a stranger on the way could have read. That takes in the pages, or they would ask
/// for a password and send it in the clear.
pub(crate) async fn demand_protection(
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    let is_public = ["/healthz", "/readyz", "/metrics", "/openapi.json"].contains(&request.path());
    if !is_public && !Visitor(request.request()).is_protected() {
        let why = "plain HTTP is served only to loopback and to a --trusted-proxy: use HTTPS, by --http-cert or a proxy";
        let problem = Problem::new(StatusCode::FORBIDDEN, why);
        log_refusal(request.request(), "", &problem);
        return Err(problem.into());
    }
    next.call(request).await
}

pub(crate) async fn identify(
    service: web::Data<Service>,
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    let token =
        request.headers().get(header::AUTHORIZATION).and_then(|it| bearer(it.to_str().ok()?));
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
        let peer = Visitor(request).address();
        info!(target: "mcptt_audit", who = name, %peer, method = %request.method(), path = path(request), status, "API request");
    }
    Ok(response)
}

fn log_refusal(request: &HttpRequest, who: &str, why: &Problem) {
    let peer = Visitor(request).address();
    warn!(target: "mcptt_audit", who, %peer, method = %request.method(), path = path(request), %why, "API request refused");
}

fn path(request: &HttpRequest) -> String {
    request.match_info().as_str().chars().take(MAX_LOGGED_CHARS).collect()
}

/// What to call the holder of `token`, if it may act on calls. It is for a WebSocket, to which a
/// browser cannot add a header.
pub async fn dispatcher(request: &HttpRequest, token: Option<&str>) -> Result<String, String> {
    let service = request.app_data::<web::Data<Service>>().ok_or("this port takes no API token")?;
    let principal = principal(service, request, token).await;
    match principal.inspect_err(|why| log_refusal(request, "", why)).map_err(|it| it.to_string())? {
        Principal { role: Role::Viewer, .. } => Err("this needs the role dispatcher".into()),
        Principal { secret: None, .. } => Ok("dispatcher".into()),
        Principal { name, .. } => Ok(name),
    }
}

async fn principal(
    service: &Service,
    request: &HttpRequest,
    given: Option<&str>,
) -> Result<Principal, Problem> {
    let wrong = || {
        service.passwords.iter().filter(|_| given.is_some()).for_each(|it| it.count_failure());
        Problem::new(StatusCode::UNAUTHORIZED, "the bearer token is missing or wrong")
    };
    match (&service.admin, given, &service.directory) {
        (Admin::Token(token), Some(given), _)
            if given.as_bytes().ct_eq(token.as_bytes()).into() =>
        {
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
        (Admin::Local, ..) if Visitor(request).seems_local() => Ok(Principal::admin("(no token)")),
        (Admin::Local, ..) => {
            let why = "--api-open serves only requests to localhost, from no other site and through no proxy";
            Err(Problem::new(StatusCode::FORBIDDEN, why))
        }
        (Admin::Token(_) | Admin::Nobody, ..) => Err(wrong()),
    }
}

fn bearer(authorization: &str) -> Option<&str> {
    let (scheme, token) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}
