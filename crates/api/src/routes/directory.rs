//! Groups, and users' floor keys.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, HttpResponseBuilder, web};
use mcptt_directory::{Directory, Source, Stored};

use super::Answer;
use crate::Service;
use crate::bodies::group::{Group, GroupSummary, Groups, KeyHolder};
use crate::bodies::key::FloorKey;
use crate::problem::Problem;
use crate::request::{OfGroup, OfUser, Page, Replace, body_within, id, json};

const MAX_BAD_FILES: usize = 1000;

fn directory(service: &Service) -> Result<&Directory, Problem> {
    let none = || Problem::new(StatusCode::NOT_FOUND, "this server has no groups or users");
    service.directory.as_ref().ok_or_else(none)
}

fn status(stored: Stored) -> HttpResponseBuilder {
    if stored == Stored::New { HttpResponse::Created() } else { HttpResponse::Ok() }
}

/// List groups
#[utoipa::path(get, path = "/v1/groups", params(Page), responses((status = 200, body = Groups)))]
pub(super) async fn list_groups(service: web::Data<Service>, page: Page) -> Answer {
    let directory = directory(&service)?;
    let after = page.after.map(|after| id("after", &after)).transpose()?;
    let entries = directory.entries(after.as_ref(), page.limit + 1).await;
    let more = entries.len() > page.limit;
    let entries = entries.into_iter().take(page.limit);
    let groups: Vec<_> = entries.map(|it| GroupSummary::new(&it.group, it.source)).collect();
    let next = groups.last().filter(|_| more).map(|last| last.id.clone());
    let bad_files = directory.bad_files().iter().take(MAX_BAD_FILES).map(Into::into).collect();
    Ok(HttpResponse::Ok().json(Groups { groups, next, bad_files }))
}

/// Store a group document
///
/// The same group again answers 200. A different one answers 409 without `replace`, and so does one
/// that a file defines.
#[utoipa::path(put, path = "/v1/groups/{group}", params(OfGroup, Replace),
    request_body(content = String, content_type = "application/vnd.oma.poc.groups+xml"),
    responses((status = 201, body = Group), (status = 200, body = Group)))]
pub(super) async fn put_group(
    service: web::Data<Service>,
    at: OfGroup,
    query: Replace,
    body: web::Payload,
) -> Answer {
    let directory = directory(&service)?;
    let document = body_within(body, mcptt_documents::Group::MAX_BYTES).await?;
    let (group, stored) = directory.put_group(at.group, document, query.replace).await?;
    Ok(status(stored).json(Group::new(&group, Source::Api)))
}

/// Describe a group
#[utoipa::path(get, path = "/v1/groups/{group}", params(OfGroup), responses((status = 200, body = Group)))]
pub(super) async fn get_group(service: web::Data<Service>, at: OfGroup) -> Answer {
    let entry = directory(&service)?.entry(&at.group).await;
    let entry = entry.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "no such group"))?;
    Ok(HttpResponse::Ok().json(Group::new(&entry.group, entry.source)))
}

/// Delete a stored group document
#[utoipa::path(delete, path = "/v1/groups/{group}", params(OfGroup), responses((status = 204)))]
pub(super) async fn delete_group(service: web::Data<Service>, at: OfGroup) -> Answer {
    directory(&service)?.delete_group(at.group).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Store a user's floor key
///
/// It is for the calls that the user joins by SIP from now on. The same key again answers 200, and
/// a different one 409 without `replace`.
#[utoipa::path(put, path = "/v1/users/{user}/floor-key", params(OfUser, Replace), request_body = FloorKey,
    responses((status = 201, body = KeyHolder), (status = 200, body = KeyHolder)))]
pub(super) async fn put_floor_key(
    service: web::Data<Service>,
    at: OfUser,
    query: Replace,
    body: web::Payload,
) -> Answer {
    let directory = directory(&service)?;
    let key = json::<FloorKey>(body).await?.check("")?;
    let mcptt_id = at.user.to_string();
    let stored = directory.put_floor_key(at.user, key, query.replace).await?;
    Ok(status(stored).json(KeyHolder { mcptt_id }))
}

/// Delete a user's stored floor key
#[utoipa::path(delete, path = "/v1/users/{user}/floor-key", params(OfUser), responses((status = 204)))]
pub(super) async fn delete_floor_key(service: web::Data<Service>, at: OfUser) -> Answer {
    directory(&service)?.delete_floor_key(at.user).await?;
    Ok(HttpResponse::NoContent().finish())
}
