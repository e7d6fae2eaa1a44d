//! The front's state, and sorting new requests.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::{Rc, Weak};
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::CallId;
use mcptt_cluster::control::{
    CallView, Command, ControlError, Event, Outcome, ParticipantView, Reply,
};
use mcptt_directory::Directory;
use mcptt_documents::Identity;
use mcptt_gateway::CallControl;
use mcptt_ua::{DialogId, FEATURE_TAGS, Incoming, Message, Protocol, Server, Stack, token};
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast};
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep};
use tracing::info;

use crate::Config;
use crate::access::Nonces;
use crate::contents::ACCEPT;
use crate::metrics::Metrics;
use crate::refusal::Refusal;
use crate::registrar::Registrar;
use crate::roster::Roster;
use crate::setup::{Invitations, Queue};

const ALLOW: &str = "INVITE, ACK, BYE, CANCEL, OPTIONS, UPDATE, PRACK, INFO, MESSAGE, REGISTER";
const EXTENSIONS: [&str; 6] =
    ["timer", "100rel", "path", "answermode", "resource-priority", "recipient-list-invite"];
const SCHEMES: [&str; 3] = ["sip", "sips", "tel"];
/// The most INVITEs and REGISTERs that wait for their answer.
pub(crate) const MAX_PENDING: usize = 4096;
/// The most commands under way at once. A large call's legs all act together, and must leave room
/// under the gateway's own limits.
const MAX_COMMANDS: usize = 512;
/// How long a request waits for its dialog to be restored.
const RESTORE_PATIENCE: Duration = Duration::from_secs(8);
/// Begins the user part of a call's own URI.
const SESSION_PREFIX: &str = "call-";

pub(crate) struct Front {
    pub(crate) config: Config,
    pub(crate) stack: Stack,
    pub(crate) control: CallControl,
    pub(crate) directory: Directory,
    pub(crate) metrics: Metrics,
    pub(crate) roster: RefCell<Roster>,
    /// The calls whose members are being invited.
    pub(crate) inviting: RefCell<HashMap<CallId, Weak<Invitations>>>,
    pub(crate) nonces: RefCell<Nonces>,
    pub(crate) registrar: Registrar,
    /// The dialogs of this gateway's earlier run have been taken up.
    pub(crate) restored: Cell<bool>,
    /// Calls that may have dialogs for this gateway to take up.
    pub(crate) unaudited: RefCell<HashSet<CallId>>,
    pub(crate) queue: Queue,
    pending: Arc<Semaphore>,
    commands: Semaphore,
}

impl Front {
    pub(crate) fn new(
        config: Config,
        stack: Stack,
        control: CallControl,
        directory: Directory,
        metrics: Metrics,
        pending: Arc<Semaphore>,
    ) -> Rc<Self> {
        Rc::new(Self {
            config,
            stack,
            registrar: Registrar::new(control.store()),
            control,
            directory,
            metrics,
            roster: RefCell::default(),
            inviting: RefCell::default(),
            nonces: Nonces::new().into(),
            restored: false.into(),
            queue: Queue::default(),
            unaudited: RefCell::default(),
            pending,
            commands: Semaphore::new(MAX_COMMANDS),
        })
    }

    pub(crate) async fn run(self: Rc<Self>, events: broadcast::Receiver<Arc<Event>>) {
        spawn_local(Rc::clone(&self).follow_events(events));
        spawn_local(Rc::clone(&self).follow_membership());
        spawn_local(Rc::clone(&self).follow_directory());
        spawn_local(Rc::clone(&self).keep_house());
        // It ends only by a panic, which has been logged and has cost one message.
        while spawn_local(Rc::clone(&self).serve()).await.is_err() {}
    }

    async fn serve(self: Rc<Self>) {
        loop {
            let incoming = self.stack.next().await;
            self.metrics.requests.with_label_values(&[incoming.request.method()]).inc();
            if let Err((incoming, refusal)) = self.dispatch(incoming).await {
                let response = self.refusal(&incoming.request, &token(), &refusal);
                incoming.dismiss(response);
            }
        }
    }

