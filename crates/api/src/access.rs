//! Who is using `/v1`, what their role allows, and the log of what they change.

use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::{Method, StatusCode, header};
use actix_web::middleware::Next;
use actix_web::{Error, HttpMessage, HttpRequest, web};
use mcptt_directory::Role;
use mcptt_host::visitor::Visitor;
use mcptt_service::{Operator, Service};
use tracing::{info, warn};

use crate::problem::Problem;

/// Of a path in the log.
const MAX_LOGGED_CHARS: usize = 400;

/// Who has sent a request.
pub(crate) fn operator_of(request: &HttpRequest) -> Operator {
    request.extensions().get::<Operator>().expect("all of /v1 is behind `identify`").clone()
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
    let operator = service.operator(Visitor(request.request()), token).await.map_err(Problem::from);
    let operator = operator.inspect_err(|why| log_refusal(request.request(), "", why))?;
    request.extensions_mut().insert(operator);
    next.call(request).await
}

/// Lets a request through if its sender has the role that is `needed`. A route outside `/v1` has none.
pub(crate) async fn authorise<B: MessageBody>(
    needed: Role,
    request: ServiceRequest,
    next: Next<B>,
) -> Result<ServiceResponse<B>, Error> {
    let operator = request.extensions().get::<Operator>().cloned();
    let Some(Operator { name, role, .. }) = operator else { return next.call(request).await };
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

fn bearer(authorization: &str) -> Option<&str> {
    let (scheme, token) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}
