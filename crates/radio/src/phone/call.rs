//! One SIP call of a phone.

use std::net::SocketAddr;
use std::sync::Arc;

use mcptt_documents::{Identity, Info};
use mcptt_ua::sdp::{self, Audio, Description, Floor, Stream};
use mcptt_ua::{Dialog, FEATURE_TAGS, Message, Server, Stack};
use mcptt_voice::{Codec, Format};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use super::{Dialogs, Phone, PhoneError, Result};
use crate::{ClientConfig, Observation, Opening, Radio, Sockets};

const ALLOW: &str = "INVITE, ACK, BYE, CANCEL, OPTIONS, UPDATE";
const MAX_REQUESTS: usize = 8;
/// PCMU's. Any other is taken to be AMR-WB's.
const PCMU: u8 = 0;

/// Whom to call, and how.
#[derive(Clone, Debug)]
pub struct Dial {
    /// The group's ID.
    pub target: String,
    /// The button is held down, so the INVITE also asks for the floor.
    pub pressed: bool,
}

impl Dial {
    /// An ordinary call to a group.
    pub fn new(target: impl Into<String>) -> Self {
        Self { target: target.into(), pressed: false }
    }
}

/// A call in progress. Its radio follows when the server moves it.
pub struct Call {
    radio: Arc<Radio>,
    /// The URI that the server has given it.
    pub(super) session: String,
    dialog: Dialog,
    stack: Stack,
    dialogs: Dialogs,
    ended: watch::Receiver<bool>,
    _answering: JoinSet<()>,
}

impl Phone {
    /// Makes a call. It offers PCMU if the payload type in `config` is 0, and AMR-WB otherwise.
    pub async fn call(
        &self,
        dial: &Dial,
        config: ClientConfig,
        observe: impl FnMut(Observation) + Send + 'static,
    ) -> Result<Call> {
        let invalid = |error| PhoneError::Refused(400, format!("the target {error}"));
        let target: Identity = dial.target.parse().map_err(invalid)?;
        let sockets = Sockets::bind(self.ip).await?;
        let codec = if config.payload_type == PCMU { Codec::Pcmu } else { Codec::AmrWb };
        let mut audio =
            Audio::new(sockets.media_addr(), vec![Format::new(config.payload_type, codec)]);
        audio.ssrc = Some(config.ssrc);
        let floor = Floor {
            address: Some(sockets.floor_addr()),
            queueing: true,
            priority: Some(u8::MAX),
            granted: dial.pressed,
            implicit_request: dial.pressed,
            ..Floor::default()
        };
        let streams = vec![Stream::Audio(audio), Stream::Floor(floor)];
        let own = Description { origin: (1, 1), streams };

        let uri = target.to_uri();
        let info = Info { request_uri: Some(target), ..Info::default() };
        let parts = [(sdp::CONTENT_TYPE, own.to_string()), (Info::CONTENT_TYPE, info.to_xml())];
        let invite = Message::request("INVITE", &uri)
            .with("Accept-Contact", format!("*;{FEATURE_TAGS};require;explicit"))
            .with("Allow", ALLOW)
            .with_parts(&parts);
        let (response, flow) = self.send(invite, "INVITE", &uri).await?;
        let mut dialog = Dialog::accepted(&response, flow).ok_or(PhoneError::Unusable)?;
        let call = self.connect(dialog.clone(), sockets, own, &response, config, observe);
        dialog.acknowledge(&self.stack).await;
        let is_asked = description(&response)
            .is_some_and(|it| it.floor().is_some_and(|it| it.implicit_request));
        match &call {
            // To join a chat call is no request for the floor.
            Ok(call) if dial.pressed && !is_asked => call.radio.press(Some(u8::MAX)),
            Ok(_) => {}
            Err(_) => _ = dialog.hang_up(&self.stack).await,
        }
        call
    }

