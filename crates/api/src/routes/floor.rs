//! Acting on the floor through signalling: for dispatchers, the IWF and constituent groups.

use actix_web::{HttpRequest, web};
use mcptt_documents::parse_floor_request;
use mcptt_proto::control::Command;
use mcptt_service::Service;

use super::{Answer, Control, execute};
use crate::agencies::check_may_name;
use crate::bodies::call::Call;
use crate::bodies::participant::{FloorClaim, FloorResult};
use crate::request::{self, InCall, OfParticipant, json};

/// Cancel all queued requests
#[utoipa::path(delete, path = "/v1/calls/{call}/queue", params(InCall), responses((status = 200, body = Call)))]
pub(super) async fn clear_queue(control: Control, at: InCall) -> Answer {
    execute(&control, &at.call, Command::CancelQueued(None)).await
}

/// Cancel a participant's queued requests
#[utoipa::path(delete, path = "/v1/calls/{call}/queue/{participant}", params(OfParticipant),
    responses((status = 200, body = Call)))]
pub(super) async fn cancel_request(control: Control, at: OfParticipant) -> Answer {
    execute(&control, &at.call, Command::CancelQueued(Some(at.participant))).await
}

/// Revoke a talker
///
/// It is sent Floor Revoke with cause 7, and has T3 to stop.
#[utoipa::path(delete, path = "/v1/calls/{call}/talkers/{participant}", params(OfParticipant),
    responses((status = 200, body = Call)))]
pub(super) async fn revoke(control: Control, at: OfParticipant) -> Answer {
    execute(&control, &at.call, Command::Revoke(at.participant)).await
}

/// Ask for the floor for an IWF participant, or for a phone
#[utoipa::path(put, path = "/v1/calls/{call}/participants/{participant}/floor", params(OfParticipant),
    request_body = FloorClaim, responses((status = 200, body = FloorResult)))]
pub(super) async fn request_floor(
    control: Control,
    at: OfParticipant,
    body: web::Payload,
) -> Answer {
    let FloorClaim { priority, urgency } = json(body).await?;
    let urgency = urgency.map(Into::into).unwrap_or_default();
    execute(&control, &at.call, Command::RequestFloor(at.participant, priority, urgency)).await
}

/// Give up the floor, or the place in the queue, of an IWF participant or a phone
#[utoipa::path(delete, path = "/v1/calls/{call}/participants/{participant}/floor", params(OfParticipant),
    responses((status = 200, body = Call)))]
pub(super) async fn release_floor(control: Control, at: OfParticipant) -> Answer {
    execute(&control, &at.call, Command::ReleaseFloor(at.participant)).await
}

/// Name a user who is talking in a constituent group
#[utoipa::path(post, path = "/v1/calls/{call}/participants/{participant}/floor-request", params(OfParticipant),
    request_body(content = String, content_type = "application/vnd.3gpp.mcptt-floor-request+xml"),
    responses((status = 200, body = Call)))]
pub(super) async fn post_floor_request(
    control: Control,
    service: web::Data<Service>,
    request: HttpRequest,
    at: OfParticipant,
    body: web::Payload,
) -> Answer {
    let body = parse_floor_request(&request::body(body).await?)?;
    check_may_name(&service, &request, body.user.as_deref().unwrap_or_default())?;
    execute(&control, &at.call, Command::FloorRequestBody(at.participant, body)).await
}
