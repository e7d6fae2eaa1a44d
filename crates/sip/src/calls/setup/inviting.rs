//! Inviting a call's other members, and keeping count of their answers.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use mcptt_documents::Identity;
use mcptt_floor::Urgency;
use mcptt_proto::CallId;
use mcptt_proto::control::{Command, ControlError};
use mcptt_service::{LISTENER_JOIN_TIME, Person, Target};
use tokio::sync::{Notify, watch};
use tokio::task::spawn_local;
use tokio::time::{Instant, timeout};
use tracing::debug;

use super::finding::Found;
use super::invitation::{Missed, Round};
use super::plan::Plan;
use super::progress::Progress;
use crate::calls::Calls;
use crate::calls::negotiation::Agreement;

/// The right to invite a call's members, which only the caller that starts it has. Members who
/// affiliate later are invited under it too.
pub(crate) struct Invitations {
    pub(super) calls: Rc<Calls>,
    pub(super) call: CallId,
    /// Someone may have joined, or the call may have ended.
    pub(crate) nudge: Notify,
    /// The call's, which may change while a member rings.
    pub(crate) urgency: Cell<Urgency>,
    pub(super) state: watch::Sender<State>,
    /// Members whose devices are ringing.
    pub(super) rung: RefCell<HashSet<Identity>>,
    /// Required members who have not joined.
    pub(super) missing: RefCell<Vec<Identity>>,
    /// Why the latest invitation to fail did.
    pub(super) failure: RefCell<Option<Missed>>,
    /// How many have been invited at each address, so that neighbours get different ports.
    pub(super) neighbours: RefCell<HashMap<IpAddr, usize>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct State {
    pub(super) ringing: bool,
    /// The initiator is no longer alone.
    pub(super) answered: bool,
    /// A required member will not come.
    pub(super) refused: bool,
    /// How many invitations of what may be constituent groups have not ended.
    pub(super) constituents: usize,
    /// Every invitation has ended.
    pub(super) finished: bool,
    pub(super) abandoned: bool,
}

impl Invitations {
    /// Another caller may be about to start the same call; but not one that is `new`.
    pub(super) fn reserve(calls: &Rc<Calls>, call: &CallId, new: bool) -> Option<Rc<Self>> {
        match calls.invitations(call) {
            Some(earlier) if new => earlier.abandon(),
            Some(_) => return None,
            None => {}
        }
        let invitations = Rc::new(Self {
            calls: Rc::clone(calls),
            call: call.clone(),
            nudge: Notify::new(),
            urgency: Cell::default(),
            state: watch::Sender::default(),
            rung: RefCell::default(),
            missing: RefCell::default(),
            failure: RefCell::default(),
            neighbours: RefCell::default(),
        });
        calls.inviting.borrow_mut().insert(call.clone(), Rc::downgrade(&invitations));
        Some(invitations)
    }

    pub(super) fn abandon(&self) {
        self.state.send_modify(|state| state.abandoned = true);
    }

    /// If this fails, the call ends by itself in time.
    pub(super) async fn command(&self, command: Command) {
        let _ = self.calls.service.control.execute(&self.call, command).await;
    }

    pub(super) fn start(
        self: Rc<Self>,
        plan: Rc<Plan>,
        found: &Found,
        answer_mode: Option<String>,
    ) -> Progress {
        let invitees = match &plan.target {
            Target::User(callee) => vec![(callee.clone(), false)],
            Target::Group(group) => self.calls.service.invitees(group, &plan.caller.id),
        };
        let (format, protected) = (&found.terms.format, found.terms.protected);
        let as_the_caller =
            |offer| Agreement::new(offer, format, protected).is_ok_and(|it| it.is_secure());
        let round = Round {
            invitations: Rc::clone(&self),
            group: match &plan.target {
                Target::Group(group) => Some(Arc::clone(group)),
                Target::User(_) => None,
            },
            caller: (!plan.anonymous).then(|| plan.caller.id.clone()),
            is_secure: plan.offer.as_ref().map_or(protected, as_the_caller),
            view: found.view.clone(),
            terms: found.terms.clone(),
            has_codec: found.has_codec,
            answer_mode,
        };
        self.ring_all(round, invitees)
    }

