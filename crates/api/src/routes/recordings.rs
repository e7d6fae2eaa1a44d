//! Finding what was said, and playing it.

use std::time::SystemTime;

use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse, web};
use mcptt_directory::Directory;
use mcptt_documents::Identity;
use mcptt_proto::control::ControlError;
use mcptt_recording::{Library, Query, RecordingId};
use mcptt_service::Service;
use tokio::sync::Semaphore;
use tracing::info;

use super::storing::directory;
use super::{Answer, Control, ok};
use crate::access::operator_of;
use crate::bodies::recording::Recordings;
use crate::problem::Problem;
use crate::request::{Page, id, query};

/// Each may hold 20 MiB, and take a core for seconds.
static DECODERS: Semaphore = Semaphore::const_new(2);

/// Find recordings, on all gateways
#[utoipa::path(get, path = "/v1/recordings",
    params(
        ("group" = Option<String>, Query, description = "A group's ID or name, or the ID of any call."),
        ("call" = Option<String>, Query, description = "In place of `group`: a call's exact ID."),
        ("user" = Option<String>, Query, description = "The talker's MCPTT ID, login or name."),
        ("from" = Option<String>, Query, description = "Only turns that had not ended before this (RFC 3339)."),
        ("until" = Option<String>, Query, description = "Only turns that had begun by this."),
        Page,
    ),
    responses((status = 200, body = Recordings)))]
pub(super) async fn search(
    control: Control,
    library: web::Data<Library>,
    service: web::Data<Service>,
    request: HttpRequest,
) -> Answer {
    let [group, call, user, from, until, after, limit] =
        query(&request, ["group", "call", "user", "from", "until", "after", "limit"])?;
    let page = Page::new(after, limit)?;
    if group.is_some() && call.is_some() {
        return Err(Problem::invalid("call", "cannot be given along with group"));
    }
    let wanted = Query {
        call: call.or(id_of(&service, "group", group, Directory::groups_called).await?),
        user: id_of(&service, "user", user, Directory::users_called).await?,
        from: from.map(|text| time("from", &text)).transpose()?,
        until: until.map(|text| time("until", &text)).transpose()?,
        before: page.after()?,
        limit: page.limit,
    };
    ok(Recordings::from(library.search(&control, &wanted).await))
}

/// The ID that a dispatcher means by `text`. If nothing is called that, it is taken for an ID as it
/// is, since calls and users that come through the API can have any.
async fn id_of(
    service: &Service,
    field: &str,
    text: Option<String>,
    find: fn(&Directory, &str, usize) -> Vec<Identity>,
) -> Result<Option<String>, Problem> {
    let Some(text) = text else { return Ok(None) };
    if let Ok(id) = text.parse::<Identity>() {
        return Ok(Some(id.to_string()));
    }
    let (directory, name) = (directory(service).await?.clone(), text.clone());
    let found = web::block(move || find(&directory, &name, 2)).await;
    match &found.map_err(|_| ControlError::Crashed)?[..] {
        [] => Ok(Some(text)),
        [only] => Ok(Some(only.to_string())),
        [one, other, ..] => Err(Problem::invalid(field, format!("could be {one} or {other}"))),
    }
}

fn time(field: &str, text: &str) -> Result<SystemTime, Problem> {
    humantime::parse_rfc3339(text)
        .map_err(|_| Problem::invalid(field, "must be a time in UTC, like 2026-12-24T21:30:00Z"))
}

/// A recording as a WAV file
///
/// It has one channel of 16-bit PCM. Each request is logged.
#[utoipa::path(get, path = "/v1/recordings/{recording}/audio", params(("recording" = String, Path)),
    responses((status = 200, body = Vec<u8>, content_type = "audio/wav")))]
pub(super) async fn audio(
    control: Control,
    library: web::Data<Library>,
    request: HttpRequest,
) -> Answer {
    let recording: RecordingId = id("recording", request.match_info().query("recording"))?;
    let _turn = DECODERS.acquire().await;
    let files = library.voice(&control, recording).await?;
    let wav = web::block(move || files.to_wav()).await.map_err(|_| ControlError::Crashed)??;
    let wav = wav.ok_or_else(|| Problem::not_found("no gateway has this recording's voice"))?;
    info!(target: "mcptt_audit", who = operator_of(&request).name, %recording, "replayed a recording");
    let disposition = format!("attachment; filename={recording}.wav");
    Ok(HttpResponse::Ok()
        .content_type("audio/wav")
        .insert_header((header::CONTENT_DISPOSITION, disposition))
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .body(wav))
}
