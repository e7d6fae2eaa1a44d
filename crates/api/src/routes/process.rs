//! How this process and the cluster are.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, web};
use prometheus::{TEXT_FORMAT, TextEncoder};

use super::{Answer, Control};
use crate::Service;
use crate::bodies::call::Cluster;
use crate::problem::Problem;
use crate::request::id;

/// Prometheus metrics
#[utoipa::path(get, path = "/metrics", responses((status = 200, body = String)))]
pub(super) async fn metrics(service: web::Data<Service>) -> Answer {
    let text = TextEncoder::new().encode_to_string(&service.registry.gather());
    let text = text.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok(HttpResponse::Ok().content_type(TEXT_FORMAT).body(text))
}

/// Whether the process is alive
#[utoipa::path(get, path = "/healthz", responses((status = 200, body = String)))]
pub(super) async fn health() -> &'static str {
    "ok\n"
}

/// Whether the process can take a call
#[utoipa::path(get, path = "/readyz", responses((status = 200, body = String), (status = 503)))]
pub(super) async fn readiness(service: web::Data<Service>) -> Result<&'static str, Problem> {
    let why = "it is stopping, or lacks the store or a link between node and gateway";
    service
        .ready
        .borrow()
        .then_some("ok\n")
        .ok_or(Problem::new(StatusCode::SERVICE_UNAVAILABLE, why))
}

/// The nodes and gateways
#[utoipa::path(get, path = "/v1/cluster", responses((status = 200, body = Cluster)))]
pub(super) async fn cluster(control: Control) -> Answer {
    Ok(HttpResponse::Ok().json(Cluster::from(control.census().await?)))
}

/// Drain a node
///
/// It hands its calls to the others and takes no more, until this is undone or it restarts.
#[utoipa::path(put, path = "/v1/cluster/nodes/{node}/drain", params(("node" = String, Path)), responses((status = 204)))]
pub(super) async fn drain(control: Control, node: web::Path<String>) -> Answer {
    set_draining(&control, &node, true).await
}

/// Let a drained node take calls again
#[utoipa::path(delete, path = "/v1/cluster/nodes/{node}/drain", params(("node" = String, Path)), responses((status = 204)))]
pub(super) async fn undrain(control: Control, node: web::Path<String>) -> Answer {
    set_draining(&control, &node, false).await
}

async fn set_draining(control: &Control, node: &str, on: bool) -> Answer {
    let found = control.drain(id("node", node)?, on).await?;
    found
        .then(|| HttpResponse::NoContent().finish())
        .ok_or(Problem::new(StatusCode::NOT_FOUND, "no such node"))
}
