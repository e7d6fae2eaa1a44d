//! Emergency alerts, affiliations and locations.

use actix_web::{HttpRequest, HttpResponse, web};
use mcptt_cluster::table::Record;
use mcptt_documents::Identity;
use mcptt_service::Service;

use super::people::members_after;
use super::{Answer, ok};
use crate::access::{operator_of, scope_of};
use crate::bodies::fleet::{UserAffiliations, UserLocation};
use crate::bodies::page::{Alerts, GroupAffiliations, UserLocations};
use crate::problem::Problem;
use crate::request::{OfGroup, OfUser, Page, in_path};

/// List the emergency alerts that nobody has cancelled
#[utoipa::path(get, path = "/v1/alerts", params(Page), responses((status = 200, body = Alerts)))]
pub(super) async fn list_alerts(
    service: web::Data<Service>,
    request: HttpRequest,
    page: Page,
) -> Answer {
    service.alerts.catch_up().await?;
    let after = page.after.as_deref().unwrap_or_default();
    let (scope, mut standing) = (
        scope_of(&request),
        service.alerts.page(after, usize::MAX, |it| it.cancellation.is_none()),
    );
    standing.retain(|it| service.directory.sees_call(&scope, it.group.as_str()));
    let (keyed, next) = page.cut(standing.iter().map(|it| (it.key(), &**it)), |it| &it.0);
    ok(Alerts::new((keyed.into_iter().map(|it| it.1.into()).collect(), next)))
}

/// Cancel an emergency alert
///
/// Its user and the group's affiliated members are told.
#[utoipa::path(delete, path = "/v1/alerts/{group}/{user}", params(OfGroup, OfUser), responses((status = 204)))]
pub(super) async fn cancel_alert(service: web::Data<Service>, request: HttpRequest) -> Answer {
    let (group, user) = (in_path(&request, "group")?, in_path(&request, "user")?);
    match service.dismiss_alert(&operator_of(&request), &group, &user).await? {
        true => Ok(HttpResponse::NoContent().finish()),
        false => Err(Problem::not_found("no such alert stands")),
    }
}

/// List where users last were
#[utoipa::path(get, path = "/v1/locations", params(Page), responses((status = 200, body = UserLocations)))]
pub(super) async fn list_locations(
    service: web::Data<Service>,
    request: HttpRequest,
    page: Page,
) -> Answer {
    service.locations.catch_up().await?;
    let after = page.after.as_deref().unwrap_or_default();
    let scope = scope_of(&request);
    let found = service.locations.page(after, page.limit + 1, |it| scope.has(&it.user));
    ok(UserLocations::new(
        page.cut(found.iter().map(|it| UserLocation::from(&**it)), |it| &it.user),
    ))
}

/// Say where a user last was
#[utoipa::path(get, path = "/v1/users/{user}/location", params(OfUser), responses((status = 200, body = UserLocation)))]
pub(super) async fn get_location(service: web::Data<Service>, at: OfUser) -> Answer {
    service.locations.catch_up().await?;
    let location = service.locations.get(at.user.as_str());
    let location = location
        .ok_or_else(|| Problem::not_found("this user has reported no location for a day"))?;
    ok(UserLocation::from(&*location))
}

/// List the groups that a user is affiliated to
#[utoipa::path(get, path = "/v1/users/{user}/affiliations", params(OfUser), responses((status = 200, body = UserAffiliations)))]
pub(super) async fn of_user(service: web::Data<Service>, at: OfUser) -> Answer {
    let Service { directory, affiliations, authorisations, .. } = &**service;
    tokio::try_join!(directory.catch_up(), affiliations.catch_up(), authorisations.catch_up())?;
    if directory.user(&at.user).is_none() && directory.groups_of(&at.user).is_empty() {
        return Err(Problem::not_found("no such user"));
    }
    ok(UserAffiliations::of(&at.user, &service))
}

/// List the members who are affiliated to a group
#[utoipa::path(get, path = "/v1/groups/{group}/affiliations", params(OfGroup, Page), responses((status = 200, body = GroupAffiliations)))]
pub(super) async fn of_group(service: web::Data<Service>, at: OfGroup, page: Page) -> Answer {
    let (affiliations, after) = (&service.affiliations, page.after()?);
    let group = service.directory.group(&at.group).await?;
    let group = group.ok_or_else(|| Problem::not_found("no such group"))?;
    affiliations.catch_up().await?;
    let is_affiliated = |user: &&_| !group.disabled && affiliations.includes(user, &group.id);
    let affiliated = members_after(&group, after).filter(is_affiliated);
    ok(GroupAffiliations::new(page.cut(affiliated.map(Identity::to_string), |it| it)))
}
