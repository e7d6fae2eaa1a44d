//! Inviting a call's other members, and what their answers mean for its initiator.

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use mcptt_cluster::CallId;
use mcptt_cluster::control::{CallView, Command, ControlError};
use mcptt_ua::Server;
use tokio::sync::{Notify, watch};
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::debug;

use super::invitation::Round;
use super::plan::{Plan, Target};
use crate::front::Front;
use crate::leg::Occasion;
use crate::refusal::{self, Refusal, Standard};

/// How long a call waits for its required members, unless its group says.
const REQUIRED_TIME: Duration = Duration::from_secs(5);
/// How long a temporary group's floor waits for constituents that have not answered.
const FORMING_TIME: Duration = Duration::from_secs(5);
/// Time for a constituent's INFO to follow its answer.
const TALKER_TIME: Duration = Duration::from_millis(300);

/// The right to invite a call's members, which only the caller that starts it has.
pub(crate) struct Invitations {
    pub(super) front: Rc<Front>,
    call: CallId,
    /// Someone may have joined, or the call may have ended.
    pub(crate) nudge: Notify,
    pub(super) state: watch::Sender<State>,
    /// How many have been invited at each address, so that neighbours get different ports.
    pub(super) neighbours: RefCell<HashMap<IpAddr, usize>>,
}

#[derive(Clone, Default)]
pub(super) struct State {
    pub(super) ringing: bool,
    /// The initiator is no longer alone.
    answered: bool,
    /// Required members who have not joined, and whether one of them never will.
    required: (usize, bool),
    /// Every invitation has ended, the last that failed with this status.
    finished: Option<u16>,
    pub(super) abandoned: bool,
}

/// The initiator's view of the invitations.
pub(super) struct Progress(Rc<Invitations>);

impl Invitations {
    /// Another caller may be about to start the same call; but not one that is `new`.
    pub(super) fn reserve(front: &Rc<Front>, call: &CallId, new: bool) -> Option<Rc<Self>> {
        let earlier = front.inviting.borrow().get(call).and_then(|it| it.upgrade());
        match earlier {
            Some(earlier) if new => earlier.abandon(),
            Some(_) => return None,
            None => {}
        }
        let (nudge, state, neighbours) = Default::default();
        let invitations =
            Rc::new(Self { front: Rc::clone(front), call: call.clone(), nudge, state, neighbours });
        front.inviting.borrow_mut().insert(call.clone(), Rc::downgrade(&invitations));
        Some(invitations)
    }

    fn abandon(&self) {
        self.state.send_modify(|state| state.abandoned = true);
    }

    pub(super) fn start(
        self: Rc<Self>,
        plan: Rc<Plan>,
        view: Box<CallView>,
        occasion: Occasion,
        answer_mode: Option<String>,
    ) -> Progress {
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
        self.state
            .send_modify(|state| state.required.0 = invitees.iter().filter(|it| it.1).count());
        let round = Round { invitations: Rc::clone(&self), plan, view, occasion, answer_mode };
        spawn_local(async move {
            let invite =
                async |(invitee, required)| (round.invite(&invitee).await, invitee, required);
            let mut calls: FuturesUnordered<_> = invitees.into_iter().map(invite).collect();
            let (this, mut status) = (&round.invitations, 480);
            let mut forming = round.view.settings.temporary.then(|| Instant::now() + FORMING_TIME);
            loop {
                tokio::select! {
                    next = calls.next() => {
                        let Some((outcome, invitee, required)) = next else { break };
                        debug!(call = %this.call, user = %invitee.id, ?outcome, "invited");
                        status = outcome.as_ref().err().map_or(status, |refusal| refusal.status);
                        this.count(outcome.is_ok(), required);
                    }
                    () = this.nudge.notified() => this.look().await,
                    Some(()) = async { sleep_until(forming?).await; Some(()) } => {
                        forming = None;
                        let _ = this.front.execute(&this.call, Command::FinishInitialising).await;
                    }
                }
            }
            this.look().await;
            this.state.send_modify(|state| state.finished = Some(status));
            if !this.state.borrow().answered && !this.state.borrow().abandoned {
                this.front.end_without(&this.call, round.occasion.quorum).await;
            } else if forming.is_some() {
                sleep(TALKER_TIME).await;
                let _ = this.front.execute(&this.call, Command::FinishInitialising).await;
            }
        });
        Progress(self)
    }

    fn count(&self, joined: bool, required: bool) {
        self.front
            .metrics
            .invitations
            .with_label_values(&[if joined { "joined" } else { "failed" }])
            .inc();
        self.state.send_if_modified(|state| {
            let news = required || joined && !state.answered;
            state.answered |= joined;
            state.required.0 -= usize::from(required && joined);
            state.required.1 |= required && !joined;
            news
        });
    }

    /// A member who calls in, or joins through the API, is as good as one who accepts.
    async fn look(&self) {
        match self.front.call(&self.call, Command::Get).await {
            Ok((view, _)) if view.participants > 1 => self.count_answer(),
            Err(ControlError::NoSuchCall) => self.abandon(),
            _ => {}
        }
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

impl Progress {
    pub(super) fn has_required(&self) -> bool {
        self.0.state.borrow().required.0 > 0
    }

    /// Waits until the initiator can be answered, perhaps with a warning.
    pub(super) async fn wait(
        self,
        front: &Front,
        server: &mut Server,
        plan: &Plan,
    ) -> Result<Option<Standard>, Refusal> {
        let outcome = self.follow(front, server, plan).await;
        if outcome.is_err() {
            self.0.abandon();
            // Those who have joined already go with the call.
            front
                .end_without(
                    &plan.call,
                    if self.0.state.borrow().answered { usize::MAX } else { 0 },
                )
                .await;
        }
        outcome
    }

    async fn follow(
        &self,
        front: &Front,
        server: &mut Server,
        plan: &Plan,
    ) -> Result<Option<Standard>, Refusal> {
        let (mut changes, group, mut rung) = (self.0.state.subscribe(), plan.group(), false);
        let patience =
            Instant::now() + group.and_then(|it| it.required_time).unwrap_or(REQUIRED_TIME);
        loop {
            let State { ringing, answered, required: (missing, refused), finished, abandoned } =
                changes.borrow_and_update().clone();
            let given_up = missing > 0 && (refused || Instant::now() >= patience);
            match finished {
                _ if given_up && group.is_some_and(|it| it.needs_required) => {
                    return Err(refusal::ABANDONED.into());
                }
                _ if answered && (missing == 0 || given_up) => {
                    return Ok(given_up.then_some(refusal::WITHOUT_REQUIRED));
                }
                // A callee's own answer says more than we could.
                Some(status @ (404 | 486 | 488 | 600..)) if group.is_none() => {
                    return Err(Refusal::new(status, ""));
                }
                Some(_) => return Err(Refusal::new(480, "nobody has answered")),
                None if abandoned => return Err(Refusal::new(480, "the call has ended")),
                None => {}
            }
            if ringing && group.is_none() && !std::mem::replace(&mut rung, true) {
                server
                    .send(front.introduce(server.response(180), &plan.call, server.flow.protocol))
                    .await;
            }
            tokio::select! {
                () = server.cancelled() => return Err(Refusal::new(487, "")),
                _ = changes.changed() => {}
                () = sleep_until(patience), if missing > 0 && !given_up => {}
            }
        }
    }
}
