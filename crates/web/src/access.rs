//! Who is at a page, and what they may do in a group.

use std::sync::Arc;

use actix_web::HttpRequest;
use mcptt_documents::{Group, Identity};
use mcptt_floor::{CallKind, Profile, Settings};
use mcptt_host::visitor::Visitor;
use mcptt_proto::CallId;
use mcptt_service::LoginError;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tracing::info;

use crate::Radios;
use crate::protocol::{Credentials, End, Listed};

const GUEST_PRIORITY: u8 = 5;
/// Above the usual threshold for pre-emption, and below the highest.
const DISPATCHER_PRIORITY: u8 = 250;

pub(crate) struct Person {
    pub(crate) id: Identity,
    kind: Kind,
}

enum Kind {
    User,
    Guest,
    /// At the console. Its token is checked again whenever the tokens may have changed.
    Dispatcher(HttpRequest, Option<String>),
}

/// What a person may do in one call.
pub(crate) struct Rights {
    /// Without one, the call can be joined only while it is running.
    pub(crate) group: Option<Arc<Group>>,
    pub(crate) may_start: bool,
    pub(crate) may_emergency: bool,
    pub(crate) may_alert: bool,
}

impl Person {
    pub(crate) async fn log_in(
        radios: &Radios,
        request: &HttpRequest,
        credentials: Credentials,
    ) -> Result<Self, End> {
        let visitor = Visitor(request);
        let peer = visitor.address();
        let made_up = |id: String| id.parse().map_err(End::refused);
        let person = match credentials {
            Credentials::Password { login, password, device } => {
                let (passwords, examples) =
                    (&radios.services.passwords, radios.settings.example_passwords);
                match passwords.check_typed(visitor, (&login, &password), device, examples) {
                    Ok(user) => Self { id: user.id.clone(), kind: Kind::User },
                    Err(LoginError::NotLoaded) => return Err(End::Lost),
                    Err(error) => return Err(End::refused(error)),
                }
            }
            Credentials::Guest(number) => {
                let is_local = || peer.is_loopback() && visitor.is_local_person();
                if radios.settings.guest_call.is_none() || !is_local() {
                    return Err(End::refused("log in first"));
                }
                Self { id: made_up(format!("sip:guest{number}@demo.invalid"))?, kind: Kind::Guest }
            }
            Credentials::Token(token) => {
                let name = mcptt_api::dispatcher(request, token.as_deref()).await;
                let name = name.map_err(End::refused)?;
                let id =
                    format!("sip:{}@console.invalid", utf8_percent_encode(&name, NON_ALPHANUMERIC));
                Self { id: made_up(id)?, kind: Kind::Dispatcher(request.clone(), token) }
            }
        };
        info!(target: "mcptt_audit", user = %person.id, %peer, "logged in at a browser");
        Ok(person)
    }

    /// The groups to choose from. A console has a list of its own.
    pub(crate) fn groups(&self, radios: &Radios) -> Vec<Listed> {
        match self.kind {
            Kind::User => {
                let groups = radios.services.directory.groups_of(&self.id).into_iter();
                let listed = groups.filter(|group| !group.disabled).filter_map(|group| {
                    let name = group.name.clone().unwrap_or_else(|| group.id.user().into());
                    Some(Listed { id: group.id.as_str().parse().ok()?, name })
                });
                listed.collect()
            }
            Kind::Guest => {
                let listed = |id: &CallId| Listed { id: id.clone(), name: id.to_string() };
                radios.settings.guest_call.iter().map(listed).collect()
            }
            Kind::Dispatcher(..) => Vec::new(),
        }
    }

    /// Its rights in `call` as they are now, or why it has none.
    pub(crate) async fn rights(&self, radios: &Radios, call: &CallId) -> Result<Rights, End> {
        let directory = &radios.services.directory;
        let group = call.as_str().parse().ok().and_then(|id| directory.known_group(&id));
        if group.as_ref().is_some_and(|group| group.disabled) {
            return Err(End::refused("the group is disabled"));
        }
        let every_right =
            |group| Rights { group, may_start: true, may_emergency: true, may_alert: false };
        match &self.kind {
            Kind::Guest if radios.settings.guest_call.as_ref() == Some(call) => {
                Ok(every_right(None))
            }
            Kind::Guest => Err(End::refused("log in first")),
            Kind::Dispatcher(request, token) => {
                mcptt_api::dispatcher(request, token.as_deref()).await.map_err(End::refused)?;
                Ok(every_right(group))
            }
            // The page connects again until the gateway knows.
            Kind::User if group.is_none() && !directory.is_loaded() => Err(End::Lost),
            Kind::User if directory.user(&self.id).is_none() => {
                Err(End::refused("your user has been removed"))
            }
            Kind::User => {
                let member = group.as_ref().and_then(|group| group.members.get(&self.id));
                let member =
                    member.ok_or_else(|| End::refused("you are not a member of this group"))?;
                if !member.may_join {
                    return Err(End::refused("you may not join this group's calls"));
                }
                let is_chat = group.as_ref().is_some_and(|it| it.settings.kind == CallKind::Chat);
                Ok(Rights {
                    may_start: is_chat || member.may_initiate,
                    may_emergency: member.may_emergency,
                    may_alert: member.may_alert,
                    group,
                })
            }
        }
    }

    /// What it has in a call with these settings.
    pub(crate) fn profile(&self, rights: &Rights, settings: &Settings) -> Profile {
        let as_member = rights.group.as_ref().and_then(|it| it.profile_of(&self.id, settings));
        as_member.unwrap_or_else(|| {
            let is_dispatcher = matches!(self.kind, Kind::Dispatcher(..));
            let mut profile = Profile::new(self.id.as_str());
            profile.queueing = settings.queues();
            profile.max_priority =
                Some(if is_dispatcher { DISPATCHER_PRIORITY } else { GUEST_PRIORITY });
            profile.participant_type = is_dispatcher.then(|| "dispatcher".into());
            profile.multi_talker = true;
            profile
        })
    }
}
