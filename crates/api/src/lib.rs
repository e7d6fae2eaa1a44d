//! The HTTP front: call control as JSON, groups and users, events, health and metrics.
//!
//! The JSON has types of its own, apart from the stored ones, so that each can change without the
//! other.

mod access;
mod bodies;
mod console;
mod problem;
mod record;
mod request;
mod routes;

use std::io;
use std::net::TcpListener;
use std::time::Duration;

use actix_web::dev::Server;
use actix_web::middleware::from_fn;
use actix_web::{App, HttpServer, web};
use mcptt_directory::Directory;
use mcptt_gateway::CallControl;
use prometheus::Registry;
use tokio::sync::watch;

pub use self::record::{check_floor_record, keep_floor_record};

/// The most open connections. More wait in the listener's backlog.
const MAX_CONNECTIONS: usize = 4096;
/// Longer than common clients keep a connection idle, so that it is they who close it.
const KEEP_ALIVE: Duration = Duration::from_secs(120);

/// What a process serves.
#[derive(Clone)]
#[non_exhaustive]
pub struct Service {
    /// Its metrics.
    pub registry: Registry,
    /// Whether it can take a call.
    pub ready: watch::Receiver<bool>,
    /// The calls behind `/v1`. A node has none.
    pub control: Option<CallControl>,
    /// The groups and keys behind `/v1`. Without it, their routes answer 404.
    pub directory: Option<Directory>,
    /// The bearer token that allows all of `/v1`.
    pub token: Option<String>,
    /// With this, it serves HTTPS and not HTTP.
    pub tls: Option<rustls::ServerConfig>,
}

impl Service {
    /// Only health and metrics.
    pub fn new(registry: Registry, ready: watch::Receiver<bool>) -> Self {
        Self { registry, ready, control: None, directory: None, token: None, tls: None }
    }

    /// Serves on a thread of its own, for as long as the result is polled.
    pub fn serve(self, listener: TcpListener) -> io::Result<Server> {
        let tls = self.tls.clone();
        let app = move || {
            let mut app = App::new().app_data(web::Data::new(self.clone())).configure(routes::open);
            if let Some(control) = self.control.clone() {
                let v1 = web::scope("/v1").wrap(from_fn(access::identify)).configure(routes::v1);
                app = app.app_data(web::Data::new(control)).configure(routes::schema).service(v1);
                app = app.configure(console::routes);
            }
            app.default_service(web::to(routes::no_route))
        };
        let server = HttpServer::new(app).workers(1).max_connections(MAX_CONNECTIONS);
        let server = server.keep_alive(KEEP_ALIVE).tcp_nodelay(true).disable_signals();
        Ok(match tls {
            Some(tls) => server.listen_rustls_0_23(listener, tls)?.run(),
            None => server.listen(listener)?.run(),
        })
    }
}
