//! The gateways that follow this one, and what each has been sent.

use std::collections::{BTreeMap, BTreeSet};

use mcptt_proto::CallId;

use super::effect::{Effect, LinkId};
use super::update::{CallUpdate, Update};

#[derive(Default)]
pub(crate) struct Standbys {
    links: BTreeMap<LinkId, Standby>,
    /// The present step's updates.
    pub(super) outbox: Vec<Effect>,
}

struct Standby {
    shares_sockets: bool,
    /// The calls that it has yet to be sent whole, and so is not told the changes of. It is `None`
    /// once it has been told that there are no more.
    unsent: Option<BTreeSet<CallId>>,
    is_ready: bool,
}

impl Standbys {
    pub(crate) fn len(&self) -> usize {
        self.links.len()
    }

    /// How many can take over.
    pub(crate) fn ready(&self) -> usize {
        self.links.values().filter(|standby| standby.is_ready).count()
    }

    /// Whether this standby has yet to be sent every call.
    pub(crate) fn is_catching_up(&self, link: LinkId) -> bool {
        self.links.get(&link).is_some_and(|standby| standby.unsent.is_some())
    }

    /// Whether one that shares the sockets is on its way to being ready.
    pub(crate) fn expects_successor(&self) -> bool {
        self.links.values().any(|standby| standby.shares_sockets && !standby.is_ready)
    }

    /// The one to hand over to. It is the newest, since an upgrade starts with a new standby.
    pub(crate) fn successor(&self) -> Option<LinkId> {
        let newest = self.links.iter().rfind(|(_, it)| it.shares_sockets && it.is_ready);
        newest.map(|(link, _)| *link)
    }

    /// Whether any is told of this call's changes.
    pub(super) fn follow(&self, call: &CallId) -> bool {
        self.links.values().any(|standby| standby.follows(call))
    }

    /// Tells all of them. Without any, the update is not even made.
    pub(super) fn tell(&mut self, update: impl FnOnce() -> Update) {
        self.tell_each(|_| true, update);
    }

    /// Tells those that follow this call.
    pub(super) fn tell_of(&mut self, call: &CallId, update: impl FnOnce() -> CallUpdate) {
        self.tell_each(|standby| standby.follows(call), || Update::Call(call.clone(), update()));
    }

    fn tell_each(&mut self, wanted: impl Fn(&Standby) -> bool, update: impl FnOnce() -> Update) {
        let mut links = self.links.iter().filter(|(_, standby)| wanted(standby));
        let Some((first, _)) = links.next() else { return };
        let update = update();
        self.outbox.extend(links.map(|(link, _)| Effect::ToStandby(*link, update.clone())));
        self.outbox.push(Effect::ToStandby(*first, update));
    }

    pub(super) fn send(&mut self, link: LinkId, updates: impl IntoIterator<Item = Update>) {
        self.outbox.extend(updates.into_iter().map(|update| Effect::ToStandby(link, update)));
    }

    pub(super) fn add(&mut self, link: LinkId, shares_sockets: bool, calls: BTreeSet<CallId>) {
        self.links.insert(link, Standby { shares_sockets, unsent: Some(calls), is_ready: false });
    }

    /// The next call to send a standby whole. After the last, it is told so.
    pub(super) fn next_unsent(&mut self, link: LinkId) -> Option<CallId> {
        let unsent = &mut self.links.get_mut(&link)?.unsent;
        let next = unsent.as_mut()?.pop_first();
        if next.is_none() {
            *unsent = None;
            self.send(link, [Update::Complete]);
        }
        next
    }

    pub(super) fn set_ready(&mut self, link: LinkId) {
        if let Some(standby) = self.links.get_mut(&link) {
            standby.is_ready = true;
        }
    }

    pub(super) fn remove(&mut self, link: LinkId) {
        self.links.remove(&link);
    }
}

impl Standby {
    fn follows(&self, call: &CallId) -> bool {
        self.unsent.as_ref().is_none_or(|unsent| !unsent.contains(call))
    }
}
