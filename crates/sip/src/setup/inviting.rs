//! Inviting a call's other members, and keeping count of their answers.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::IpAddr;
use std::rc::Rc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use mcptt_cluster::CallId;
use mcptt_cluster::control::{Command, ControlError};
use mcptt_documents::Identity;
use mcptt_floor::Urgency;
use tokio::sync::{Notify, watch};
use tokio::task::spawn_local;
use tokio::time::Instant;
use tracing::debug;

use super::finding::Found;
use super::invitation::Round;
use super::plan::{Plan, Target};
use super::progress::Progress;
use crate::access::Caller;
use crate::front::Front;
use crate::refusal::Refusal;

/// The right to invite a call's members, which only the caller that starts it has.
pub(crate) struct Invitations {
    pub(super) front: Rc<Front>,
    pub(super) call: CallId,
    /// Someone may have joined, or the call may have ended.
    pub(crate) nudge: Notify,
    /// The call's, which may change while a member rings.
    pub(crate) urgency: Cell<Urgency>,
    pub(super) state: watch::Sender<State>,
    /// Required members who have not joined.
    pub(super) missing: RefCell<Vec<Identity>>,
    /// Why the latest invitation to fail did.
    pub(super) failure: RefCell<Option<Refusal>>,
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
    pub(super) fn reserve(front: &Rc<Front>, call: &CallId, new: bool) -> Option<Rc<Self>> {
        match front.invitations(call) {
            Some(earlier) if new => earlier.abandon(),
            Some(_) => return None,
            None => {}
        }
        let invitations = Rc::new(Self {
            front: Rc::clone(front),
            call: call.clone(),
            nudge: Notify::new(),
            urgency: Cell::default(),
            state: watch::Sender::default(),
            missing: RefCell::default(),
            failure: RefCell::default(),
            neighbours: RefCell::default(),
        });
        front.inviting.borrow_mut().insert(call.clone(), Rc::downgrade(&invitations));
        Some(invitations)
    }

    pub(super) fn abandon(&self) {
        self.state.send_modify(|state| state.abandoned = true);
    }

    pub(super) fn start(
        self: Rc<Self>,
        plan: Rc<Plan>,
        found: &Found,
        answer_mode: Option<String>,
    ) -> Progress {
        self.urgency.set(self.urgency.get().max(found.view.urgency));
        let invitees: Vec<_> = match &plan.target {
            Target::User(callee) => vec![(callee.clone(), false)],
            Target::Group(group) => {
                let others =
                    group.members.iter().filter(|(id, it)| **id != plan.caller.id && it.may_join);
                others
                    .map(|(id, member)| (self.front.caller(id.clone()), member.required))
                    .collect()
            }
        };
        let required = invitees.iter().filter(|(_, required)| *required);
        *self.missing.borrow_mut() = required.map(|(invitee, _)| invitee.id.clone()).collect();
        let constituents =
            invitees.iter().filter(|(invitee, _)| may_be_constituent(invitee)).count();
        self.state.send_modify(|state| state.constituents = constituents);
        let round = Round {
            invitations: Rc::clone(&self),
            plan,
            view: found.view.clone(),
            occasion: found.occasion.clone(),
            has_codec: found.has_codec,
            answer_mode,
        };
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
                () = count => {}
                () = this.watch() => {}
            }
            this.look().await;
            this.state.send_modify(|state| state.finished = true);
            let State { answered, abandoned, .. } = *this.state.borrow();
            if !answered && !abandoned {
                this.front.end_without(&this.call, round.occasion.quorum).await;
            }
        });
        Progress { invitations: self, started: Instant::now(), has_constituents: constituents > 0 }
    }

    /// Its initiator is still alone, and rightly so.
    pub(crate) fn is_ringing(&self) -> bool {
        matches!(
            *self.state.borrow(),
            State { answered: false, finished: false, abandoned: false, .. }
        )
    }

    fn count(&self, invitee: &Caller, outcome: Result<(), Refusal>) {
        let label = if outcome.is_ok() { "joined" } else { "failed" };
        self.front.metrics.invitations.with_label_values(&[label]).inc();
        self.count_present();
        if may_be_constituent(invitee) {
            self.state.send_modify(|state| state.constituents -= 1);
        }
        let Err(refusal) = outcome else { return self.count_answer() };
        if self.missing.borrow().contains(&invitee.id) {
            self.state.send_modify(|state| state.refused = true);
        }
        self.failure.replace(Some(refusal));
    }

    async fn watch(&self) {
        loop {
            self.nudge.notified().await;
            self.look().await;
        }
    }

    /// A member who calls in, or joins through the API, is as good as one who accepts.
    async fn look(&self) {
        self.count_present();
        match self.front.call(&self.call, Command::Get).await {
            Ok((view, _)) if view.participants > 1 => self.count_answer(),
            Err(ControlError::NoSuchCall) => self.abandon(),
            _ => {}
        }
    }

    fn count_present(&self) {
        let (roster, mut missing) = (self.front.roster.borrow(), self.missing.borrow_mut());
        let before = missing.len();
        missing.retain(|user| roster.of_user(&self.call, user).next().is_none());
        self.state.send_if_modified(|_| missing.len() < before);
    }

    fn count_answer(&self) {
        self.state.send_if_modified(|state| !std::mem::replace(&mut state.answered, true));
    }
}

impl Drop for Invitations {
    fn drop(&mut self) {
        let mut inviting = self.front.inviting.borrow_mut();
        // A newer call of this name may have the place by now.
        if inviting.get(&self.call).is_some_and(|it| it.strong_count() == 0) {
            inviting.remove(&self.call);
        }
    }
}

/// Only a user marked as a function can turn out to be a constituent group.
fn may_be_constituent(invitee: &Caller) -> bool {
    invitee.user.as_ref().is_some_and(|user| user.function)
}
