//! Inviting a call's other members, and what their answers mean for its initiator.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use mcptt_cluster::CallId;
use mcptt_cluster::control::{CallView, Command, ControlError};
use mcptt_documents::Identity;
use mcptt_floor::Urgency;
use mcptt_ua::Server;
use tokio::sync::{Notify, watch};
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::debug;

use super::invitation::Round;
use super::plan::{Plan, Target};
use crate::front::Front;
use crate::leg::{Leg, Occasion};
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
    /// The call's, which may change while a member rings.
    pub(crate) urgency: Cell<Urgency>,
    pub(super) state: watch::Sender<State>,
    /// Required members who have not joined.
    missing: RefCell<Vec<Identity>>,
    /// How many have been invited at each address, so that neighbours get different ports.
    pub(super) neighbours: RefCell<HashMap<IpAddr, usize>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct State {
    pub(super) ringing: bool,
    /// The initiator is no longer alone.
    answered: bool,
    /// A required member will not come.
    refused: bool,
    /// Every invitation has ended, the last that failed with this status.
    finished: Option<u16>,
    pub(super) abandoned: bool,
}

/// The initiator's view of the invitations.
pub(super) struct Progress(Rc<Invitations>);

impl Invitations {
    /// Another caller may be about to start the same call; but not one that is `new`.
    pub(super) fn reserve(front: &Rc<Front>, call: &CallId, new: bool) -> Option<Rc<Self>> {
        match front.invitations(call) {
            Some(earlier) if new => earlier.abandon(),
            Some(_) => return None,
            None => {}
        }
        let (nudge, urgency, state, missing, neighbours) = Default::default();
        let invitations = Rc::new(Self {
            front: Rc::clone(front),
            call: call.clone(),
            nudge,
            urgency,
            state,
            missing,
            neighbours,
        });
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
        self.urgency.set(self.urgency.get().max(view.urgency));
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
        let round = Round { invitations: Rc::clone(&self), plan, view, occasion, answer_mode };
        spawn_local(async move {
            let (this, temporary) = (&round.invitations, round.view.settings.temporary);
            let mut status = 480;
            let invite = async |(invitee, _)| (round.invite(&invitee).await, invitee);
            let calls: FuturesUnordered<_> = invitees.into_iter().map(invite).collect();
            let count = calls.for_each(|(outcome, invitee)| {
                debug!(call = %this.call, user = %invitee.id, ?outcome, "invited");
                status = outcome.as_ref().err().map_or(status, |refusal| refusal.status);
                this.count(&invitee.id, outcome.is_ok());
                std::future::ready(())
            });
            // Side by side: the invitations may hold every turn that these commands wait for.
            tokio::select! {
                () = count => {}
                _ = async { tokio::join!(this.watch(), this.form(temporary, FORMING_TIME)) } => {}
            }
            this.look().await;
            this.state.send_modify(|state| state.finished = Some(status));
            let State { answered, abandoned, .. } = *this.state.borrow();
            if answered {
                this.form(temporary, TALKER_TIME).await;
            } else if !abandoned {
                this.front.end_without(&this.call, round.occasion.quorum).await;
            }
        });
        Progress(self)
    }

    /// Its initiator is still alone, and rightly so.
    pub(crate) fn is_ringing(&self) -> bool {
        matches!(
            *self.state.borrow(),
            State { answered: false, finished: None, abandoned: false, .. }
        )
    }

    async fn form(&self, temporary: bool, after: Duration) {
        if temporary {
            sleep(after).await;
            let _ = self.front.execute(&self.call, Command::FinishInitialising).await;
        }
    }

    fn count(&self, user: &Identity, joined: bool) {
        let outcome = if joined { "joined" } else { "failed" };
        self.front.metrics.invitations.with_label_values(&[outcome]).inc();
        self.count_present();
        if joined {
            self.count_answer();
        } else if self.missing.borrow().contains(user) {
            self.state.send_modify(|state| state.refused = true);
        }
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

impl Progress {
    pub(super) fn has_required(&self) -> bool {
        !self.0.missing.borrow().is_empty()
    }

    /// Waits until the initiator can be answered, perhaps with a warning.
    pub(super) async fn wait(
        self,
        leg: &mut Leg,
        server: &mut Server,
        plan: &Plan,
    ) -> Result<Option<Standard>, Refusal> {
        let outcome = self.follow(leg, server, plan).await;
        if outcome.is_err() {
            self.0.abandon();
            // Those who have joined already go with the call.
            let answered = self.0.state.borrow().answered;
            if answered {
                self.0.front.end_without(&plan.call, usize::MAX).await;
            }
        }
        outcome
    }

    async fn follow(
        &self,
        leg: &mut Leg,
        server: &mut Server,
        plan: &Plan,
    ) -> Result<Option<Standard>, Refusal> {
        let (mut changes, group, mut rung) = (self.0.state.subscribe(), plan.group(), false);
        let patience =
            Instant::now() + group.and_then(|it| it.required_time).unwrap_or(REQUIRED_TIME);
        loop {
            let State { ringing, answered, refused, finished, abandoned } =
                *changes.borrow_and_update();
            let missing = self.has_required();
            let given_up = missing && (refused || Instant::now() >= patience);
            match finished {
                _ if given_up && group.is_some_and(|it| it.needs_required) => {
                    return Err(refusal::ABANDONED.into());
                }
                _ if answered && (!missing || given_up) => {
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
                    .send(self.0.front.introduce(
                        server.response(180),
                        &plan.call,
                        server.flow.protocol,
                    ))
                    .await;
            }
            tokio::select! {
                () = server.cancelled() => return Err(Refusal::new(487, "")),
                () = leg.early_bye() => return Err(Refusal::new(487, "")),
                _ = changes.changed() => {}
                () = sleep_until(patience), if missing && !given_up => {}
            }
        }
    }
}
