//! Named tokens.

use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse, web};
use mcptt_directory::Stored;
use mcptt_service::{Operator, Service};
use tracing::info;

use super::storing::{directory, stored};
use super::{Answer, ok};
use crate::access::operator_of;
use crate::bodies::page::Tokens;
use crate::bodies::token::{Holder, Token};
use crate::request::{Page, json};

/// List tokens
#[utoipa::path(get, path = "/v1/tokens", params(Page), responses((status = 200, body = Tokens)))]
pub(super) async fn list_tokens(service: web::Data<Service>, page: Page) -> Answer {
    let tokens = directory(&service).await?.tokens().await?.into_iter();
    let tokens =
        tokens.filter(|it| Some(&it.name) > page.after.as_ref()).map(|it| Token::new(&it, None));
    ok(Tokens::new(page.cut(tokens, |it| &it.name)))
}

/// Make a token
///
/// The answer has the token, which is never given again.
#[utoipa::path(post, path = "/v1/tokens", request_body = Holder, responses((status = 201, body = Token)))]
pub(super) async fn make_token(
    service: web::Data<Service>,
    request: HttpRequest,
    body: web::Payload,
) -> Answer {
    let (directory, Holder { name, role }) = (directory(&service).await?, json(body).await?);
    let (token, secret) = directory.make_token(name, role.into()).await?;
    info!(target: "mcptt_audit", who = operator_of(&request).name, name = token.name, ?role, "made a token");
    Ok(stored(directory, Stored::New)
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .json(Token::new(&token, Some(secret))))
}

/// Revoke a token
#[utoipa::path(delete, path = "/v1/tokens/{name}", params(("name" = String, Path)), responses((status = 204)))]
pub(super) async fn revoke_token(service: web::Data<Service>, name: web::Path<String>) -> Answer {
    directory(&service).await?.revoke_token(name.into_inner()).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// The name and role of the request's own token
#[utoipa::path(get, path = "/v1/me", responses((status = 200, body = Holder)))]
pub(super) async fn me(request: HttpRequest) -> Answer {
    let Operator { name, role, .. } = operator_of(&request);
    ok(Holder { name, role: role.into() })
}