    /// Waits for an invitation, and accepts it.
    pub async fn answer(
        &self,
        config: ClientConfig,
        observe: impl FnMut(Observation) + Send + 'static,
    ) -> Result<Call> {
        let sockets = Sockets::bind(self.ip).await?;
        let server = self.invitations.lock().await.recv().await.expect("the phone listens");
        let accept = || {
            let mut own = description(&server.request)?;
            for stream in &mut own.streams {
                match stream {
                    Stream::Audio(audio) => {
                        (audio.address, audio.ssrc) =
                            (Some(sockets.media_addr()), Some(config.ssrc));
                        audio.formats.sort_by_key(|it| {
                            (it.codec == Codec::Pcmu) != (config.payload_type == PCMU)
                        });
                        audio.formats.truncate(1);
                    }
                    Stream::Floor(floor) => floor.address = Some(sockets.floor_addr()),
                    Stream::Declined(..) => {}
                }
            }
            let response = accepting(&server, &self.contact(), &own);
            let dialog = Dialog::answering(&server.request, server.flow, &server.tag)?;
            let call = self.connect(dialog, sockets, own, &server.request, config, observe).ok()?;
            Some((call, response))
        };
        let (call, response) = accept().unzip();
        let response = response.unwrap_or_else(|| server.response(488));
        server.conclude(response);
        call.ok_or(PhoneError::Unusable)
    }

    /// Starts the radio, as the server's SDP in `message` says.
    fn connect(
        &self,
        dialog: Dialog,
        sockets: Sockets,
        own: Description,
        message: &Message,
        mut config: ClientConfig,
        observe: impl FnMut(Observation) + Send + 'static,
    ) -> Result<Call> {
        let theirs = description(message).ok_or(PhoneError::Unusable)?;
        let server = addresses(&theirs).ok_or(PhoneError::Unusable)?;
        let floor = theirs.floor().cloned().unwrap_or_default();
        config.payload_type =
            theirs.audio().map_or(config.payload_type, |it| it.formats[0].payload_type);
        config.ssrc = floor.ssrc.unwrap_or(config.ssrc);
        config.opening = match floor {
            Floor { granted: true, .. } => Opening::Granted,
            Floor { implicit_request: true, .. } => Opening::Requested,
            _ => config.opening,
        };
        let radio = Arc::new(Radio::start(sockets, server, config, observe));

        let ((sender, requests), (end, ended)) =
            (mpsc::channel(MAX_REQUESTS), watch::channel(false));
        self.dialogs.lock().insert(dialog.id(), sender);
        let mut answering = JoinSet::new();
        answering.spawn(answer_requests(requests, Arc::clone(&radio), (self.contact(), own), end));
        let (stack, dialogs) = (self.stack.clone(), Arc::clone(&self.dialogs));
        let session = message.address("Contact").map(|it| it.uri.to_owned()).unwrap_or_default();
        Ok(Call { radio, session, dialog, stack, dialogs, ended, _answering: answering })
    }
}

impl Call {
    /// Its button.
    pub fn radio(&self) -> &Radio {
        &self.radio
    }

    /// Waits until the server has ended the call.
    pub async fn ended(&self) {
        let _ = self.ended.clone().wait_for(|ended| *ended).await;
    }

    /// Leaves the call.
    pub async fn hang_up(self) -> Result<()> {
        match self.dialog.clone().hang_up(&self.stack).await {
            200..300 => Ok(()),
            status => Err(PhoneError::Refused(status, String::new())),
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.dialogs.lock().remove(&self.dialog.id());
    }
}

async fn answer_requests(
    mut requests: mpsc::Receiver<Server>,
    radio: Arc<Radio>,
    (contact, own): (String, Description),
    end: watch::Sender<bool>,
) {
    while let Some(server) = requests.recv().await {
        if let Some((floor, media)) = description(&server.request).as_ref().and_then(addresses) {
            radio.reconnect(floor, media);
        }
        end.send_if_modified(|ended| server.request.is("BYE") && !std::mem::replace(ended, true));
        let response = match server.request.is("INVITE") {
            true => accepting(&server, &contact, &own),
            false => server.response(200),
        };
        server.conclude(response);
    }
}

fn accepting(server: &Server, contact: &str, own: &Description) -> Message {
    let response = server.response(200).with("Contact", contact).with("Allow", ALLOW);
    response.with_parts(&[(sdp::CONTENT_TYPE, own.to_string())])
}

fn description(message: &Message) -> Option<Description> {
    let parts = message.parts().ok()?;
    Description::parse(parts.iter().find(|part| part.kind == sdp::CONTENT_TYPE)?.content).ok()
}

/// The floor and voice addresses.
fn addresses(description: &Description) -> Option<(SocketAddr, SocketAddr)> {
    Some((description.floor()?.address?, description.audio()?.address?))
}
