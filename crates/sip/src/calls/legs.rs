//! The dialogs that this gateway holds, by their identity and by their call.

use std::cell::Cell;
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use mcptt_documents::Identity;
use mcptt_floor::Urgency;
use mcptt_proto::control::AmrModes;
use mcptt_proto::{CallId, ParticipantId};
use mcptt_service::Person;
use mcptt_ua::{DialogId, Server};
use tokio::sync::{Notify, mpsc};

/// How others reach a leg's task.
pub(crate) struct LegHandle {
    pub(crate) call: CallId,
    pub(crate) participant: ParticipantId,
    pub(crate) dialog: DialogId,
    /// The user, and its `mcptt-client-id`.
    pub(crate) device: (Identity, Option<String>),

    pub(crate) requests: mpsc::Sender<Server>,
    /// Its participant may have gone or moved, or its call's urgency or modes changed.
    pub(crate) nudge: Notify,
    /// Its user or its group may have changed.
    pub(crate) review: Notify,
    pub(crate) urgency: Cell<Urgency>,
    pub(crate) modes: Cell<AmrModes>,
}

#[derive(Default)]
pub(crate) struct Legs {
    dialogs: HashMap<DialogId, Rc<LegHandle>>,
    calls: HashMap<CallId, BTreeMap<ParticipantId, Rc<LegHandle>>>,
    users: HashMap<Identity, Vec<Rc<LegHandle>>>,
}

/// A new ID for a leg of `user`. No two dialogs share one, so a late BYE cannot end a newer leg.
pub(crate) fn participant_id(user: &Identity) -> ParticipantId {
    Person::participant_id(user, &format!("{:08x}", fastrand::u32(..)))
}

impl Legs {
    pub(crate) fn insert(&mut self, handle: &Rc<LegHandle>) {
        self.dialogs.insert(handle.dialog.clone(), Rc::clone(handle));
        self.users.entry(handle.device.0.clone()).or_default().push(Rc::clone(handle));
        self.calls
            .entry(handle.call.clone())
            .or_default()
            .insert(handle.participant.clone(), Rc::clone(handle));
    }

    pub(crate) fn remove(&mut self, handle: &LegHandle) {
        self.dialogs.remove(&handle.dialog);
        if let Entry::Occupied(mut own) = self.users.entry(handle.device.0.clone()) {
            own.get_mut().retain(|it| !std::ptr::eq(&**it, handle));
            if own.get().is_empty() {
                own.remove();
            }
        }
        let legs = self.calls.get_mut(&handle.call);
        if legs.is_some_and(|legs| legs.remove(&handle.participant).is_some() && legs.is_empty()) {
            self.calls.remove(&handle.call);
        }
    }

    pub(crate) fn dialog(&self, id: &DialogId) -> Option<&Rc<LegHandle>> {
        self.dialogs.get(id)
    }

    pub(crate) fn leg(&self, call: &CallId, participant: &ParticipantId) -> Option<&Rc<LegHandle>> {
        self.calls.get(call)?.get(participant)
    }

    pub(crate) fn legs(&self) -> impl Iterator<Item = &Rc<LegHandle>> {
        self.dialogs.values()
    }

    pub(crate) fn calls(&self) -> impl Iterator<Item = &CallId> {
        self.calls.keys()
    }

    pub(crate) fn in_call(&self, call: &CallId) -> impl Iterator<Item = &Rc<LegHandle>> {
        self.calls.get(call).into_iter().flat_map(BTreeMap::values)
    }

    pub(crate) fn of_user(&self, user: &Identity) -> impl Iterator<Item = &Rc<LegHandle>> {
        self.users.get(user).into_iter().flatten()
    }

    pub(crate) fn has(&self, call: &CallId, user: &Identity) -> bool {
        self.of_user(user).any(|leg| leg.call == *call)
    }

    /// The AMR modes that are left to a call's legs.
    pub(crate) fn modes(&self, call: &CallId) -> AmrModes {
        self.in_call(call).next().map(|leg| leg.modes.get()).unwrap_or_default()
    }
}
