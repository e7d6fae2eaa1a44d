//! The dialogs that this gateway holds, by their identity and by their call.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use mcptt_documents::Identity;
use mcptt_floor::Urgency;
use mcptt_proto::{CallId, ParticipantId};
use mcptt_ua::{DialogId, Server};
use tokio::sync::{Notify, mpsc};

use crate::calls::leg::CallTerms;
use crate::calls::modes::Modes;

/// How much of an MCPTT ID goes into a participant's ID.
const MAX_NAME_BYTES: usize = 100;

/// How others reach a leg's task.
pub(crate) struct LegHandle {
    pub(crate) call: CallId,
    pub(crate) participant: ParticipantId,
    pub(crate) dialog: DialogId,
    /// The user, and its `mcptt-client-id`.
    pub(crate) device: (Identity, Option<String>),
    pub(crate) terms: CallTerms,
    pub(crate) requests: mpsc::Sender<Server>,
    /// Its participant may have gone or moved, or its call's urgency or modes changed.
    pub(crate) nudge: Notify,
    /// Its user or its group may have changed.
    pub(crate) review: Notify,
    pub(crate) urgency: Cell<Urgency>,
    pub(crate) modes: Rc<Modes>,
}

#[derive(Default)]
pub(crate) struct Legs {
    dialogs: HashMap<DialogId, Rc<LegHandle>>,
    calls: HashMap<CallId, BTreeMap<ParticipantId, Rc<LegHandle>>>,
}

/// A new ID for a leg of `user`. No two dialogs share one, so a late BYE cannot end a newer leg.
pub(crate) fn participant_id(user: &Identity) -> ParticipantId {
    named(user, &format!("{:08x}", fastrand::u32(..)))
}

/// The IDs of all of a user's legs come straight after this one.
pub(crate) fn before_legs_of(user: &Identity) -> ParticipantId {
    named(user, "")
}

fn named(user: &Identity, suffix: &str) -> ParticipantId {
    let name: String = user
        .as_str()
        .char_indices()
        .take_while(|(at, _)| *at < MAX_NAME_BYTES)
        .map(|it| it.1)
        .collect();
    format!("{name}~{suffix}")
        .parse()
        .expect("it is short, and an identity has no control characters")
}

impl Legs {
    pub(crate) fn insert(&mut self, handle: &Rc<LegHandle>) {
        self.dialogs.insert(handle.dialog.clone(), Rc::clone(handle));
        self.calls
            .entry(handle.call.clone())
            .or_default()
            .insert(handle.participant.clone(), Rc::clone(handle));
    }

    pub(crate) fn remove(&mut self, handle: &LegHandle) {
        self.dialogs.remove(&handle.dialog);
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

    pub(crate) fn of_user(
        &self,
        call: &CallId,
        user: &Identity,
    ) -> impl Iterator<Item = &Rc<LegHandle>> {
        let legs = self
            .calls
            .get(call)
            .into_iter()
            .flat_map(|legs| legs.range(named(user, "")..named(user, "g")));
        legs.map(|(_, handle)| handle).filter(move |handle| handle.device.0 == *user)
    }
}
