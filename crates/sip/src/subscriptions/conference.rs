//! The `conference` package (RFC 4575): who is in a group's call.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use std::time::Duration;

use mcptt_directory::Directory;
use mcptt_documents::{Identity, Info, XmlWriter};
use mcptt_proto::control::ControlError;
use mcptt_ua::Message;
use tokio::sync::OnceCell;

use crate::authentication::Caller;
use crate::calls::session_group;
use crate::commands::{Commands, call_of};
use crate::contents::addressees;
use crate::refusal::{Refusal, self};
use super::notifier::{Body, NoState, Package};
use super::record::{Resource, Subscription};

const PAGE: usize = 1000;
/// The most that are named, so that a NOTIFY stays under about 32 KiB. `user-count` counts all.
const MAX_LISTED: usize = 150;
/// Each of a call's participants is told of each other's coming, so a larger call is told less often.
const PAUSE_FOR_EACH: Duration = Duration::from_millis(10);

/// The users in a call.
pub(super) type Roster = BTreeMap<Identity, Participant>;

#[derive(PartialEq)]
pub(super) struct Participant {
    is_hidden: bool,
    alias: Option<String>,
}

pub(super) struct Conferences {
    commands: Rc<Commands>,
    directory: Directory,
    /// By group, until something happens in its call. All its subscribers share one fetching.
    rosters: RefCell<HashMap<Identity, Rc<OnceCell<Rc<Roster>>>>>,
}

impl Conferences {
    pub(super) fn new(commands: Rc<Commands>, directory: Directory) -> Self {
        Self { commands, directory, rosters: RefCell::default() }
    }

    pub(super) async fn accept(
        &self,
        request: &Message,
        info: &Info,
        caller: Caller,
    ) -> Result<(Caller, Resource), Refusal> {
        let by_session = addressees(request).find_map(|uri| session_group(&uri));
        let mut names =
            by_session.into_iter().chain(info.request_uri.clone()).chain(addressees(request));
        let group = names.next().ok_or(refusal::NO_SUCH_CALL)?;
        let no_call = |error| match error {
            ControlError::NoSuchCall => Refusal::from(refusal::NO_SUCH_CALL),
            error => error.into(),
        };
        let view = self
            .commands
            .get(&call_of(&group).ok_or(refusal::NO_SUCH_CALL)?)
            .await
            .map_err(no_call)?;
        if view.settings.broadcast {
            return Err(refusal::IS_BROADCAST.into());
        }
        // The event of the subscriber's own joining may still be on its way.
        if !self.roster(&group).await.map_err(no_call)?.contains_key(&caller.id) {
            self.forget(&group);
        }
        match self.roster(&group).await.map_err(no_call)?.contains_key(&caller.id) {
            true if self.may_watch(&caller.id, &group) => Ok((caller, Resource::Conference(group))),
            _ => Err(refusal::MAY_NOT_WATCH.into()),
        }
    }

    pub(super) fn forget(&self, group: &Identity) {
        self.rosters.borrow_mut().remove(group);
    }

    pub(super) fn forget_all(&self) {
        self.rosters.borrow_mut().clear();
    }

    fn may_watch(&self, user: &Identity, group: &Identity) -> bool {
        let group = self.directory.known_group(group);
        group.is_some_and(|it| it.members.get(user).is_some_and(|it| it.may_see_participants))
    }

    async fn roster(&self, group: &Identity) -> Result<Rc<Roster>, ControlError> {
        let shared = Rc::clone(self.rosters.borrow_mut().entry(group.clone()).or_default());
        shared
            .get_or_try_init(|| self.fetch(group))
            .await
            .cloned()
            .inspect_err(|_| self.forget(group))
    }

    async fn fetch(&self, group: &Identity) -> Result<Rc<Roster>, ControlError> {
        let call = call_of(group).ok_or(ControlError::NoSuchCall)?;
        let (mut roster, mut after) = (Roster::new(), None);
        loop {
            let page = self.commands.participants(&call, after, PAGE).await?;
            after = page.get(PAGE - 1).map(|last| last.id.clone());
            for profile in page.into_iter().map(|view| view.member.profile) {
                let participant =
                    Participant { is_hidden: profile.privacy, alias: profile.functional_alias };
                roster.extend(profile.mcptt_id.parse().ok().map(|user| (user, participant)));
            }
            if after.is_none() {
                return Ok(roster.into());
            }
        }
    }
}

impl Package for Conferences {
    type State = (Identity, Rc<Roster>);

    async fn state(
        &self,
        Subscription { user, resource, .. }: &Subscription,
    ) -> Result<Self::State, NoState> {
        let Resource::Conference(group) = resource else {
            return Err(NoState::Ended("noresource"));
        };
        match self.roster(group).await {
            Ok(_) if !self.may_watch(user, group) => Err(NoState::Ended("rejected")),
            Ok(roster) if roster.contains_key(user) => Ok((group.clone(), roster)),
            Ok(_) | Err(ControlError::NoSuchCall) => Err(NoState::Ended("noresource")),
            Err(_) => Err(NoState::Unavailable),
        }
    }

    fn body(
        &self,
        subscription: &Subscription,
        (group, roster): &Self::State,
        _: Option<&Self::State>,
        version: u32,
    ) -> Body {
        let mut info = Info::default();
        (info.request_uri, info.calling_group) =
            (Some(subscription.user.clone()), Some(group.clone()));
        let attributes = [
            ("xmlns", "urn:ietf:params:xml:ns:conference-info"),
            ("entity", &group.to_uri()),
            ("state", "full"),
            ("version", &version.to_string()),
        ];
        let document = XmlWriter::document("conference-info", &attributes, |out| {
            out.parent("conference-state", |out| out.element("user-count", roster.len()));
            out.parent("users", |out| {
                let shown =
                    roster.iter().filter(|(id, it)| !it.is_hidden || **id == subscription.user);
                shown
                    .take(MAX_LISTED)
                    .for_each(|(id, participant)| write_user(out, id, participant));
            });
        });
        vec![(Info::CONTENT_TYPE, info.to_xml()), ("application/conference-info+xml", document)]
    }

    fn pause_after(&self, (_, roster): &Self::State) -> Duration {
        PAUSE_FOR_EACH * roster.len() as u32
    }
}

fn write_user(out: &mut XmlWriter, id: &Identity, participant: &Participant) {
    let entity = [("entity", &*id.to_uri())];
    out.tag("user", &entity, |out| {
        out.tag("endpoint", &entity, |out| {
            out.element("status", "connected");
            if let Some(alias) = &participant.alias {
                let namespace = [("xmlns", "urn:3gpp:ns:mcpttConfInfo:1.0")];
                out.tag("functional-alias", &namespace, |out| out.text(alias));
            }
        });
    });
}
