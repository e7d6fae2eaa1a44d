//! Who may use `/v1`.

use std::net::IpAddr;

use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::uri::Authority;
use actix_web::http::{StatusCode, header};
use actix_web::middleware::Next;
use actix_web::{Error, web};
use subtle::ConstantTimeEq;

use crate::Service;
use crate::problem::Problem;

pub(crate) async fn check(
    service: web::Data<Service>,
    request: ServiceRequest,
    next: Next<impl MessageBody>,
) -> Result<ServiceResponse<impl MessageBody>, Error> {
    let text = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or("?"));
    match &service.token {
        Some(token) if !text(header::AUTHORIZATION).is_some_and(|given| bears(given, token)) => {
            Err(Problem::new(StatusCode::UNAUTHORIZED, "the bearer token is missing or wrong")
                .into())
        }
        None if is_from_another_site(text(header::HOST), text(header::ORIGIN)) => {
            let why =
                "without MCPTT_API_TOKEN, only requests to localhost from no other site are served";
            Err(Problem::new(StatusCode::FORBIDDEN, why).into())
        }
        _ => next.call(request).await,
    }
}

fn bears(authorization: &str, token: &str) -> bool {
    authorization.split_once(' ').is_some_and(|(scheme, given)| {
        scheme.eq_ignore_ascii_case("bearer")
            && given.trim().as_bytes().ct_eq(token.as_bytes()).into()
    })
}

/// Loopback keeps other hosts out, but not a web page in the operator's browser, whether it asks
/// outright or through a name of its own that resolves to loopback.
fn is_from_another_site(host: Option<&str>, origin: Option<&str>) -> bool {
    let is_local = |authority: Authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
    };
    host.is_some_and(|host| !host.parse().is_ok_and(is_local))
        || origin.is_some_and(|origin| origin.split_once("://").map(|(_, site)| site) != host)
}
