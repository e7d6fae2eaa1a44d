//! Taking up stored dialogs: this gateway's own after a restart, and those of one that is gone.

use std::rc::Rc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use mcptt_cluster::control::{Annex, Command, ControlError, ParticipantView, Reply};

use mcptt_cluster::{CallId, ParticipantId, codec};
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep, timeout};
use tracing::warn;

use crate::front::Front;
use crate::leg::{Leg, Record};

/// A lease has run out by then and the gateway's calls have moved, unless it restarts.
const GONE_AFTER: Duration = Duration::from_secs(3);
/// For what no change of membership announced.
const AUDIT_EVERY: Duration = Duration::from_secs(300);
const CHECK_EVERY: Duration = Duration::from_millis(250);
/// After this, a dialog that is not held is taken not to exist, though some call cannot be asked.
const RESTORE_TIME: Duration = Duration::from_secs(30);
const CALLS_PER_PAGE: usize = 200;
const CALLS_AT_ONCE: usize = 64;
const DIALOGS_PER_PAGE: usize = 500;

impl Front {
    pub(crate) async fn follow_membership(self: Rc<Self>) {
        let _ = self.control.readiness().wait_for(|ready| *ready).await;
        let (membership, started) = (self.control.membership(), Instant::now());
        spawn_local(Rc::clone(&self).keep_registrations());
        let (mut before, mut due) = (membership.borrow().clone(), started);
        let mut has_listed = false;
        // Owners that were slow to find an emptied store have put their calls back by then.
        let mut second_look = Some(started + GONE_AFTER);
        loop {
            let now = membership.borrow().clone();
            if now.generation != before.generation {
                (due, second_look) = (Instant::now(), Some(Instant::now() + GONE_AFTER));
            }
            if before.gateways().any(|gateway| now.gateways().all(|live| live != gateway)) {
                due = due.min(Instant::now() + GONE_AFTER);
            }
            before = now;
            if due <= Instant::now() && self.list_calls().await.is_ok() {
                due = second_look.take().unwrap_or(Instant::now() + AUDIT_EVERY);
                has_listed = true;
                // Events that passed through a process that has died may be lost.
                self.catch_up();
            }
            self.audit().await;
            let all_read = self.unaudited.borrow().is_empty() || started.elapsed() > RESTORE_TIME;
            self.restored.set(self.restored.get() || has_listed && all_read);
            sleep(CHECK_EVERY).await;
        }
    }

    async fn keep_registrations(self: Rc<Self>) {
        let (mut membership, mut reconciled) = (self.control.membership(), 0);
        loop {
            let generation = membership.borrow().generation;
            if self.registrar.reconcile(generation != reconciled).await.is_err() {
                sleep(CHECK_EVERY).await;
                continue;
            }
            reconciled = generation;
            self.registrar.remove(|id| self.directory.is_removed(id)).await;
            let _ =
                timeout(AUDIT_EVERY, membership.wait_for(|it| it.generation != generation)).await;
        }
    }

    /// This gateway's own calls count even if the store has lost them.
    async fn list_calls(&self) -> Result<(), ControlError> {
        let mut after = None;
        loop {
            let (page, next) = self.control.list(after.as_ref(), CALLS_PER_PAGE).await?;
            self.unaudited.borrow_mut().extend(page.into_iter().map(|listing| listing.call));
            after = next;
            if after.is_none() {
                let own = self.control.own_calls().await?;
                self.unaudited.borrow_mut().extend(own);
                return Ok(());
            }
        }
    }

    /// Looks at the dialogs of the calls that wait for it. One that cannot be asked waits on.
    async fn audit(self: &Rc<Self>) {
        let audit = async |call| match self.audit_call(&call).await {
            Ok(()) | Err(ControlError::NoSuchCall) => {}
            Err(_) => drop(self.unaudited.borrow_mut().insert(call)),
        };
        stream::iter(self.unaudited.take()).for_each_concurrent(CALLS_AT_ONCE, audit).await;
    }

    async fn audit_call(self: &Rc<Self>, call: &CallId) -> Result<(), ControlError> {
        let (mut after, mut described) = (None, None);
        loop {
            let page = self.dialogs(call, after, DIALOGS_PER_PAGE).await?;
            after = page.get(DIALOGS_PER_PAGE - 1).map(|(view, _)| view.id.clone());
            for (view, annex) in page {
                let Some(record) = read(&annex) else {
                    warn!(%call, participant = %view.id, "its dialog is not in a format that this release reads");
                    continue;
                };
                let (me, members) =
                    (&self.config.gateway, self.control.membership().borrow().clone());
                let orphaned =
                    members.reachable && members.gateways().all(|live| *live != record.front);
                if self.roster.borrow().leg(call, &view.id).is_some()
                    || record.front != *me && !orphaned
                {
                    continue;
                }
                let state = match &described {
                    Some(state) => state,
                    None => described.insert(self.call(call, Command::Get).await?.0),
                };
                // Of all gateways, the one that carries the call takes its orphans.
                if record.front == *me || state.gateway == *me {
                    self.metrics.restored.inc();
                    Leg::restore(self, call, record, view, annex, state.urgency);
                }
            }
            if after.is_none() {
                return Ok(());
            }
        }
    }

    pub(crate) async fn dialogs(
        &self,
        call: &CallId,
        after: Option<ParticipantId>,
        limit: usize,
    ) -> Result<Vec<(ParticipantView, Annex)>, ControlError> {
        match self.execute(call, Command::ListDialogs(after, limit)).await? {
            Reply::Dialogs(page) => Ok(page),
            _ => Err(ControlError::Crashed),
        }
    }
}

pub(crate) fn read(annex: &Annex) -> Option<Record> {
    codec::decode(annex.dialog.as_ref()?).ok()
}
