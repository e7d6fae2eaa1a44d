//! Logging in at a page.

use actix_web::HttpRequest;
use mcptt_documents::Group;
use mcptt_host::visitor::Visitor;
use mcptt_proto::CallId;
use mcptt_service::{Credential, LoginError, Page, Person, Proof, Refusal, Service, call_of};
use tracing::{info, warn};

use crate::protocol::{Credentials, End, Listed, Typed};
use crate::{Entrance, Radios};

impl Radios {
    pub(crate) fn check_typed(
        &self,
        visitor: Visitor<'_>,
        typed: Typed,
    ) -> Result<Person, LoginError> {
        let (Typed { login, password, device }, examples) =
            (typed, self.settings.example_passwords);
        let user =
            self.service.passwords.check_typed(visitor, (&login, &password), device, examples)?;
        Ok(self.service.logged_in(user))
    }
}

pub(crate) async fn log_in(
    Entrance { radios, takes_tokens }: &Entrance,
    request: &HttpRequest,
    credentials: Credentials,
) -> Result<Person, End> {
    let (service, visitor) = (&radios.service, Visitor(request));
    let peer = visitor.address();
    let person = match credentials {
        Credentials::Password(typed) => match radios.check_typed(visitor, typed) {
            Ok(person) => person,
            Err(LoginError::NotLoaded) => return Err(End::Lost),
            Err(error) => return Err(End::refused(error)),
        },
        Credentials::Login(token) => match service.page_holder(&token).await? {
            (person, Page::Radio) => person,
            (_, Page::Console) => return Err(Refusal::LoginEnded.into()),
        },
        Credentials::Guest(number) => {
            let is_local = || peer.is_loopback() && visitor.is_local_person();
            if service.settings.guest_call.is_none() || !is_local() {
                return Err(Refusal::NotLoggedIn.into());
            }
            let id = format!("sip:guest{number}@demo.invalid").parse().expect("it is a SIP URI");
            Person { id, user: None, credential: Credential::new(Proof::Guest, 0) }
        }
        Credentials::Token(_) if !takes_tokens => {
            return Err(End::refused("this port takes no API token"));
        }
        Credentials::Token(token) => {
            let operator = service.operator(visitor, token.as_deref()).await;
            operator
                .inspect_err(|why| warn!(target: "mcptt_audit", %peer, %why, "refused"))?
                .into_person()?
        }
    };
    info!(target: "mcptt_audit", user = %person.id, %peer, "logged in at a browser");
    Ok(person)
}

/// The groups to choose from. A console has a list of its own.
pub(crate) fn groups(service: &Service, person: &Person) -> Vec<Listed> {
    if person.credential.proof == Proof::Guest {
        let listed = |id: &CallId| Listed { id: id.clone(), name: id.to_string() };
        return service.settings.guest_call.iter().map(listed).collect();
    }
    let groups = service.directory.groups_of(&person.id).into_iter().filter(|it| !it.disabled);
    groups.filter_map(|it| Some(Listed { id: call_of(&it.id)?, name: group_name(&it) })).collect()
}

pub(crate) fn group_name(group: &Group) -> String {
    group.name.clone().unwrap_or_else(|| group.id.user().into())
}
