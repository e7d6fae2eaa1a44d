//! The radio's place in a call, by the HTTP API or by SIP.

use std::net::SocketAddr;

use anyhow::Result;
use mcptt_documents::Identity;
use mcptt_radio::{Call, ClientConfig, Observation, Radio};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::Settings;
use crate::client::api::{Api, call_path, if_found, participant_path, status};
use crate::client::events::{Events, News};
use crate::client::joining::{ServerAddresses, addresses, join};

pub(super) enum Membership {
    Http {
        radio: Radio,
        server: ServerAddresses,
        api: Api,
        path: String,
        changes: mpsc::Receiver<Change>,
    },
    Sip(Box<Call>),
}

/// What the server has done to the radio.
pub(super) enum Change {
    /// It must use these floor and voice addresses.
    Moved(ServerAddresses),
    /// It is no longer in the call, for this reason.
    Out(&'static str),
}

impl Membership {
    /// Joins as the participant `name`, and creates the call if there is none.
    pub(super) async fn by_http(
        settings: &Settings,
        (name, id): (&str, &Identity),
        config: ClientConfig,
        observe: impl FnMut(Observation) + Send + 'static,
    ) -> Result<Self> {
        let (api, call) = (settings.server.connect()?, call_path(settings.call.as_str()));
        match api.json("PUT", call, Some(json!({}))).await {
            // It exists, with settings of its own.
            Err(error) if status(&error) == Some(409) => {}
            created => drop(created?),
        }
        // No `payload_type`: voice that is not converted must arrive as it is, not marked as PCMU.
        let fields = json!({
            "mcptt_id": id.to_uri(),
            "ssrc": config.ssrc.0,
            "queueing": true,
            "max_priority": settings.priority,
        });
        let path = participant_path(settings.call.as_str(), name);
        let mut with_codec = fields.clone();
        with_codec["codec"] = "pcmu".into();
        let (sockets, server) = match join(&api, &path, with_codec).await {
            // The server cannot convert for it. It can still work the floor.
            Err(error) if matches!(status(&error), Some(400 | 422)) => {
                join(&api, &path, fields).await?
            }
            joined => joined?,
        };
        let radio = Radio::start(sockets, server, config, observe);
        // After joining, which may have removed a participant of this name.
        let events = Events::open(&api, Some(settings.call.as_str()))?;

        let (sender, changes) = mpsc::channel(1);
        let follower = (api.clone(), path.clone(), name.to_owned());
        std::thread::spawn(move || follow(events, follower, &sender));
        Ok(Self::Http { radio, server, api, path, changes })
    }

    pub(super) fn radio(&self) -> &Radio {
        match self {
            Self::Http { radio, .. } => radio,
            Self::Sip(call) => call.radio(),
        }
    }

    /// Where it sends floor messages, if that is known here.
    pub(super) fn server_floor(&self) -> Option<SocketAddr> {
        match self {
            Self::Http { server, .. } => Some(server.0),
            Self::Sip(_) => None,
        }
    }

    /// Keeps the radio facing the server until it is out of the call, and says why it is.
    pub(super) async fn ended(&mut self) -> &'static str {
        match self {
            Self::Http { radio, changes, .. } => loop {
                match changes.recv().await {
                    Some(Change::Moved((floor, media))) => radio.reconnect(floor, media),
                    Some(Change::Out(why)) => return why,
                    // The voice does not need the API.
                    None => std::future::pending().await,
                }
            },
            Self::Sip(call) => {
                call.ended().await;
                "the call has ended"
            }
        }
    }

    pub(super) async fn leave(self) -> Result<()> {
        match self {
            Self::Http { api, path, .. } => {
                if_found(api.json("DELETE", path, None).await).map(drop)
            }
            Self::Sip(call) => Ok(call.hang_up().await?),
        }
    }
}

fn follow(mut events: Events, (api, path, name): (Api, String, String), to: &mpsc::Sender<Change>) {
    let moved = |to: &Value| addresses(to).ok().map(Change::Moved);
    let look_again = || match api.get(&path) {
        Ok(participant) => moved(&participant),
        Err(error) => (status(&error) == Some(404)).then_some(Change::Out("no longer in the call")),
    };
    // What happened before the stream opened is not in it.
    let mut next = Ok(News::Resumed);
    while let Ok(news) = next {
        let change = match news {
            News::Event(event) => match (event["type"].as_str(), event["participant"] == *name) {
                (Some("moved"), true) => moved(&event),
                (Some("left"), true) => Some(Change::Out("removed from the call")),
                (Some("ended"), _) => Some(Change::Out("the call has ended")),
                (Some("lagged"), _) => look_again(),
                _ => None,
            },
            News::Resumed => look_again(),
            News::Lost => None,
        };
        if change.is_some_and(|change| to.blocking_send(change).is_err()) {
            return;
        }
        next = events.next();
    }
}
