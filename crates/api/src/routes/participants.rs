//! Joining and leaving.

use std::net::Ipv4Addr;

use actix_web::{HttpRequest, web};
use mcptt_floor::Role;
use mcptt_proto::control::Command;
use mcptt_service::Service;

use super::{Answer, Control, execute, ok};
use crate::access::scope_of;
use crate::agencies::check_may_name;
use crate::bodies::page::{Participants, Receptions};
use crate::bodies::participant::{NewParticipant, Participant};
use crate::bodies::reception::Reception;
use crate::problem::Problem;
use crate::request::{InCall, OfParticipant, Page, json};

/// List a call's participants
#[utoipa::path(get, path = "/v1/calls/{call}/participants", params(InCall, Page),
    responses((status = 200, body = Participants)))]
pub(super) async fn list_participants(control: Control, at: InCall, page: Page) -> Answer {
    let views = control.participants(&at.call, page.after()?, page.limit + 1).await?;
    ok(Participants::new(page.cut(views.into_iter().map(Participant::from), |it| &it.id)))
}

/// Say when each participant was last heard from, and its loss and jitter as a talker
#[utoipa::path(get, path = "/v1/calls/{call}/reception", params(InCall, Page),
    responses((status = 200, body = Receptions)))]
pub(super) async fn reception(control: Control, at: InCall, page: Page) -> Answer {
    let views = control.participants(&at.call, page.after()?, page.limit + 1).await?;
    let addresses = views.iter().map(|view| {
        let own = view.transport.media.unwrap_or((Ipv4Addr::UNSPECIFIED, 0).into());
        (own, view.local.map_or(0, |local| local.media.port()))
    });
    let seen = control.reception(&at.call, addresses.collect()).await?;
    let all = views.into_iter().zip(seen).map(|(view, seen)| Reception::new(view, seen));
    ok(Receptions::new(page.cut(all, |it| &it.id)))
}

/// Join a call
///
/// The answer has the server's addresses for this participant. The same body again answers 200, and
/// a different one 409.
#[utoipa::path(put, path = "/v1/calls/{call}/participants/{participant}", params(OfParticipant),
    request_body = NewParticipant, responses((status = 201, body = Participant), (status = 200, body = Participant)))]
pub(super) async fn join(
    control: Control,
    service: web::Data<Service>,
    at: OfParticipant,
    request: HttpRequest,
    body: web::Payload,
) -> Answer {
    let peer = request.peer_addr().map(|peer| peer.ip());
    let join = json::<NewParticipant>(body).await?.into_join(at.participant, peer)?;
    check_may_name(&service, &request, &join.profile.mcptt_id)?;
    if join.profile.role == Role::Constituent && !scope_of(&request).is_all() {
        return Err(Problem::forbidden(
            "a constituent can talk as users of any domain, so it needs a role for all",
        ));
    }
    execute(&control, &at.call, Command::Join(join.into())).await
}

/// Describe a participant
#[utoipa::path(get, path = "/v1/calls/{call}/participants/{participant}", params(OfParticipant),
    responses((status = 200, body = Participant)))]
pub(super) async fn get_participant(control: Control, at: OfParticipant) -> Answer {
    execute(&control, &at.call, Command::GetParticipant(at.participant)).await
}

/// Leave a call
#[utoipa::path(delete, path = "/v1/calls/{call}/participants/{participant}", params(OfParticipant),
    responses((status = 204)))]
pub(super) async fn leave(control: Control, at: OfParticipant) -> Answer {
    execute(&control, &at.call, Command::Leave(at.participant)).await
}
