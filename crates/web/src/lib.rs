//! The server's end of the radio in a browser.
//!
//! A page has a WebSocket for each group that it is tuned to. Behind that is an ordinary participant:
//! two UDP sockets on the gateway's host, and the floor machine of a radio. So calls, nodes and the
//! forwarding threads know nothing of browsers.

mod access;
mod events;
mod lapses;
mod leg;
mod membership;
mod page;
mod pages;
mod protocol;
mod quota;
mod relay;
mod session;
mod talkers;

use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use actix_web::{HttpRequest, HttpResponse, web};
use mcptt_directory::Directory;
use mcptt_documents::Identity;
use mcptt_gateway::CallControl;
use mcptt_host::metrics::Registrar;
use mcptt_proto::{CallId, ProcessId};
use mcptt_service::{Fleet, Passwords};
use prometheus::{IntCounter, Registry};
use tokio::sync::mpsc;
use utoipa::OpenApi;

use self::events::Events;
use self::page::Page;
pub use self::pages::console_routes;
use self::quota::Quota;

/// Is in the ID of each participant that is a browser.
pub const PARTICIPANT_MARK: &str = "~web-";

/// What browsers' radios are set up with.
pub struct Settings {
    /// The gateway that they are part of.
    pub gateway: ProcessId,
    /// Where this host reaches that gateway's UDP ports.
    pub local_ip: IpAddr,
    /// The address that those ports are bound to.
    pub media_ip: IpAddr,
    /// The address that other gateways know this one by.
    pub advertised_ip: IpAddr,
    /// Whether the passwords of the shipped examples, which anyone can read, are accepted.
    pub example_passwords: bool,
    /// Whether voice is encrypted end to end where no group document says.
    pub protect_media: bool,
    /// A call that anyone on this host may join without logging in.
    pub guest_call: Option<CallId>,
}

/// What they use of the rest of their gateway.
#[expect(missing_docs, reason = "the types say it")]
pub struct Services {
    pub control: CallControl,
    pub directory: Directory,
    pub fleet: Fleet,
    pub passwords: Arc<Passwords>,
    /// Is told of each prearranged group whose call a browser has started, and of that browser's user.
    pub started_calls: mpsc::Sender<(Identity, Identity)>,
}

/// One gateway's browser radios.
pub struct Radios {
    settings: Settings,
    services: Services,
    events: Events,
    quota: Quota,
    closed_for_faults: IntCounter,
}

impl Radios {
    /// Starts the thread that follows calls' events for them.
    pub fn start(
        settings: Settings,
        services: Services,
        registry: &Registry,
    ) -> io::Result<Arc<Self>> {
        let make = Registrar(registry);
        let radios = Arc::new(Self {
            settings,
            events: Events::new(services.control.clone()),
            services,
            quota: Quota::new(make.gauge("browser_radios", "Groups that browsers are tuned to.")),
            closed_for_faults: make.counter(
                "browser_faults_total",
                "Pages that were closed for sending garbage, or too much.",
            ),
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        let own = Arc::clone(&radios);
        let run = async move { tokio::join!(own.events.route(), lapses::sweep(&own.services)) };
        std::thread::Builder::new().name("browsers".into()).spawn(move || runtime.block_on(run))?;
        Ok(radios)
    }

    /// Adds the WebSocket's route.
    pub fn routes(self: &Arc<Self>, config: &mut web::ServiceConfig) {
        let socket = web::resource("/radio/socket").app_data(web::Data::from(Arc::clone(self)));
        config.service(socket.get(connect));
pages::radio_routes(config);
    }
}

/// The WebSocket of the page at `/radio`
///
/// Its messages are for that page alone, and may change in any release.
#[utoipa::path(get, path = "/radio/socket", responses((status = 101)))]
async fn connect(
    radios: web::Data<Radios>,
    request: HttpRequest,
    body: web::Payload,
) -> actix_web::Result<HttpResponse> {
    let (response, page) = Page::accept(&request, body)?;
    actix_web::rt::spawn(session::run(radios.into_inner(), request, page));
    Ok(response)
}

/// The description of the route.
pub fn openapi() -> utoipa::openapi::OpenApi {
    #[derive(OpenApi)]
    #[openapi(paths(connect))]
    struct Document;
    Document::openapi()
}
