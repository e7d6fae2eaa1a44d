//! A small registrar (RFC 3261 clause 10.3), so that a site without an IMS can invite its users.
//!
//! A user has one contact: that of its latest REGISTER.

use std::rc::Rc;
use std::time::Duration;

use mcptt_cluster::codec;
use mcptt_cluster::control::ControlError;
use mcptt_cluster::store::{Put, StoreError, Table};
use mcptt_documents::Identity;
use mcptt_ua::{Flow, Message, Server};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::access::Caller;
use crate::front::Front;
use crate::refusal::Refusal;

const MAX_SECONDS: u64 = 3600;
const MAX_CONTACTS: usize = 200_000;
const MAX_CONTACT_BYTES: usize = 2048;

/// Where a user can be reached. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Contact {
    pub(crate) uri: String,
    /// The proxies that asked to stay on the way (RFC 3327).
    pub(crate) path: Vec<String>,
    pub(crate) flow: Option<Flow>,
    /// It has the MCPTT feature tag, so it can read a multipart body.
    pub(crate) mcptt: bool,
}

impl Front {
    pub(crate) async fn register(self: Rc<Self>, server: Server, caller: Caller) {
        match self.bind(&server, &caller).await {
            Ok(bound) => {
                let contact =
                    bound.map(|(uri, time)| format!("<{uri}>;expires={}", time.as_secs()));
                let response = server.response(200).with_each("Contact", contact);
                let response = response.with_each("Path", server.request.all("Path"));
                server.conclude(response);
            }
            Err(refusal) => self.refuse(server, &refusal),
        }
    }

    /// Carries out a REGISTER, and returns what is then bound and for how long.
    async fn bind(
        &self,
        server: &Server,
        caller: &Caller,
    ) -> Result<Option<(String, Duration)>, Refusal> {
        let (request, id) = (&server.request, &caller.id);
        let named: Option<Identity> = request.address("To").and_then(|to| to.uri.parse().ok());
        // A softphone is often set up with the server's address as its domain.
        let is_login =
            |named: &Identity| caller.user.as_ref().is_some_and(|it| it.login == named.user());
        if !named.is_some_and(|named| is_login(&named) || self.caller(named).id == *id) {
            return Err(Refusal::new(403, "a user can register only itself"));
        }
        let (given, all) = (request.address("Contact"), request.header("Contact") == Some("*"));
        let asked = given.and_then(|it| it.parameter("expires")).or(request.header("Expires"));
        let seconds = asked.and_then(|it| it.parse().ok()).unwrap_or(MAX_SECONDS).min(MAX_SECONDS);
        let no_store = |_| Refusal::from(ControlError::no_store());

        if let Some(given) = given.filter(|_| seconds > 0) {
            let size = given.uri.len() + request.all("Path").map(str::len).sum::<usize>();
            if given.target().is_none() || size > MAX_CONTACT_BYTES {
                return Err(Refusal::new(
                    400,
                    "Contact must be a SIP URI, of at most 2 KiB with its Path",
                ));
            } else if self.contacts.borrow().len() >= MAX_CONTACTS
                && !self.contacts.borrow().contains_key(id)
            {
                return Err(Refusal::new(
                    503,
                    format!("a gateway registers at most {MAX_CONTACTS} users"),
                ));
            }
            let (contact, time) =
                (Contact::new(request, given.uri, server.flow), Duration::from_secs(seconds));
            self.store_contact(id, &contact, time).await.map_err(no_store)?;
            self.contacts.borrow_mut().insert(id.clone(), (contact, Instant::now() + time));
            return Ok(Some((given.uri.to_owned(), time)));
        }
        let current = self.contact(id).await;
        if all
            || current.as_ref().zip(given).is_some_and(|(current, given)| current.uri == given.uri)
        {
            let records = self.store.records().map_err(no_store)?;
            records.remove(Table::Contacts, id.as_str()).await.map_err(no_store)?;
            self.contacts.borrow_mut().remove(id);
            return Ok(None);
        }
        let until = self.contacts.borrow().get(id).map(|(_, until)| *until);
        Ok(current.zip(until).map(|(contact, until)| (contact.uri, until - Instant::now())))
    }

    async fn store_contact(
        &self,
        id: &Identity,
        contact: &Contact,
        time: Duration,
    ) -> Result<(), StoreError> {
        let value = codec::encode(contact).expect("a contact is small");
        self.store
            .records()?
            .put(Table::Contacts, id.as_str(), &value, Put::For(time))
            .await
            .map(drop)
    }

    async fn stored_contact(&self, id: &Identity) -> Result<Option<Contact>, StoreError> {
        let stored = self.store.records()?.get(Table::Contacts, id.as_str()).await?;
        Ok(stored.and_then(|value| codec::decode(&value).ok()))
    }

    /// Where `id` has registered, on any gateway. Without the store, only this one's are known.
    pub(crate) async fn contact(&self, id: &Identity) -> Option<Contact> {
        self.stored_contact(id).await.unwrap_or_else(|_| {
            let own = self.contacts.borrow().get(id).cloned();
            own.filter(|(_, until)| Instant::now() < *until).map(|(contact, _)| contact)
        })
    }

    /// The store may have lost what was registered here.
    pub(crate) async fn restore_contacts(self: Rc<Self>) {
        let users: Vec<_> = self.contacts.borrow().keys().cloned().collect();
        for id in users {
            let lost = self.stored_contact(&id).await == Ok(None);
            let own = self.contacts.borrow().get(&id).cloned();
            if let Some((contact, until)) = own.filter(|(_, until)| lost && Instant::now() < *until)
            {
                // If this fails, the store's next return brings us here again.
                let _ = self.store_contact(&id, &contact, until - Instant::now()).await;
            }
        }
    }
}

impl Contact {
    fn new(register: &Message, uri: &str, flow: Flow) -> Self {
        let path: Vec<_> = register.list("Path").map(str::to_owned).collect();
        let on_the_path = !path.is_empty() || register.list("Via").count() == 1;
        let tag = register.address("Contact").and_then(|it| it.parameter("+g.3gpp.mcptt"));
        Self { uri: uri.to_owned(), path, flow: on_the_path.then_some(flow), mcptt: tag.is_some() }
    }
}

#[cfg(test)]
mod tests {
    use mcptt_ua::Protocol;

    use super::*;

    #[test]
    fn a_stored_contact_keeps_its_bytes() {
        let flow = Some(Flow { protocol: Protocol::Tls, peer: "127.0.0.1:5061".parse().unwrap() });
        let contact =
            Contact { uri: "sip:a@h".into(), path: vec!["<sip:p;lr>".into()], flow, mcptt: true };
        let golden =
            hex::decode("01077369703a614068010a3c7369703a703b6c723e0102007f000001fbc51301")
                .unwrap();
        assert_eq!(codec::encode(&contact).unwrap(), golden);
        assert_eq!(codec::decode::<Contact>(&golden).unwrap(), contact);
    }
}
