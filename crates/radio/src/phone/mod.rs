//! A radio's SIP side (TS 24.379): it registers, calls and answers, and each call gets a [`Radio`].

mod call;
mod notices;
mod service;

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use mcptt_documents::Presence;
use mcptt_ua::digest::Fields;
use mcptt_ua::{DialogId, FEATURE_TAGS, Flow, Listeners, Message, Protocol, Server, Stack, token};
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

pub use self::call::{Call, Dial};
use self::notices::Inbox;
pub use self::notices::Notice;
#[cfg(doc)]
use crate::Radio;

/// Invitations that wait to be answered. More are refused as busy.
const MAX_INVITATIONS: usize = 16;
const MAX_NOTICES: usize = 64;

/// Who a phone is, and where its server is.
#[derive(Clone)]
pub struct Account {
    /// Its MCPTT ID, as a URI.
    pub id: String,
    /// Its login and password. Without them it asserts its ID, as a trusted proxy would.
    pub login: Option<(String, String)>,
    /// The server, or a proxy in front of it.
    pub server: SocketAddr,
    /// It uses TCP, not UDP.
    pub tcp: bool,
}

impl Account {
    /// An account over UDP, without a password.
    pub fn new(id: impl Into<String>, server: SocketAddr) -> Self {
        Self { id: id.into(), login: None, server, tcp: false }
    }
}

/// Why a phone could not do as asked.
#[derive(Debug, thiserror::Error)]
pub enum PhoneError {
    /// A socket could not be had.
    #[error("{0}")]
    Io(#[from] io::Error),
    /// The server answered with this status and Warning; 408 and 503 stand for no answer.
    #[error("SIP status {0}{label}{1}", label = if .1.is_empty() { "" } else { ", Warning: " })]
    Refused(u16, String),
    /// What the other end sent cannot be used.
    #[error("the other end's Contact or SDP cannot be used")]
    Unusable,
}

type Result<T> = std::result::Result<T, PhoneError>;
type Dialogs = Arc<Mutex<HashMap<DialogId, mpsc::Sender<Server>>>>;

/// A SIP user agent. Dropping it switches it off, without a word to the server.
pub struct Phone {
    account: Account,
    ip: IpAddr,
    stack: Stack,
    dialogs: Dialogs,
    invitations: tokio::sync::Mutex<mpsc::Receiver<Server>>,
    notices: tokio::sync::Mutex<mpsc::Receiver<Notice>>,
    /// The latest that it has been told.
    affiliations: watch::Receiver<Presence>,
    _listening: JoinSet<()>,
}

impl Phone {
    /// Starts a phone with a free port on `ip`, on the current Tokio runtime.
    pub async fn start(ip: IpAddr, account: Account) -> Result<Self> {
        let stack = Stack::start(Listeners::bind((ip, 0).into(), None)?, &ip.to_string()).await?;
        let (invited, invitations) = mpsc::channel(MAX_INVITATIONS);
        let (told, notices) = mpsc::channel(MAX_NOTICES);
        let (confirmed, affiliations) = watch::channel(Presence::default());
        let inbox = Inbox { notices: told, affiliations: confirmed };
        let (dialogs, mut listening) = (Dialogs::default(), JoinSet::new());
        listening.spawn(listen(stack.clone(), Arc::clone(&dialogs), invited, inbox));
        Ok(Self {
            account,
            ip,
            stack,
            dialogs,
            invitations: invitations.into(),
            notices: notices.into(),
            affiliations,
            _listening: listening,
        })
    }

    /// Registers for an hour, so that it can be invited.
    pub async fn register(&self) -> Result<()> {
        self.register_for(3600).await
    }

    /// Ends its registration.
    pub async fn unregister(&self) -> Result<()> {
        self.register_for(0).await
    }

    async fn register_for(&self, seconds: u32) -> Result<()> {
        let request = Message::request("REGISTER", &self.server_uri()).with("Expires", seconds);
        self.send(request, "REGISTER", &self.account.id).await.map(drop)
    }

    fn server_uri(&self) -> String {
        format!("sip:{}", self.account.server)
    }

    fn protocol(&self) -> Protocol {
        if self.account.tcp { Protocol::Tcp } else { Protocol::Udp }
    }

    fn contact(&self) -> String {
        format!("<{}>;{FEATURE_TAGS}", self.stack.uri("radio", self.protocol()))
    }

    /// Sends a request outside any dialog, again if it is challenged, and returns its 2xx.
    async fn send(
        &self,
        request: Message,
        method: &str,
        to: &str,
    ) -> Result<(Message, Option<Flow>)> {
        let Account { id, login, server, .. } = &self.account;
        let mut request = request
            .with("From", format!("<{id}>;tag={}", token()))
            .with("To", format!("<{to}>"))
            .with("Call-ID", token())
            .with("Contact", self.contact())
            .with_each("P-Asserted-Identity", login.is_none().then(|| format!("<{id}>")));
        let (server, mut sequence) = (format!("sip:{server};transport={}", self.protocol()), 1);
        loop {
            let flow = self.stack.route(&server, &[], None).await;
            let numbered = request.clone().with("CSeq", format!("{sequence} {method}"));
            let response = self.stack.request(flow, numbered).await.outcome().await;
            let challenge =
                response.header("WWW-Authenticate").or(response.header("Proxy-Authenticate"));
            let answer =
                challenge.and_then(Fields::parse).zip(login.as_ref()).filter(|_| sequence < 3);
            let answer = answer.and_then(|(it, (login, password))| {
                it.answer(method, request.uri(), login, password)
            });
            let header = match (response.status(), &answer) {
                (200..300, _) => return Ok((response, flow)),
                (401, Some(_)) => "Authorization",
                (407, Some(_)) => "Proxy-Authorization",
                (status, _) => {
                    let warning = response.header("Warning").unwrap_or_default();
                    return Err(PhoneError::Refused(status, warning.into()));
                }
            };
            (request, sequence) = (request.without(header).with_each(header, answer), sequence + 1);
        }
    }
}

async fn listen(stack: Stack, dialogs: Dialogs, invited: mpsc::Sender<Server>, inbox: Inbox) {
    loop {
        let incoming = stack.next().await;
        let is_outside_dialogs = DialogId::of(&incoming.request).is_none();
        if incoming.request.is("NOTIFY") || incoming.request.is("MESSAGE") && is_outside_dialogs {
            inbox.take(&incoming.request);
            let server = incoming.begin().await;
            let response = server.response(200);
            server.conclude(response);
            continue;
        }
        let (queue, otherwise) = match DialogId::of(&incoming.request) {
            Some(id) => (dialogs.lock().get(&id).cloned(), 481),
            None if incoming.request.is("INVITE") => (Some(invited.clone()), 486),
            None => (None, if incoming.request.is("OPTIONS") { 200 } else { 405 }),
        };
        match queue.and_then(|queue| queue.try_reserve_owned().ok()) {
            Some(place) => drop(place.send(incoming.begin().await)),
            None => {
                let response = incoming.request.response(otherwise, &token());
                incoming.dismiss(response);
            }
        }
    }
}
