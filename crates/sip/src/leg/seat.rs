//! A leg's place in the roster and in its call.

use std::rc::Rc;

use mcptt_cluster::control::{Command, ControlError};
use mcptt_cluster::{CallId, ParticipantId};
use mcptt_floor::Urgency;
use mcptt_ua::Server;
use tokio::sync::{Notify, mpsc};
use tokio::time::sleep;

use super::{RETRY_AFTER, Record};
use crate::front::Front;
use crate::roster::Handle;

/// Requests that wait for one dialog.
const MAX_REQUESTS: usize = 8;
/// After this many, a participant that could not be removed is left to the next audit.
const LEAVE_ATTEMPTS: usize = 300;

/// A leg's place in the roster, which it has from before its participant exists.
pub(super) struct Seat {
    pub(super) front: Rc<Front>,
    pub(super) handle: Rc<Handle>,
    pub(super) requests: mpsc::Receiver<Server>,
}

impl Seat {
    pub(super) fn new(
        front: &Rc<Front>,
        call: &CallId,
        participant: ParticipantId,
        record: &Record,
        urgency: Urgency,
    ) -> Self {
        let (sender, requests) = mpsc::channel(MAX_REQUESTS);
        let modes = front.roster.borrow().in_call(call).next().map(|leg| Rc::clone(&leg.modes));
        let handle = Rc::new(Handle {
            call: call.clone(),
            participant,
            dialog: record.dialog.id(),
            device: record.device.clone(),
            occasion: record.occasion.clone(),
            requests: sender,
            nudge: Notify::new(),
            review: Notify::new(),
            urgency: urgency.into(),
            modes: modes.unwrap_or_else(|| Rc::new(u16::MAX.into())),
        });
        front.roster.borrow_mut().insert(&handle);
        front.metrics.dialogs.inc();
        Self { front: Rc::clone(front), handle, requests }
    }

    pub(super) async fn leave(&self) {
        for _ in 0..LEAVE_ATTEMPTS {
            if self.try_leave().await {
                return;
            }
            sleep(RETRY_AFTER).await;
        }
    }

    pub(super) async fn try_leave(&self) -> bool {
        let Handle { call, participant, .. } = &*self.handle;
        match self.front.execute(call, Command::Leave(participant.clone())).await {
            Ok(_) => self.front.end_if_deserted(call, self.handle.occasion.quorum).await,
            Err(ControlError::NoSuchCall | ControlError::NoSuchParticipant) => {}
            Err(_) => return false,
        }
        true
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.front.roster.borrow_mut().remove(&self.handle);
        self.front.metrics.dialogs.dec();
    }
}
