//! A call's life.

use actix_web::web;
use mcptt_floor::Settings;
use mcptt_proto::control::{Command, Declaration, NewCall};

use super::{Answer, Control, execute, ok, respond};
use crate::bodies::call::{Call, Emergencies, MergeTarget, UrgencyChange};
use crate::bodies::page::Calls;
use crate::bodies::settings::CallSettings;
use crate::problem::Problem;
use crate::request::{InCall, Page, id, json};

/// List calls
#[utoipa::path(get, path = "/v1/calls", params(Page), responses((status = 200, body = Calls)))]
pub(super) async fn list_calls(control: Control, page: Page) -> Answer {
    let (calls, next) = control.list(page.after()?.as_ref(), page.limit).await?;
    ok(Calls::new((calls.into_iter().map(Into::into).collect(), next.map(|id| id.to_string()))))
}

/// List the emergency and imminent peril calls
#[utoipa::path(get, path = "/v1/emergencies", params(Page), responses((status = 200, body = Emergencies)))]
pub(super) async fn list_emergencies(control: Control, page: Page) -> Answer {
    let calls = control.urgent_calls(page.after()?, page.limit).await;
    let calls: Vec<_> = calls.iter().map(ToString::to_string).collect();
    let next = calls.last().filter(|_| calls.len() == page.limit).cloned();
    ok(Emergencies { calls, next })
}

/// Create a call
///
/// The same body again answers 200, and a different one 409.
#[utoipa::path(put, path = "/v1/calls/{call}", params(InCall), request_body = CallSettings,
    responses((status = 201, body = Call), (status = 200, body = Call)))]
pub(super) async fn create_call(control: Control, at: InCall, body: web::Payload) -> Answer {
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
pub(super) async fn merge(control: Control, at: InCall, body: web::Payload) -> Answer {
    let into = id("into", &json::<MergeTarget>(body).await?.into)?;
    if into == at.call {
        return Err(Problem::invalid("into", "a call cannot be merged into itself"));
    }
    respond(&at.call, control.merge(&at.call, &into).await)
}

/// Split a merged call off again
#[utoipa::path(delete, path = "/v1/calls/{call}/merge", params(InCall), responses((status = 200, body = Call)))]
pub(super) async fn split(control: Control, at: InCall) -> Answer {
    respond(&at.call, control.split(&at.call).await)
}
