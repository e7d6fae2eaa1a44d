//! The event stream.

use std::convert::Infallible;
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::{StatusCode, header};
use actix_web::web::{self, Bytes};
use actix_web::{HttpRequest, HttpResponse};
use futures_util::{StreamExt, stream};
use mcptt_cluster::{CallId, control};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::{Answer, Control};
use crate::Service;
use crate::access::Principal;
use crate::bodies::event::Event;
use crate::problem::Problem;
use crate::request::{id, query};

const MAX_READERS: usize = 256;
static READERS: Semaphore = Semaphore::const_new(MAX_READERS);
/// Keeps proxies from closing a quiet stream, and finds readers that have gone.
const COMMENT_EVERY: Duration = Duration::from_secs(5);

struct Reader {
    events: Receiver<Arc<control::Event>>,
    only: Option<CallId>,
    _place: SemaphorePermit<'static>,
}

impl Reader {
    async fn next(&mut self) -> Option<String> {
        loop {
            let event = match self.events.recv().await {
                Ok(event) if self.only.as_ref().is_some_and(|call| *call != event.call) => None,
                Ok(event) => Event::new(Arc::unwrap_or_clone(event)),
                Err(RecvError::Lagged(missed)) => Some(Event::lagged(missed)),
                Err(RecvError::Closed) => return None,
            };
            if let Some(event) = event {
                return Some(event.frame());
            }
        }
    }
}

/// Follow events
///
/// Server-sent events for all calls of the cluster, from now on.
#[utoipa::path(get, path = "/v1/events", params(("call" = Option<String>, Query, description = "Only this call's.")),
    responses((status = 200, body = Event, content_type = "text/event-stream")))]
pub(super) async fn events(
    control: Control,
    service: web::Data<Service>,
    request: HttpRequest,
) -> Answer {
    let [only] = query(&request, ["call"])?;
    let only = only.map(|call| id("call", &call)).transpose()?;
    let full = |_| {
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, format!("{MAX_READERS} streams are open"))
    };
    let reader =
        Reader { events: control.events(), only, _place: READERS.try_acquire().map_err(full)? };
    let comment = || ":\n\n".to_owned();
    let frames = stream::unfold(reader, move |mut reader| async move {
        let frame = tokio::time::timeout(COMMENT_EVERY, reader.next()).await;
        Some((frame.unwrap_or_else(|_| Some(comment()))?, reader))
    });
    let principal = Principal::of(&request);
    let frames = frames.take_while(move |_| ready(!principal.is_revoked(&service)));
    let body =
        stream::iter([comment()]).chain(frames).map(|it| Ok::<_, Infallible>(Bytes::from(it)));
    let mut response = HttpResponse::Ok();
    Ok(response
        .content_type("text/event-stream")
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .streaming(body))
}
