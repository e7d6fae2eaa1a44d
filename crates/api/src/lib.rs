//! The HTTP front: call control as JSON, groups and users, events, health and metrics.
//!
//! The JSON has types of its own, apart from the stored ones, so that each can change without the
//! other.

mod access;
mod bodies;

mod problem;

mod request;
mod routes;
mod server;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;

use actix_web::web;
use actix_web::dev::Server;
use actix_web::middleware::from_fn;
use mcptt_directory::Directory;
use mcptt_gateway::CallControl;
use mcptt_proto::ProcessId;
use mcptt_recording::Library;
use mcptt_service::{Fleet, Passwords};
use prometheus::Registry;
use tokio::sync::watch;

pub use self::access::{Admin, dispatcher};

pub use self::server::{Extension, Transport};

/// What a process serves.
#[derive(Clone)]
pub struct Service {
    /// Its metrics.
    pub registry: Registry,
    /// Whether it can take a call.
    pub ready: watch::Receiver<bool>,
    /// The calls behind `/v1`. A node has none.
    pub control: Option<CallControl>,
    /// The groups and keys behind `/v1`. Without it, their routes answer 404.
    pub directory: Option<Directory>,
    /// Who may use all of `/v1`.
    pub admin: Admin,
    /// Counts the wrong tokens.
    pub passwords: Option<Arc<Passwords>>,
    /// The recordings behind `/v1`.
    pub recordings: Option<Library>,
    /// How it is reached.
    pub transport: Transport,
    /// The alerts, affiliations and locations behind `/v1`, and this gateway's ID.
    pub fleet: Option<(Fleet, ProcessId)>,
    /// The routes of other fronts.
pub extension: Option<Extension>,
}

impl Service {
    /// Only health and metrics.
    pub fn new(registry: Registry, ready: watch::Receiver<bool>) -> Self {
        Self {
            registry,
            ready,
            control: None,
            directory: None,
            admin: Admin::Nobody,
            passwords: None,
            recordings: None,
            transport: Transport::default(),
            fleet: None,
            extension: None,
        }
    }

    /// Serves on a thread of its own, for as long as the result is polled.
    pub fn serve(self, listener: TcpListener) -> io::Result<Server> {
        let transport = self.transport.clone();
        let routes = move |config: &mut web::ServiceConfig| {
            config.app_data(web::Data::new(self.clone())).configure(routes::open);
            if let Some(control) = self.control.clone() {
                let v1 = web::scope("/v1").wrap(from_fn(access::identify)).configure(routes::v1);
                config.app_data(web::Data::new(control)).configure(routes::schema).service(v1);
                if let Some(recordings) = self.recordings.clone() {
                    config.app_data(web::Data::new(recordings));
                }
                
            }
            if let Some(extension) = &self.extension {
                (extension.routes)(config);
            }
        };
        server::serve(Arc::new(routes), listener, transport)
    }
}
