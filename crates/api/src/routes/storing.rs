//! What the routes that store things have in common, and backing all of it up.

use std::sync::Once;

use actix_web::http::header;
use actix_web::{HttpResponse, HttpResponseBuilder, web};
use mcptt_cluster::table::NotReady;
use mcptt_directory::{Directory, Inventory, MAX_BACKUP_BYTES, Stored};
use mcptt_service::Service;
use tracing::warn;

use super::Answer;
use crate::bodies::user::Restored;
use crate::request::body_within;

/// The directory, once it has been read. Until then, what it lacks may still exist.
pub(super) async fn directory(service: &Service) -> Result<&Directory, NotReady> {
    if !service.directory.is_loaded() {
        service.directory.catch_up().await?;
    }
    Ok(&service.directory)
}

/// Begins the answer to a request that has stored something. It says if that will not last.
pub(super) fn stored(directory: &Directory, outcome: Stored) -> HttpResponseBuilder {
    static FIRST: Once = Once::new();
    let mut response =
        if outcome == Stored::New { HttpResponse::Created() } else { HttpResponse::Ok() };
    if let Some(why) = directory.volatility() {
        let warning = format!("what is stored can be lost at a restart, since {why}");
        FIRST.call_once(|| warn!("{warning}"));
        response.insert_header((header::WARNING, format!("299 - \"{warning}\"")));
    }
    response
}

/// Back up all that was stored through the API
///
/// The file has floor keys and passwords' digests. It is encrypted if the server has a data secret.
#[utoipa::path(get, path = "/v1/backup", responses((status = 200, body = String, content_type = "text/plain")))]
pub(super) async fn backup(service: web::Data<Service>) -> Answer {
    let file = directory(&service).await?.backup().await?;
    Ok(HttpResponse::Ok()
        .content_type("text/plain; charset=utf-8")
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .body(file))
}

/// Restore a backup
///
/// Its records replace those with the same IDs, and others stay. A damaged or newer one changes nothing.
#[utoipa::path(put, path = "/v1/backup", request_body(content = String, content_type = "text/plain"),
    responses((status = 200, body = Restored)))]
pub(super) async fn restore(service: web::Data<Service>, body: web::Payload) -> Answer {
    let directory = directory(&service).await?;
    let file = body_within(body, MAX_BACKUP_BYTES).await?;
    let Inventory { groups, users, keys, tokens } = directory.restore(file).await?;
    Ok(stored(directory, Stored::Replaced).json(Restored { groups, users, keys, tokens }))
}
