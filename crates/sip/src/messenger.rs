//! Sending a MESSAGE to a user, outside any call.

use std::rc::Rc;
use std::sync::Arc;

use mcptt_documents::ICSI;
use mcptt_service::{Person, Recipient, Service};
use mcptt_ua::{FEATURE_TAGS, Message, Server, token};

use crate::endpoint::Endpoint;
use crate::registrar::{Contact, Registrar};
use crate::{Common, Config};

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
    service: Arc<Service>,
}

impl Messenger {
    pub(crate) fn new(common: &Common, registrar: Rc<Registrar>) -> Self {
        let Common { config, endpoint, service } = common.clone();
        Self { config, endpoint, registrar, service }
    }

    /// Returns the status that the device has answered with.
    pub(crate) async fn send(
        &self,
        Recipient { user, device }: &Recipient,
        notice: &Notice,
    ) -> u16 {
        let user = self.service.person(user.clone());
        match self.registrar.contact_of(&user, device.as_deref()) {
            Some(contact) => self.send_to(&user, &contact, notice).await,
            None => 480,
        }
    }

    /// The devices to which an answer to this request of `user`'s goes: its sender, if that can be told.
    pub(crate) fn senders_of(&self, server: &Server, user: &Person) -> Vec<Contact> {
        let mut contacts = Vec::from_iter(
            self.registrar.contacts_of(user).into_iter().map(|(contact, _)| contact),
        );
        if contacts.is_empty() {
            contacts.extend(Contact::of_sender(&server.request, server.flow));
        } else if contacts.iter().any(|contact| contact.flow == Some(server.flow)) {
            contacts.retain(|contact| contact.flow == Some(server.flow));
        }
        contacts
    }

    pub(crate) async fn send_to(&self, user: &Person, contact: &Contact, notice: &Notice) -> u16 {
        match (self.transact(user, contact, &notice.parts).await, &notice.text) {
            (415, Some(text)) => {
                self.transact(user, contact, &[("text/plain", text.clone())]).await
            }
            (status, _) => status,
        }
    }

    async fn transact(&self, user: &Person, contact: &Contact, parts: &[(&str, String)]) -> u16 {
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
