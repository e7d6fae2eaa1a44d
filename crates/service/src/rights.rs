//! What someone may do in a call. It is asked at each join, and again when the user or the group changes.

use std::sync::Arc;

use mcptt_cluster::table::NotReady;
use mcptt_directory::Role;
use mcptt_documents::{Group, Identity};
use mcptt_floor::{CallKind, Profile, Settings, Urgency};
use mcptt_proto::control::CallView;
use mcptt_wire::srtcp::MasterKey;

use crate::{Person, Proof, Refusal, Service};

const GUEST_PRIORITY: u8 = 5;
/// Above the usual threshold for pre-emption, and below the highest.
const DISPATCHER_PRIORITY: u8 = 250;

/// One person's, in one call.
#[derive(Clone)]
#[expect(missing_docs, reason = "the names say it")]
pub struct Rights {
    pub person: Person,
    /// A private call has none, and nor has one that was created through the API.
    pub group: Option<Arc<Group>>,
    pub may_join: bool,
    pub may_start: bool,
    pub may_talk: bool,
    pub may_alert: bool,
    pub may_emergency: bool,
    pub may_imminent_peril: bool,
    pub may_see_participants: bool,
    /// Its floor messages must be SRTCP.
    pub protects_floor: bool,
    /// A call that it starts is encrypted end to end.
    pub protects_media: bool,
}

impl Service {
    /// The rights of `person` as they are now: in the `call` of a group or of the API, or else in a
    /// private call.
    pub fn rights(&self, person: &Person, call: Option<&str>) -> Result<Rights, Refusal> {
        match self.role_of(person)? {
            Some((Role::Viewer, _)) => return Err(Refusal::NotADispatcher),
            Some((_, scope)) if !self.directory.sees_call(&scope, call.unwrap_or_default()) => {
                return Err(Refusal::OutOfScope);
            }
            _ => {}
        }
        let id: Option<Identity> = call.and_then(|call| call.parse().ok());
        let group = id.as_ref().and_then(|id| self.directory.known_group(id));
        if group.as_ref().is_some_and(|group| group.disabled) {
            return Err(Refusal::Disabled);
        }
        let person = Person { user: self.directory.user(&person.id), ..person.clone() };
        let setting = |of: fn(&Group) -> Option<bool>| group.as_deref().and_then(of);
        let unrestricted = Rights {
            may_join: true,
            may_start: true,
            may_talk: true,
            may_alert: false,
            may_emergency: true,
            may_imminent_peril: false,
            may_see_participants: false,
            protects_floor: setting(|it| it.protect_floor).unwrap_or(self.settings.protect_floor),
            protects_media: setting(|it| it.protect_media).unwrap_or(self.settings.protect_media),
            group: group.clone(),
            person,
        };
        let Person { id: user, user: entry, credential } = &unrestricted.person;
        match (&credential.proof, call, &group) {
            (Proof::Admin | Proof::Token(_) | Proof::Console(_), ..) => Ok(unrestricted),
            (Proof::Guest, ..) => {
                let is_open =
                    self.settings.guest_call.as_ref().is_some_and(|it| Some(it.as_str()) == call);
                is_open.then_some(unrestricted).ok_or(Refusal::NotLoggedIn)
            }
            (_, None, _) => Ok(Rights {
                may_emergency: entry.as_ref().is_some_and(|it| it.emergency),
                ..unrestricted
            }),
            (_, _, None) if !self.directory.is_loaded() => Err(NotReady.into()),
            (_, _, None) if id.is_some_and(|id| self.directory.is_group_removed(&id)) => {
                Err(Refusal::GroupDeleted)
            }
            (_, _, None) => Err(Refusal::NoSuchGroup),
            (_, _, Some(group)) => {
                let member = group.members.get(user).ok_or(Refusal::NotAMember)?;
                let is_chat = group.settings.kind == CallKind::Chat;
                Ok(Rights {
                    may_join: member.may_join,
                    may_start: if is_chat { member.may_join } else { member.may_initiate },
                    may_talk: !member.receive_only,
                    may_alert: member.may_alert,
                    may_emergency: member.may_emergency,
                    may_imminent_peril: member.may_imminent_peril,
                    may_see_participants: member.may_see_participants,
                    ..unrestricted
                })
            }
        }
    }

