//! Joining and leaving.

use actix_web::{HttpRequest, HttpResponse, web};
use mcptt_cluster::control::{Command, ControlError, Reply};

use super::{Answer, Control, respond};
use crate::bodies::participant::{NewParticipant, Participant, Participants};
use crate::request::{InCall, OfParticipant, Page, id, json};

/// List a call's participants
#[utoipa::path(get, path = "/v1/calls/{call}/participants", params(InCall, Page),
    responses((status = 200, body = Participants)))]
pub(super) async fn list_participants(control: Control, at: InCall, page: Page) -> Answer {
    let after = page.after.map(|after| id("after", &after)).transpose()?;
    let command = Command::ListParticipants(after, page.limit + 1);
    let Reply::Participants(views) = control.execute(&at.call, command).await? else {
        return Err(ControlError::Crashed.into());
    };
    let (participants, next) =
        Page::cut(page.limit, views.into_iter().map(Participant::from), |it| &it.id);
    Ok(HttpResponse::Ok().json(Participants { participants, next }))
}

/// Join a call
///
/// The answer has the server's addresses for this participant. The same body again answers 200, and
/// a different one 409.
#[utoipa::path(put, path = "/v1/calls/{call}/participants/{participant}", params(OfParticipant),
    request_body = NewParticipant, responses((status = 201, body = Participant), (status = 200, body = Participant)))]
pub(super) async fn join(
    control: Control,
    at: OfParticipant,
    request: HttpRequest,
    body: web::Payload,
) -> Answer {
    let peer = request.peer_addr().map(|peer| peer.ip());
    let command = json::<NewParticipant>(body).await?.into_command(at.participant, peer)?;
    respond(&at.call, control.execute(&at.call, command).await)
}

/// Describe a participant
#[utoipa::path(get, path = "/v1/calls/{call}/participants/{participant}", params(OfParticipant),
    responses((status = 200, body = Participant)))]
pub(super) async fn get_participant(control: Control, at: OfParticipant) -> Answer {
    respond(&at.call, control.execute(&at.call, Command::GetParticipant(at.participant)).await)
}

/// Leave a call
#[utoipa::path(delete, path = "/v1/calls/{call}/participants/{participant}", params(OfParticipant),
    responses((status = 204)))]
pub(super) async fn leave(control: Control, at: OfParticipant) -> Answer {
    respond(&at.call, control.execute(&at.call, Command::Leave(at.participant)).await)
}
