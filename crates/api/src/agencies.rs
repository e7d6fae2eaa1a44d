//! Keeping a role that is limited to some domains away from the others'.
//!
//! A route whose path names a call, a group or a user is checked here. Any other is closed to such a
//! role, unless it is listed as one that sees to that itself.

use actix_web::http::Method;
use actix_web::{HttpRequest, web};
use mcptt_directory::{Scope, domains_in};
use mcptt_documents::Identity;
use mcptt_proto::CallId;
use mcptt_service::Service;

use crate::access::scope_of;
use crate::problem::Problem;
use crate::request::in_path;

/// These go by the operator's scope, or show nothing that is any agency's.
const SELF_LIMITING: [&str; 16] = [
    "/alerts",
    "/calls",
    "/cluster",
    "/emergencies",
    "/events",
    "/groups",
    "/locations",
    "/me",
    "/names",
    "/people",
    "/recordings",
    "/recordings/{recording}/audio",
    "/roster",
    "/tokens",
    "/tokens/{name}",
    "/users",
];

/// The answer is the same whether or not the other agency has what the path names.
pub(crate) fn check(scope: &Scope, route: &str, request: &HttpRequest) -> Result<(), Problem> {
    if scope.is_all() || SELF_LIMITING.contains(&route) {
        return Ok(());
    }
    let directory = &request.app_data::<web::Data<Service>>().expect("/v1 has one").directory;
    let names = |parameter| request.match_info().get(parameter).is_some();
    let is_reading = request.method() == Method::GET;
    let (noun, is_own) = if names("call") {
        ("call", directory.sees_call(scope, in_path::<CallId>(request, "call")?.as_str()))
    } else if names("group") {
        let group: Identity = in_path(request, "group")?;
        // A group that is shared is changed only by its own agency.
        let is_changed = route.starts_with("/groups") && !is_reading;
        (
            "group",
            if is_changed { scope.has(&group) } else { directory.sees_call(scope, group.as_str()) },
        )
    } else if names("user") {
        let user = in_path(request, "user")?;
        ("user", scope.has(&user) && directory.user(&user).is_none_or(|it| scope.has(&it.id)))
    } else {
        return Err(Problem::forbidden(
            "this concerns every agency, so it needs a role for all domains",
        ));
    };
    match is_own {
        true => Ok(()),
        false if is_reading => Err(Problem::not_found(format_args!("no such {noun}"))),
        false => Err(not_own(noun)),
    }
}

pub(crate) fn not_own(noun: &str) -> Problem {
    Problem::forbidden(format_args!(
        "this {noun} is not yours: its ID must end in @ and one of your domains"
    ))
}

/// Checks that the operator may have someone talk as `user`, whose agency would see that as its own turn.
pub(crate) fn check_may_name(
    service: &Service,
    request: &HttpRequest,
    user: &str,
) -> Result<(), Problem> {
    let (scope, id) = (scope_of(request), user.parse::<Identity>().ok());
    let is_own = |id: &Identity| service.directory.user(id).is_none_or(|it| scope.has(&it.id));
    let may = domains_in(user).all(|it| scope.has_any([it])) && id.as_ref().is_none_or(is_own);
    may.then_some(()).ok_or_else(|| not_own("user"))
}
