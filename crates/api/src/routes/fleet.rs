//! Emergency alerts, affiliations and locations.

use std::ops::Bound;

use actix_web::{HttpRequest, HttpResponse, web};
use actix_web::http::StatusCode;
use mcptt_cluster::table::{Record, SharedTable};
use mcptt_documents::Identity;
use mcptt_host::now;
use mcptt_proto::ProcessId;
use mcptt_service::{Cancellation, Fleet};

use crate::Service;
use crate::access::Principal;
use crate::bodies::fleet::{Alerts, GroupAffiliations, UserAffiliations, UserLocation, UserLocations};
use crate::problem::Problem;
use crate::request::{OfGroup, OfUser, Page, id};
use super::Answer;
use super::storing::directory;

fn fleet(service: &Service) -> Result<&(Fleet, ProcessId), Problem> {
    service.fleet.as_ref().ok_or_else(|| not_found("this server has no handsets"))
}

fn not_found(why: &str) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, why)
}

/// Waits for what other gateways have just been told. An empty answer must not stand for "not known".
async fn up_to_date<T: Record>(table: &SharedTable<T>) -> Result<&SharedTable<T>, Problem> {
    table.catch_up().await;
    let unread = || Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the store has yet to be read");
    table.is_loaded().then_some(table).ok_or_else(unread)
}

/// List the emergency alerts that nobody has cancelled
#[utoipa::path(get, path = "/v1/alerts", params(Page), responses((status = 200, body = Alerts)))]
pub(super) async fn list_alerts(service: web::Data<Service>, page: Page) -> Answer {
    let table = up_to_date(&fleet(&service)?.0.alerts.0).await?;
    let standing =
        table.page(&page.after.unwrap_or_default(), page.limit + 1, |it| it.cancellation.is_none());
    let (keyed, next) =
        Page::cut(page.limit, standing.iter().map(|it| (it.key(), &**it)), |it| &it.0);
    Ok(HttpResponse::Ok()
        .json(Alerts { alerts: keyed.into_iter().map(|it| it.1.into()).collect(), next }))
}

/// Cancel an emergency alert
///
/// Its user and the group's affiliated members are told.
#[utoipa::path(delete, path = "/v1/alerts/{group}/{user}", params(OfGroup, OfUser), responses((status = 204)))]
pub(super) async fn cancel_alert(service: web::Data<Service>, request: HttpRequest) -> Answer {
    let (group, user): (String, String) =
        request.match_info().load().map_err(|error| Problem::invalid("path", error))?;
    let ((fleet, gateway), by) = (fleet(&service)?, Principal::of(&request).name);
    let cancellation = Cancellation { at: now(), by, by_user: None };
    match fleet
        .alerts
        .cancel((&id("group", &group)?, &id("user", &user)?), cancellation, gateway)
        .await
    {
        true => Ok(HttpResponse::NoContent().finish()),
        false => Err(not_found("no such alert stands")),
    }
}

/// List where users last were
#[utoipa::path(get, path = "/v1/locations", params(Page), responses((status = 200, body = UserLocations)))]
pub(super) async fn list_locations(service: web::Data<Service>, page: Page) -> Answer {
    let table = up_to_date(&fleet(&service)?.0.locations.0).await?;
    let found = table.page(&page.after.unwrap_or_default(), page.limit + 1, |_| true);
    let (locations, next) =
        Page::cut(page.limit, found.iter().map(|it| UserLocation::from(&**it)), |it| &it.user);
    Ok(HttpResponse::Ok().json(UserLocations { locations, next }))
}

/// Say where a user last was
#[utoipa::path(get, path = "/v1/users/{user}/location", params(OfUser), responses((status = 200, body = UserLocation)))]
pub(super) async fn get_location(service: web::Data<Service>, at: OfUser) -> Answer {
    let location = up_to_date(&fleet(&service)?.0.locations.0).await?.get(at.user.as_str());
    let location =
        location.ok_or_else(|| not_found("this user has reported no location for a day"))?;
    Ok(HttpResponse::Ok().json(UserLocation::from(&*location)))
}

/// List the groups that a user is affiliated to
#[utoipa::path(get, path = "/v1/users/{user}/affiliations", params(OfUser), responses((status = 200, body = UserAffiliations)))]
pub(super) async fn of_user(service: web::Data<Service>, at: OfUser) -> Answer {
    let ((fleet, _), directory) = (fleet(&service)?, directory(&service)?);
    tokio::join!(up_to_date(&fleet.affiliations.0), fleet.authorisations.0.catch_up()).0?;
    if directory.user(&at.user).is_none() && directory.groups_of(&at.user).is_empty() {
        return Err(not_found("no such user"));
    }
    Ok(HttpResponse::Ok().json(UserAffiliations::of(&at.user, fleet, directory)))
}

/// List the members who are affiliated to a group
#[utoipa::path(get, path = "/v1/groups/{group}/affiliations", params(OfGroup, Page), responses((status = 200, body = GroupAffiliations)))]
pub(super) async fn of_group(service: web::Data<Service>, at: OfGroup, page: Page) -> Answer {
    let affiliations = &fleet(&service)?.0.affiliations;
    let after: Option<Identity> = page.after.map(|after| id("after", &after)).transpose()?;
    let group =
        directory(&service)?.group(&at.group).await.ok_or_else(|| not_found("no such group"))?;
    up_to_date(&affiliations.0).await?;
    let members =
        group.members.range((after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
    let affiliated =
        members.filter(|(user, _)| !group.disabled && affiliations.includes(user, &group.id));
    let (users, next) =
        Page::cut(page.limit, affiliated.map(|(user, _)| user.to_string()), |it| it);
    Ok(HttpResponse::Ok().json(GroupAffiliations { users, next }))
}
