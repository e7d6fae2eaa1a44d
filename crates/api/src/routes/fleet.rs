//! Emergency alerts, affiliations and locations.

use std::ops::Bound;

use actix_web::{HttpRequest, HttpResponse, web};
use mcptt_cluster::table::Record;
use mcptt_documents::Identity;
use mcptt_service::Service;

use super::Answer;
use crate::access::operator_of;
use crate::bodies::fleet::{
    Alerts, GroupAffiliations, UserAffiliations, UserLocation, UserLocations,
};
use crate::problem::Problem;
use crate::request::{OfGroup, OfUser, Page, id};

/// List the emergency alerts that nobody has cancelled
#[utoipa::path(get, path = "/v1/alerts", params(Page), responses((status = 200, body = Alerts)))]
pub(super) async fn list_alerts(service: web::Data<Service>, page: Page) -> Answer {
    service.alerts.catch_up().await?;
    let standing = service
        .alerts
        .page(&page.after.unwrap_or_default(), page.limit + 1, |it| it.cancellation.is_none());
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
    let (group, user) = (id("group", &group)?, id("user", &user)?);
    match service.dismiss_alert(&operator_of(&request), &group, &user).await? {
        true => Ok(HttpResponse::NoContent().finish()),
        false => Err(Problem::not_found("no such alert stands")),
    }
}

/// List where users last were
#[utoipa::path(get, path = "/v1/locations", params(Page), responses((status = 200, body = UserLocations)))]
pub(super) async fn list_locations(service: web::Data<Service>, page: Page) -> Answer {
    service.locations.catch_up().await?;
    let found = service.locations.page(&page.after.unwrap_or_default(), page.limit + 1, |_| true);
    let (locations, next) =
        Page::cut(page.limit, found.iter().map(|it| UserLocation::from(&**it)), |it| &it.user);
    Ok(HttpResponse::Ok().json(UserLocations { locations, next }))
}

/// Say where a user last was
#[utoipa::path(get, path = "/v1/users/{user}/location", params(OfUser), responses((status = 200, body = UserLocation)))]
pub(super) async fn get_location(service: web::Data<Service>, at: OfUser) -> Answer {
    service.locations.catch_up().await?;
    let location = service.locations.get(at.user.as_str());
    let location = location
        .ok_or_else(|| Problem::not_found("this user has reported no location for a day"))?;
    Ok(HttpResponse::Ok().json(UserLocation::from(&*location)))
}

/// List the groups that a user is affiliated to
#[utoipa::path(get, path = "/v1/users/{user}/affiliations", params(OfUser), responses((status = 200, body = UserAffiliations)))]
pub(super) async fn of_user(service: web::Data<Service>, at: OfUser) -> Answer {
    let Service { directory, affiliations, authorisations, .. } = &**service;
    tokio::try_join!(directory.catch_up(), affiliations.catch_up(), authorisations.catch_up())?;
    if directory.user(&at.user).is_none() && directory.groups_of(&at.user).is_empty() {
        return Err(Problem::not_found("no such user"));
    }
    Ok(HttpResponse::Ok().json(UserAffiliations::of(&at.user, &service)))
}

/// List the members who are affiliated to a group
#[utoipa::path(get, path = "/v1/groups/{group}/affiliations", params(OfGroup, Page), responses((status = 200, body = GroupAffiliations)))]
pub(super) async fn of_group(service: web::Data<Service>, at: OfGroup, page: Page) -> Answer {
    let affiliations = &service.affiliations;
    let after: Option<Identity> = page.after.map(|after| id("after", &after)).transpose()?;
    let group = service
        .directory
        .group(&at.group)
        .await?
        .ok_or_else(|| Problem::not_found("no such group"))?;
    affiliations.catch_up().await?;
    let members =
        group.members.range((after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
    let affiliated =
        members.filter(|(user, _)| !group.disabled && affiliations.includes(user, &group.id));
    let (users, next) =
        Page::cut(page.limit, affiliated.map(|(user, _)| user.to_string()), |it| it);
    Ok(HttpResponse::Ok().json(GroupAffiliations { users, next }))
}