    async fn dispatch(self: &Rc<Self>, incoming: Incoming) -> Result<(), (Box<Incoming>, Refusal)> {
        let request = &incoming.request;
        let is_known =
            |name: &&str| EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(name));
        let unsupported: Vec<_> = request.list("Require").filter(|name| !is_known(name)).collect();
        let scheme = request.uri().split(':').next().unwrap_or_default();
        let refusal = match (DialogId::of(request), request.method()) {
            _ if !unsupported.is_empty() => {
                let names = unsupported.join(", ");
                Refusal::new(420, format_args!("{names} is not supported"))
                    .with("Unsupported", names)
            }
            _ if !SCHEMES.iter().any(|known| known.eq_ignore_ascii_case(scheme)) => {
                Refusal::new(416, "the Request-URI must be sip:, sips: or tel:")
            }
            (Some(dialog), method) if method != "REGISTER" => {
                let held = self.roster.borrow().dialog(&dialog).is_some();
                match (held || !self.restored.get()).then(|| self.room()) {
                    Some(Ok(permit)) => {
                        spawn_local(Rc::clone(self).pass_on(
                            dialog,
                            incoming.begin().await,
                            permit,
                        ));
                        return Ok(());
                    }
                    Some(Err(_)) if held => {
                        self.deliver(&dialog, incoming.begin().await);
                        return Ok(());
                    }
                    Some(Err(refusal)) => refusal,
                    None => no_such_dialog(),
                }
            }
            (_, "OPTIONS") if *self.control.readiness().borrow() => {
                let response = capabilities(request.response(200, &token()))
                    .with("Supported", "100rel")
                    .with("Accept", ACCEPT);
                incoming.dismiss(response);
                return Ok(());
            }
            (_, "OPTIONS") => Refusal::new(503, "no node can take a call"),
            (_, "INVITE" | "REGISTER") => {
                match self.room().and_then(|it| Ok((it, self.identify(&incoming)?))) {
                    Ok((permit, caller)) => {
                        let (front, server) = (Rc::clone(self), incoming.begin().await);
                        spawn_local(async move {
                            match server.request.is("INVITE") {
                                true => front.answer_invite(server, caller).await,
                                false => front.register(server, caller).await,
                            }
                            drop(permit);
                        });
                        return Ok(());
                    }
                    Err(refusal) => refusal,
                }
            }
            (_, "BYE" | "UPDATE" | "INFO" | "PRACK") => no_such_dialog(),
            (_, "MESSAGE") => Refusal::new(403, "MESSAGE is taken only within a call"),
            _ => not_allowed(),
        };
        Err((incoming.into(), refusal))
    }

    fn room(&self) -> Result<OwnedSemaphorePermit, Refusal> {
        let busy = |_| Refusal::new(503, format_args!("{MAX_PENDING} requests are under way"));
        Arc::clone(&self.pending).try_acquire_owned().map_err(busy)
    }

    /// Gives a request to its dialog, which after a restart may still be on its way from the store.
    async fn pass_on(
        self: Rc<Self>,
        dialog: DialogId,
        server: Server,
        _permit: OwnedSemaphorePermit,
    ) {
        let deadline = Instant::now() + RESTORE_PATIENCE;
        while !self.restored.get() && self.roster.borrow().dialog(&dialog).is_none() {
            if Instant::now() >= deadline {
                return self.refuse(server, &Refusal::new(503, "dialogs are being restored"));
            }
            sleep(Duration::from_millis(20)).await;
        }
        self.deliver(&dialog, server);
    }

    fn deliver(&self, dialog: &DialogId, server: Server) {
        let sent = match self.roster.borrow().dialog(dialog) {
            Some(handle) => handle.requests.try_send(server),
            None => Err(TrySendError::Closed(server)),
        };
        match sent {
            Ok(()) => {}
            Err(TrySendError::Full(server)) => {
                self.refuse(server, &Refusal::new(503, "the dialog is busy"))
            }
            Err(TrySendError::Closed(server)) => self.refuse(server, &no_such_dialog()),
        }
    }

    pub(crate) fn refuse(&self, server: Server, refusal: &Refusal) {
        let response = self.refusal(&server.request, &server.tag, refusal);
        server.conclude(response);
    }

    fn refusal(&self, request: &Message, tag: &str, refusal: &Refusal) -> Message {
        let Refusal { status, why, .. } = refusal;
        let (method, from) = (request.method(), request.address("From").map(|it| it.uri));
        // A challenge is how every login starts.
        if *status != 401 {
            info!(target: "mcptt_audit", method, from, to = request.uri(), status, why, "SIP request refused");
        }
        self.metrics.refusals.with_label_values(&[status.to_string()]).inc();
        refusal.explain(request.response(*status, tag), self.stack.host())
    }

    /// Gives an INVITE, an UPDATE or their 2xx what it says of us, as the focus of `call`.
    /// `secure` says that the dialog has `sips:` URIs.
    pub(crate) fn introduce(
        &self,
        message: Message,
        call: &CallId,
        protocol: Protocol,
        secure: bool,
    ) -> Message {
        let user = format!("{SESSION_PREFIX}{}", hex::encode(call.as_str()));
        let uri = secure.then(|| self.stack.secure_uri(&user)).flatten();
        let uri = uri.unwrap_or_else(|| self.stack.uri(&user, protocol));
        capabilities(message)
            .with("Recv-Info", "g.3gpp.mcptt-floor-request")
            .with("Contact", format!("<{uri}>;isfocus;{FEATURE_TAGS}"))
    }

    pub(crate) async fn execute(&self, call: &CallId, command: Command) -> Outcome {
        let _turn = self.commands.acquire().await;
        self.control.execute(call, command).await
    }

    /// A command that answers with the call, and whether it is new.
    pub(crate) async fn call(
        &self,
        call: &CallId,
        command: Command,
    ) -> Result<(Box<CallView>, bool), ControlError> {
        match self.execute(call, command).await? {
            Reply::Call(view, new) => Ok((view, new)),
            _ => Err(ControlError::Crashed),
        }
    }

    /// A command that answers with a participant.
    pub(crate) async fn participant(
        &self,
        call: &CallId,
        command: Command,
    ) -> Result<Box<ParticipantView>, ControlError> {
        match self.execute(call, command).await? {
            Reply::Participant(view, _) => Ok(view),
            _ => Err(ControlError::Crashed),
        }
    }

    async fn keep_house(self: Rc<Self>) {
        for second in (0..60).cycle() {
            sleep(Duration::from_secs(1)).await;
            self.metrics.malformed.inc_by(self.stack.take_malformed());
            if second == 0 {
                self.registrar.forget_expired();
            }
        }
    }
}

/// The group that a call's own URI names, by which a client joins it again.
pub(crate) fn session_group(uri: &Identity) -> Option<Identity> {
    String::from_utf8(hex::decode(uri.user().strip_prefix(SESSION_PREFIX)?).ok()?)
        .ok()?
        .parse()
        .ok()
}

pub(crate) fn not_allowed() -> Refusal {
    Refusal::new(405, "this method is not served").with("Allow", ALLOW)
}

pub(crate) fn no_such_dialog() -> Refusal {
    Refusal::new(481, "there is no such dialog")
}

fn capabilities(message: Message) -> Message {
    message.with("Allow", ALLOW).with("Supported", "timer")
}