    /// Checks that `caller` may open the microphone of `callee`, given that it may listen in at all.
    pub fn check_may_listen_to(&self, caller: &Person, callee: &Person) -> Result<(), Refusal> {
        self.directory
            .are_colleagues(&caller.id, &callee.id)
            .then_some(())
            .ok_or(Refusal::NoAmbientListening)
    }

    /// The functional alias that `person` has `asked` to act as, if it may.
    pub fn alias(
        &self,
        person: &Person,
        asked: Option<&String>,
    ) -> Result<Option<String>, Refusal> {
        let is_own = |alias: &String| match alias.parse() {
            Ok(alias) => self.directory.may_act_as(&person.id, &alias),
            Err(_) => person.user.as_ref().is_none_or(|user| user.functional_aliases.is_none()),
        };
        asked.is_none_or(is_own).then(|| asked.cloned()).ok_or(Refusal::NotItsAlias)
    }

    /// The key for someone's floor messages, if they must be protected.
    pub async fn floor_key(&self, rights: &Rights) -> Result<Option<MasterKey>, Refusal> {
        if !rights.protects_floor {
            return Ok(None);
        }
        self.directory.floor_key(&rights.person.id).await?.map(Some).ok_or(Refusal::NoFloorKey)
    }
}

impl Rights {
    /// Checks that it may enter the `running` call, or start one. Says whether it starts it: a call
    /// that is still empty belongs to whoever is about to join.
    pub fn check_entry(&self, running: Option<&CallView>) -> Result<bool, Refusal> {
        let starts = running.is_none_or(|view| view.participants == 0);
        match starts && self.invites() {
            true => self.may_start.then_some(starts).ok_or(Refusal::MayNotStart),
            false => self.check_stay(false).map(|()| starts),
        }
    }

    /// Checks that it may be in the call. Whoever has rung the others needs no right to join.
    pub fn check_stay(&self, is_initiator: bool) -> Result<(), Refusal> {
        (self.may_join || is_initiator && self.invites()).then_some(()).ok_or(Refusal::MayNotJoin)
    }

    /// Whether the other members are rung when it starts the group's call.
    pub fn invites(&self) -> bool {
        self.group.as_ref().is_some_and(|group| group.settings.kind != CallKind::Chat)
    }

    /// Checks that it may start or cancel this `urgency`.
    pub fn check_urgency(&self, urgency: Urgency) -> Result<(), Refusal> {
        let may = match urgency {
            Urgency::Normal => true,
            Urgency::ImminentPeril => self.may_imminent_peril,
            Urgency::Emergency => self.may_emergency,
        };
        may.then_some(()).ok_or(Refusal::MayNotDeclare(urgency))
    }

    /// Checks that it may make a call of this `kind` to another user.
    pub fn check_private(&self, kind: CallKind) -> Result<(), Refusal> {
        let user = self.person.user.as_ref();
        match kind {
            CallKind::AmbientListening(_) if !user.is_some_and(|it| it.ambient_listening) => {
                Err(Refusal::NoAmbientListening)
            }
            CallKind::Private if user.is_some_and(|it| !it.private_calls) => {
                Err(Refusal::NoPrivateCalls)
            }
            _ => Ok(()),
        }
    }

    /// The most that it may have in a call with these settings. A device can only ask for less.
    pub fn profile(&self, settings: &Settings) -> Profile {
        let Person { id, credential, .. } = &self.person;
        let group = self.group.as_ref().filter(|_| !matches!(credential.proof, Proof::Console(_)));
        group.and_then(|group| group.profile_of(id, settings)).unwrap_or_else(|| {
            let (priority, kind) = match credential.proof {
                Proof::Admin | Proof::Token(_) | Proof::Console(_) => {
                    (DISPATCHER_PRIORITY, Some("dispatcher"))
                }
                Proof::Guest => (GUEST_PRIORITY, None),
                Proof::Vouched | Proof::Password(_) | Proof::Login(_) => (u8::MAX, None),
            };
            Profile {
                queueing: settings.queues(),
                max_priority: Some(priority),
                participant_type: kind.map(Into::into),
                multi_talker: priority < u8::MAX,
                ..Profile::new(id.as_str())
            }
        })
    }

    /// Whether a device without floor control may take the floor with its keys. They cannot be
    /// protected, and nor can the tones that answer them.
    pub fn may_use_keys(&self, is_encrypted: bool) -> bool {
        !is_encrypted && !self.protects_floor
    }
}
