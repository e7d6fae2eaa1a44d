//! A call's life.

use actix_web::{HttpRequest, web};
use mcptt_cluster::store::Listing;
use mcptt_floor::Settings;
use mcptt_proto::CallId;
use mcptt_proto::control::{Command, Declaration, NewCall};
use mcptt_service::Service;

use super::{Answer, Control, execute, ok, respond};
use crate::access::scope_of;
use crate::agencies::not_own;
use crate::bodies::call::{Call, Emergencies, MergeTarget, UrgencyChange};
use crate::bodies::page::Calls;
use crate::bodies::settings::CallSettings;
use crate::problem::Problem;
use crate::request::{InCall, MAX_PAGE, Page, id, json};

/// A page of the calls that the operator sees, of those that `fetch` gives by the page. Its `next` is one
/// of them too.
async fn seen_of<T>(
    (service, request, page): (&Service, &HttpRequest, Page),
    id: fn(&T) -> &CallId,
    fetch: impl AsyncFn(Option<CallId>, usize) -> Result<(Vec<T>, Option<CallId>), Problem>,
) -> Result<(Vec<T>, Option<String>), Problem> {
    let (scope, mut after, mut seen) = (scope_of(request), page.after()?, Vec::new());
    loop {
        let (calls, next) =
            fetch(after, if scope.is_all() { page.limit } else { MAX_PAGE }).await?;
        seen.extend(
            calls.into_iter().filter(|it| service.directory.sees_call(&scope, id(it).as_str())),
        );
        if seen.len() >= page.limit || next.is_none() {
            let has_more = seen.len() > page.limit || next.is_some();
            seen.truncate(page.limit);
            let next = seen.last().filter(|_| has_more).map(|it| id(it).to_string());
            return Ok((seen, next));
        }
        after = next;
    }
}

/// List calls
#[utoipa::path(get, path = "/v1/calls", params(Page), responses((status = 200, body = Calls)))]
pub(super) async fn list_calls(
    control: Control,
    service: web::Data<Service>,
    request: HttpRequest,
    page: Page,
) -> Answer {
    let fetch =
        async |after: Option<CallId>, limit| Ok(control.list(after.as_ref(), limit).await?);
    let (calls, next) = seen_of((&service, &request, page), |it: &Listing| &it.call, fetch).await?;
    ok(Calls::new((calls.into_iter().map(Into::into).collect(), next)))
}

/// List the emergency and imminent peril calls
#[utoipa::path(get, path = "/v1/emergencies", params(Page), responses((status = 200, body = Emergencies)))]
pub(super) async fn list_emergencies(
    control: Control,
    service: web::Data<Service>,
    request: HttpRequest,
    page: Page,
) -> Answer {
    let fetch = async |after, limit| {
        let calls = control.urgent_calls(after, limit).await;
        let next = calls.last().filter(|_| calls.len() == limit).cloned();
        Ok((calls, next))
    };
    let (calls, next) = seen_of((&service, &request, page), |it| it, fetch).await?;
    ok(Emergencies { calls: calls.iter().map(ToString::to_string).collect(), next })
}

/// Create a call
///
/// The same body again answers 200, and a different one 409.
#[utoipa::path(put, path = "/v1/calls/{call}", params(InCall), request_body = CallSettings,
    responses((status = 201, body = Call), (status = 200, body = Call)))]
pub(super) async fn create_call(
    control: Control,
    service: web::Data<Service>,
    request: HttpRequest,
    at: InCall,
    body: web::Payload,
) -> Answer {
    if !service.directory.may_start_call(&scope_of(&request), at.call.as_str()) {
        return Err(not_own("call"));
    }
    let settings = Settings::try_from(json::<CallSettings>(body).await?)?;
    let new = NewCall { settings, ..NewCall::default() };
    execute(&control, &at.call, Command::Create(new.into())).await
}

/// Describe a call
#[utoipa::path(get, path = "/v1/calls/{call}", params(InCall), responses((status = 200, body = Call)))]
pub(super) async fn get_call(control: Control, at: InCall) -> Answer {
    execute(&control, &at.call, Command::Get).await
}

/// End a call
#[utoipa::path(delete, path = "/v1/calls/{call}", params(InCall), responses((status = 204)))]
pub(super) async fn end_call(control: Control, at: InCall) -> Answer {
    execute(&control, &at.call, Command::Delete).await
}

/// Release step 1
///
/// Voice and floor messages stop. Deleting the call is step 2, which follows by itself after 32 s.
#[utoipa::path(post, path = "/v1/calls/{call}/release", params(InCall), responses((status = 200, body = Call)))]
pub(super) async fn begin_release(control: Control, at: InCall) -> Answer {
    execute(&control, &at.call, Command::BeginRelease).await
}

/// Upgrade a call, or cancel an upgrade
#[utoipa::path(put, path = "/v1/calls/{call}/urgency", params(InCall), request_body = UrgencyChange,
    responses((status = 200, body = Call)))]
pub(super) async fn set_urgency(control: Control, at: InCall, body: web::Payload) -> Answer {
    let UrgencyChange { urgency, participant } = json(body).await?;
    if participant.is_some() && urgency == crate::bodies::Urgency::Normal {
        let why = "only an upgrade has an implicit floor request";
        return Err(Problem::invalid("participant", why));
    }
    let requester = participant.map(|name| id("participant", &name)).transpose()?;
    let declaration = Declaration { urgency: urgency.into(), by: None, requester };
    execute(&control, &at.call, Command::SetUrgency(declaration)).await
}

/// Say that a temporary group is formed
///
/// The best of the cached floor request bodies gets the floor.
#[utoipa::path(post, path = "/v1/calls/{call}/initialised", params(InCall),
    responses((status = 200, body = Call)))]
pub(super) async fn finish_initialising(control: Control, at: InCall) -> Answer {
    execute(&control, &at.call, Command::FinishInitialising).await
}

/// Merge a call into another
///
/// It keeps its participants, and the other call controls the floor of both.
#[utoipa::path(put, path = "/v1/calls/{call}/merge", params(InCall), request_body = MergeTarget,
    responses((status = 201, body = Call), (status = 200, body = Call)))]
pub(super) async fn merge(
    control: Control,
    service: web::Data<Service>,
    request: HttpRequest,
    at: InCall,
    body: web::Payload,
) -> Answer {
    let into: CallId = id("into", &json::<MergeTarget>(body).await?.into)?;
    if into == at.call {
        return Err(Problem::invalid("into", "a call cannot be merged into itself"));
    } else if !service.directory.sees_call(&scope_of(&request), into.as_str()) {
        return Err(not_own("call"));
    }
    respond(&at.call, control.merge(&at.call, &into).await)
}

/// Split a merged call off again
#[utoipa::path(delete, path = "/v1/calls/{call}/merge", params(InCall), responses((status = 200, body = Call)))]
pub(super) async fn split(control: Control, at: InCall) -> Answer {
    respond(&at.call, control.split(&at.call).await)
}
