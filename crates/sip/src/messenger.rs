//! Sending a MESSAGE to a user, outside any call.

use std::rc::Rc;

use futures_util::future::join_all;
use mcptt_documents::ICSI;
use mcptt_ua::{FEATURE_TAGS, Message, Server, token};
use tokio::sync::Semaphore;

use crate::authentication::Caller;
use crate::endpoint::Endpoint;
use crate::registrar::{Contact, Registrar};
use crate::{Common, Config};

/// A large group's members are all looked up together, and must leave the store room for calls.
const LOOKUPS_AT_ONCE: usize = 128;

/// What a MESSAGE says.
pub(crate) struct Notice {
    pub(crate) parts: Vec<(&'static str, String)>,
    /// The same in words, for a phone that cannot read MCPTT's bodies.
    pub(crate) text: Option<String>,
}

pub(crate) struct Messenger {
    config: Rc<Config>,
    endpoint: Rc<Endpoint>,
    registrar: Rc<Registrar>,
    lookups: Semaphore,
}

impl Messenger {
    pub(crate) fn new(common: &Common, registrar: Rc<Registrar>) -> Self {
        let (config, endpoint) = (Rc::clone(&common.config), Rc::clone(&common.endpoint));
        Self { config, endpoint, registrar, lookups: Semaphore::new(LOOKUPS_AT_ONCE) }
    }

    /// Sends to all of a user's devices, and returns the best status that any has answered with.
    pub(crate) async fn send(&self, user: &Caller, notice: &Notice) -> u16 {
        let turn = self.lookups.acquire().await;
        let contacts = self.registrar.locate(user).await;
        drop(turn);
        match contacts {
            Ok(contacts) => self.send_to_each(user, &contacts, notice).await,
            Err(refusal) => refusal.status,
        }
    }

    /// The devices to which an answer to this request of `user`'s goes: its sender, if that can be told.
    pub(crate) async fn senders_of(&self, server: &Server, user: &Caller) -> Vec<Contact> {
        let Ok(mut contacts) = self.registrar.locate(user).await else {
            return Vec::from_iter(Contact::of_sender(&server.request, server.flow));
        };
        if contacts.iter().any(|contact| contact.flow == Some(server.flow)) {
            contacts.retain(|contact| contact.flow == Some(server.flow));
        }
        contacts
    }

    pub(crate) async fn send_to_each(
        &self,
        user: &Caller,
        contacts: &[Contact],
        notice: &Notice,
    ) -> u16 {
        let send =
            async |contact| match (self.transact(user, contact, &notice.parts).await, &notice.text)
            {
                (415, Some(text)) => {
                    self.transact(user, contact, &[("text/plain", text.clone())]).await
                }
                (status, _) => status,
            };
        join_all(contacts.iter().map(send)).await.into_iter().min().unwrap_or(480)
    }

    async fn transact(&self, user: &Caller, contact: &Contact, parts: &[(&str, String)]) -> u16 {
        let (server, stack) = (&self.config.server_uri, &self.endpoint.stack);
        let request = Message::request("MESSAGE", &contact.uri)
            .with_each("Route", &contact.path)
            .with("From", format!("<{server}>;tag={}", token()))
            .with("To", format!("<{}>", user.public_uri()))
            .with("Call-ID", token())
            .with("CSeq", "1 MESSAGE")
            .with("P-Asserted-Identity", format!("<{server}>"))
            .with("P-Asserted-Service", ICSI)
            .with_each(
                "Accept-Contact",
                FEATURE_TAGS
                    .split(';')
                    .map(|tag| format!("*;{tag};require;explicit"))
                    .filter(|_| contact.mcptt),
            )
            .with_parts(parts);
        let flow = stack.route(&contact.uri, &contact.path, contact.flow).await;
        stack.request(flow, request).await.outcome().await.status()
    }
}
