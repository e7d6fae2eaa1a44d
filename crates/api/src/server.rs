//! Running an HTTP server, and sharing its connections out.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::{Server, Service};
use actix_web::http::ConnectionType;
use actix_web::middleware::from_fn;
use actix_web::{App, HttpServer, web};
use mcptt_host::threads::{Signalling, give_way_to_voice};
use mcptt_host::visitor::TrustedProxies;

use crate::{access, routes};

/// The most open connections. More wait in the listener's backlog.
const MAX_CONNECTIONS: usize = 4096;
/// Past this many, a connection is closed after each response, so that idle ones cannot shut others out.
const MAX_KEPT_OPEN: usize = MAX_CONNECTIONS / 2;
/// Longer than common clients keep a connection idle, so that it is they who close it.
const KEEP_ALIVE: Duration = Duration::from_secs(120);
/// For a connection's first request. It includes the wait behind all the other connections.
const HEAD_TIME: Duration = Duration::from_secs(30);

/// How a server is reached.
#[derive(Clone, Default)]
pub struct Transport {
    /// With this, it serves HTTPS and not HTTP.
    pub tls: Option<rustls::ServerConfig>,
    /// Those that may stand in front of it.
    pub proxies: TrustedProxies,
}

/// Adds routes to a server.
pub(crate) type Routes = Arc<dyn Fn(&mut web::ServiceConfig) + Send + Sync>;

/// Routes that are not the operator's, and never ask for its token.
#[derive(Clone)]
pub struct Extension {
    /// Adds them.
    pub routes: Routes,
    /// For `/openapi.json`.
    pub description: Arc<utoipa::openapi::OpenApi>,
}

impl Extension {
    /// These routes and the `other`s.
    pub fn and(self, other: Self) -> Self {
        let description = (*self.description).clone().merge_from((*other.description).clone());
        let routes = move |config: &mut web::ServiceConfig| {
            (self.routes)(config);
            (other.routes)(config);
        };
        Self { routes: Arc::new(routes), description: description.into() }
    }

    /// Serves them, and nothing of the operator's.
    pub fn serve(self, listener: TcpListener, transport: Transport) -> io::Result<Server> {
        serve(self.routes, listener, transport)
    }
}

pub(crate) fn serve(
    routes: Routes,
    listener: TcpListener,
    Transport { tls, proxies }: Transport,
) -> io::Result<Server> {
    // Each connection holds a clone.
    let connections = Arc::new(());
    let open = Arc::downgrade(&connections);
    let app = move || {
        // This runs once, on the worker's thread.
        give_way_to_voice(Signalling::Http);
        let open = open.clone();
        let app = App::new()
            .app_data(proxies.clone())
            .wrap(from_fn(access::demand_protection))
            .configure(|config| routes(config))
            .default_service(web::to(routes::no_route));
        app.wrap_fn(move |request, next| {
            let (is_crowded, response) = (open.strong_count() > MAX_KEPT_OPEN, next.call(request));
            async move {
                let mut response = response.await?;
                if is_crowded && !response.response().head().upgrade() {
                    response.response_mut().head_mut().set_connection_type(ConnectionType::Close);
                }
                Ok(response)
            }
        })
    };
    let server =
        HttpServer::new(app).on_connect(move |_, data| drop(data.insert(Arc::clone(&connections))));
    let server = server.workers(1).max_connections(MAX_CONNECTIONS);
    let server = server.client_request_timeout(HEAD_TIME).tls_handshake_timeout(HEAD_TIME);
    let server = server.keep_alive(KEEP_ALIVE).tcp_nodelay(true).disable_signals();
    Ok(match tls {
        Some(tls) => server.listen_rustls_0_23(listener, tls)?.run(),
        None => server.listen(listener)?.run(),
    })
}
