//! What the invitations to a call mean for its initiator: when it is answered, and when the floor opens.

use std::rc::Rc;
use std::time::Duration;

use mcptt_documents::Group;
use mcptt_floor::Urgency;
use mcptt_proto::control::Command;
use mcptt_ua::Server;
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::invitation::Missed;
use super::inviting::{Invitations, State};
use super::plan::Plan;
use crate::calls::leg::Leg;
use crate::refusal::{self, Refusal, Standard};

/// How long a call waits for its required members, unless its group says.
const REQUIRED_TIME: Duration = Duration::from_secs(5);
/// How long a temporary group's floor waits for constituents that have not answered.
const FORMING_TIME: Duration = Duration::from_secs(5);
/// Time for a constituent's INFO to follow its answer.
const TALKER_TIME: Duration = Duration::from_millis(300);

/// The initiator's view of the invitations.
pub(super) struct Progress {
    pub(super) invitations: Rc<Invitations>,
    pub(super) started: Instant,
    pub(super) has_constituents: bool,
}

impl Progress {
    pub(super) fn has_required(&self) -> bool {
        !self.invitations.missing.borrow().is_empty()
    }

    /// A temporary group's floor waits for its constituent groups, and for nobody else (6.3.4.8.1).
    pub(super) fn open_floor_when_formed(self) {
        let Self { invitations, started, has_constituents } = self;
        spawn_local(async move {
            if has_constituents {
                let mut changes = invitations.state.subscribe();
                let formed = changes.wait_for(|state| state.constituents == 0);
                if timeout_at(started + FORMING_TIME, formed).await.is_ok() {
                    sleep(TALKER_TIME).await;
                }
            }
            // Its name may be a newer call's by now.
            if !invitations.state.borrow().abandoned {
                invitations.command(Command::FinishInitialising).await;
            }
        });
    }

    /// For an initiator that has no INVITE to refuse: ends the call if `group` needs a member who
    /// does not come, unless it is a call for help.
    pub(super) async fn end_without_required(&self, group: &Group) {
        let Invitations { state, urgency, .. } = &*self.invitations;
        let mut changes = state.subscribe();
        let settled = changes.wait_for(|it| it.refused || it.abandoned || !self.has_required());
        let _ = timeout_at(self.patience(Some(group)), settled).await;
        let needs_required = group.needs_required && urgency.get() == Urgency::Normal;
        if needs_required && self.has_required() && !state.borrow().abandoned {
            self.invitations.abandon();
            self.invitations.command(Command::Delete).await;
        }
    }

    /// Until when required members are waited for.
    fn patience(&self, group: Option<&Group>) -> Instant {
        self.started + group.and_then(|it| it.required_time).unwrap_or(REQUIRED_TIME)
    }

    /// Waits until the initiator can be answered, perhaps with a warning.
    pub(super) async fn wait(
        &self,
        leg: &mut Leg,
        server: &mut Server,
        plan: &Plan,
    ) -> Result<Option<Standard>, Refusal> {
        let outcome = self.follow(leg, server, plan).await;
        if outcome.is_err() {
            self.invitations.abandon();

            // Those who have joined already go with the call.
            let answered = self.invitations.state.borrow().answered;
            if answered {
                self.invitations.command(Command::Delete).await;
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
        let (mut changes, group, mut rung) =
            (self.invitations.state.subscribe(), plan.group(), false);
        let patience = self.patience(group);
        // RFC 3261 13.3.1.
        let expires = server.request.header("Expires").and_then(|it| it.parse::<u32>().ok());
        let expiry = expires.map(|seconds| self.started + Duration::from_secs(seconds.into()));
        loop {
            let State { ringing, answered, refused, finished, abandoned, .. } =
                *changes.borrow_and_update();
            let missing = self.has_required();
            let given_up = missing && (refused || Instant::now() >= patience);
            if given_up && group.is_some_and(|it| it.needs_required) {
                return Err(refusal::ABANDONED.into());
            } else if answered && (!missing || given_up) {
                return Ok(given_up.then_some(refusal::WITHOUT_REQUIRED));
            } else if finished {
                return Err(self.nobody_answered(group.is_none()));
            } else if abandoned {
                return Err(Refusal::new(480, "the call has ended"));
            }
            if ringing && group.is_none() && !std::mem::replace(&mut rung, true) {
                leg.ring(server, plan.offer.is_some()).await;
            }
            let next_ring = leg.next_ring();
            let cancelled = || Refusal::new(487, "the caller has given up");
            tokio::select! {
                () = server.cancelled() => return Err(cancelled()),
                () = leg.early_bye() => return Err(cancelled()),
                () = sleep_until(expiry.unwrap_or(patience)), if expiry.is_some() => {
                    return Err(Refusal::new(487, "nobody has answered within the INVITE's Expires"));
                }
                _ = changes.changed() => {}
                () = sleep_until(patience), if missing && !given_up => {}
                () = sleep_until(next_ring.unwrap_or(patience)), if next_ring.is_some() => {
                    leg.ring_again(server).await;
                }
            }
        }
    }

    fn nobody_answered(&self, is_private: bool) -> Refusal {
        match self.invitations.failure.take() {
            None => Refusal::new(480, "the group has nobody else to invite"),
            // A callee's own answer says more than 480 could.
            Some(Missed::Refused(Refusal { status, why, .. })) if is_private => {
                let status = if matches!(status, 404 | 486 | 488 | 600..) { status } else { 480 };
                Refusal::new(status, format_args!("the callee cannot be reached: {why}"))
            }
            Some(Missed::NotAffiliated) => {
                Refusal::new(480, "nobody who is affiliated to the group has answered")
            }
            Some(Missed::Refused(Refusal { why, .. })) => Refusal::new(
                480,
                format_args!("nobody has answered; of the last member invited: {why}"),
            ),
        }
    }
}
