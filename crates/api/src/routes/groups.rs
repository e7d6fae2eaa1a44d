//! Groups.

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse, web};
use mcptt_directory::{Directory, Source};
use mcptt_documents::Warning;
use mcptt_service::Service;
use tracing::warn;

use super::storing::{directory, stored};
use super::{Answer, ok};
use crate::access::scope_of;
use crate::bodies::group::{Group, GroupSummary, Groups};
use crate::bodies::group_input::NewGroup;
use crate::problem::Problem;
use crate::request::{OfGroup, Page, Replace, body_within, json_with_lists};

const MAX_BAD_FILES: usize = 1000;

/// They say who is a user, and suggest others. So they are only for one who sees all the group's domains.
fn warnings(
    directory: &Directory,
    request: &HttpRequest,
    group: &mcptt_documents::Group,
) -> Vec<Warning> {
    let scope = scope_of(request);
    let sees_all = group.domains.iter().all(|it| scope.has_any([it.as_str()]));
    if sees_all { directory.warnings(group) } else { Vec::new() }
}

/// List groups
#[utoipa::path(get, path = "/v1/groups", params(Page), responses((status = 200, body = Groups)))]
pub(super) async fn list_groups(
    service: web::Data<Service>,
    request: HttpRequest,
    page: Page,
) -> Answer {
    let (directory, scope) = (directory(&service).await?, scope_of(&request));
    let entries = directory.entries(&scope, page.after()?.as_ref(), page.limit + 1).await?;
    let groups = entries.into_iter().map(|it| GroupSummary::new(&it.group, it.source));
    let (groups, next) = page.cut(groups, |it| &it.id);
    // A bad file may be any agency's.
    let shown = if scope.is_all() { MAX_BAD_FILES } else { 0 };
    let bad_files = directory.bad_files().iter().take(shown).map(Into::into).collect();
    ok(Groups { groups, next, bad_files })
}

/// Store a group, as a document or as JSON
///
/// The same group again answers 200. A different one answers 409 without `replace`, and so does one
/// that a file defines.
#[utoipa::path(put, path = "/v1/groups/{group}", params(OfGroup, Replace),
    request_body(content((String = "application/vnd.oma.poc.groups+xml"), (NewGroup = "application/json"))),
    responses((status = 201, body = Group), (status = 200, body = Group)))]
pub(super) async fn put_group(
    service: web::Data<Service>,
    at: OfGroup,
    request: HttpRequest,
    query: Replace,
    body: web::Payload,
) -> Answer {
    let directory = directory(&service).await?;
    let mut document = body_within(body, NewGroup::MAX_BYTES).await?;
    if document.trim_ascii_start().starts_with(b"{") {
        let given: NewGroup = json_with_lists(&document, &NewGroup::LISTS)?;
        document = given.into_document(&at.group)?.into();
    }
    if document.len() > mcptt_documents::Group::MAX_BYTES {
        let why =
            format!("a group's document has at most {} bytes", mcptt_documents::Group::MAX_BYTES);
        return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, why));
    }
    let (group, outcome) =
        directory.put_group(at.group, document, query.replace, scope_of(&request)).await?;
    let warnings = warnings(directory, &request, &group);
    warnings.iter().for_each(|warning| warn!(group = %group.id, "{warning}"));
    Ok(stored(directory, outcome).json(Group::new(&group, Source::Api, warnings)))
}

/// Describe a group
#[utoipa::path(get, path = "/v1/groups/{group}", params(OfGroup), responses((status = 200, body = Group)))]
pub(super) async fn get_group(
    service: web::Data<Service>,
    request: HttpRequest,
    at: OfGroup,
) -> Answer {
    let directory = directory(&service).await?;
    let entry = directory.entry(&at.group).await?;
    let entry = entry.ok_or_else(|| Problem::not_found("no such group"))?;
    ok(Group::new(&entry.group, entry.source, warnings(directory, &request, &entry.group)))
}

/// Delete a stored group document
#[utoipa::path(delete, path = "/v1/groups/{group}", params(OfGroup), responses((status = 204)))]
pub(super) async fn delete_group(service: web::Data<Service>, at: OfGroup) -> Answer {
    directory(&service).await?.delete_group(at.group).await?;
    Ok(HttpResponse::NoContent().finish())
}
