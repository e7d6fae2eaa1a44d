//! What a handset sends outside any dialog, and what follows from each once it has been answered.

use std::rc::Rc;

use futures_util::future::join_all;
use mcptt_documents::{LOCATION_TYPE, location_configuration_xml};
use mcptt_service::Person;
use mcptt_ua::{Message, Server};
use tokio::task::spawn_local;

use crate::authentication::Authenticator;
use crate::calls::{Calls, invite_late};
use crate::messenger::{Messenger, Notice};
use crate::publications::Publications;
use crate::refusal::{Refusal, warning};
use crate::registrar::{Registered, Registrar};
use crate::{Common, inbox};

pub(crate) struct Handsets {
    pub(crate) common: Common,
    pub(crate) authenticator: Rc<Authenticator>,
    pub(crate) registrar: Rc<Registrar>,
    pub(crate) publications: Publications,

    pub(crate) messenger: Rc<Messenger>,

    pub(crate) calls: Rc<Calls>,
}

impl Handsets {
    pub(crate) async fn register(&self, server: Server, caller: Person) {
        let (Registered { response, is_new }, is_authorised) =
            match self.try_register(&server, &caller).await {
                Ok(done) => done,
                Err(refusal) => return self.common.endpoint.refuse(server, &refusal),
            };
        let notice = self.location_configuration().filter(|_| is_new && is_authorised);
        self.answer(server, response, &caller, notice).await;
        if is_new {
            let groups = self.common.service.directory.groups_of(&caller.id);
            groups.iter().for_each(|group| self.common.service.remind(&caller.id, &group.id));
        }
    }

    /// Also says whether it has authorised a client.
    async fn try_register(
        &self,
        server: &Server,
        caller: &Person,
    ) -> Result<(Registered, bool), Refusal> {
        let asked = self.publications.check_register(server, caller).await?;
        let third_party =
            self.authenticator.registered_by_core(&server.request, server.flow).is_some();
        let Registered { response, is_new } =
            self.registrar.register(server, caller, third_party).await?;
        let note = asked.warning.map(|text| warning(self.common.endpoint.stack.host(), text));
        let is_authorised = self.publications.after_register(asked, server, &caller.id).await?;
        Ok((Registered { response: response.with_each("Warning", note), is_new }, is_authorised))
    }

    pub(crate) async fn publish(&self, server: Server, caller: Person) {
        let published = match self.publications.publish(&server, caller).await {
            Ok(published) => published,
            Err(refusal) => return self.common.endpoint.refuse(server, &refusal),
        };
        let response = server.response(200).with("SIP-ETag", published.tag);
        let notice = self.location_configuration().filter(|_| published.is_new_client);
        self.answer(server, response.with("Expires", published.seconds), &published.user, notice)
            .await;
        for group in published.new_groups {
            self.common.service.remind(&published.user.id, &group);
            spawn_local(invite_late(Rc::clone(&self.calls), published.user.clone(), group));
        }
    }

    pub(crate) async fn message(&self, server: Server, caller: Person) {
        match inbox::take(&self.common.service, &server.request, &caller).await {
            Ok(receipt) => {
                let response = server.response(200);
                self.answer(server, response, &caller, receipt).await;
            }
            Err(refusal) => self.common.endpoint.refuse(server, &refusal),
        }
    }

    /// Sends the response, and then the `notice` to the device that has asked.
    async fn answer(
        &self,
        server: Server,
        response: Message,
        user: &Person,
        notice: Option<Notice>,
    ) {
        let Some(notice) = notice else {
            return self.common.endpoint.answer(server, response).await;
        };
        let devices = self.messenger.senders_of(&server, user);
        self.common.endpoint.answer(server, response).await;
        let (messenger, user) = (Rc::clone(&self.messenger), user.clone());
        spawn_local(async move {
            join_all(devices.iter().map(|it| messenger.send_to(&user, it, &notice))).await
        });
    }

    fn location_configuration(&self) -> Option<Notice> {
        let configuration = location_configuration_xml(self.common.config.location_seconds?);
        Some(Notice { parts: vec![(LOCATION_TYPE, configuration)], text: None })
    }
}