    pub(super) fn ring_all(
        self: Rc<Self>,
        round: Round,
        invitees: Vec<(Person, bool)>,
    ) -> Progress {
        self.urgency.set(self.urgency.get().max(round.view.urgency));
        let required = invitees.iter().filter(|(_, required)| *required);
        *self.missing.borrow_mut() = required.map(|(invitee, _)| invitee.id.clone()).collect();
        // Only a function can turn out to be a constituent group.
        let constituents = invitees.iter().filter(|(invitee, _)| invitee.is_function()).count();
        self.state.send_modify(|state| state.constituents = constituents);
        spawn_local(async move {
            let this = &round.invitations;
            let invite = async |(invitee, _)| (round.invite(&invitee).await, invitee);
            let calls: FuturesUnordered<_> = invitees.into_iter().map(invite).collect();
            let count = calls.for_each(|(outcome, invitee)| {
                debug!(call = %this.call, user = %invitee.id, ?outcome, "invited");
                this.count(&invitee, outcome);
                std::future::ready(())
            });
            // Side by side: the invitations may hold every turn that these commands wait for.
            tokio::select! {
                _ = async { tokio::join!(count, this.await_browsers()) } => {}
                () = this.watch() => {}
            }
            this.look().await;
            this.state.send_modify(|state| state.finished = true);
            let State { answered, abandoned, .. } = *this.state.borrow();
            if !answered && !abandoned {
                this.command(Command::StopRinging).await;
            }
        });
        Progress { invitations: self, started: Instant::now(), has_constituents: constituents > 0 }
    }

    /// A browser is not invited. It joins by itself when it sees that the call has started.
    async fn await_browsers(&self) {
        if !self.calls.service.listeners.tuned_to(&self.call).is_empty() {
            let mut changes = self.state.subscribe();
            let _ = timeout(LISTENER_JOIN_TIME, changes.wait_for(|state| state.answered)).await;
        }
    }

    fn count(&self, invitee: &Person, outcome: Result<(), Missed>) {
        self.count_in_metrics(&outcome);
        self.count_present();
        if invitee.is_function() {
            self.state.send_modify(|state| state.constituents -= 1);
        }
        let Err(refusal) = outcome else { return self.count_answer() };
        if self.missing.borrow().contains(&invitee.id) {
            self.state.send_modify(|state| state.refused = true);
        }
        self.failure.replace(Some(refusal));
    }

    pub(super) fn count_in_metrics(&self, outcome: &Result<(), Missed>) {
        let label = match outcome {
            Ok(()) => "joined",
            Err(Missed::NotAffiliated) => return,
            Err(_) => "failed",
        };
        self.calls.endpoint.metrics.invitations.with_label_values(&[label]).inc();
    }

    pub(super) async fn watch(&self) {
        loop {
            self.nudge.notified().await;
            self.look().await;
        }
    }

    /// A member who calls in, or joins through the API, is as good as one who accepts.
    async fn look(&self) {
        self.count_present();
        match self.calls.service.control.get(&self.call).await {
            Ok(view) if view.participants > 1 => self.count_answer(),
            Err(ControlError::NoSuchCall) => self.abandon(),
            _ => {}
        }
    }

    fn count_present(&self) {
        let (legs, mut missing) = (self.calls.legs.borrow(), self.missing.borrow_mut());
        let before = missing.len();
        if before == 0 {
            return;
        }
        let in_browsers = self.calls.service.listeners.tuned_to(&self.call);
        missing.retain(|user| !legs.has(&self.call, user) && !in_browsers.contains(user.as_str()));
        self.state.send_if_modified(|_| missing.len() < before);
    }

    pub(super) fn count_answer(&self) {
        self.state.send_if_modified(|state| !std::mem::replace(&mut state.answered, true));
    }
}

impl Drop for Invitations {
    fn drop(&mut self) {
        let mut inviting = self.calls.inviting.borrow_mut();
        // A newer call of this name may have the place by now.
        if inviting.get(&self.call).is_some_and(|it| it.strong_count() == 0) {
            inviting.remove(&self.call);
        }
    }
}
