//! Commands that are answered only once the gateway has given ports and the store has the change.

use mcptt_floor::LegId;
use mcptt_proto::Version;
use mcptt_proto::control::{ControlError, Outcome, Reply};
use mcptt_proto::frames::{Order, Ticket};

use super::live::Live;
use super::{CallActor, Ctx};

pub(super) struct Waiting {
    pub(super) ticket: Ticket,
    pub(super) answer: Answer,
    /// The leg that needs ports first.
    pub(super) leg: Option<LegId>,
    /// The command added that leg, so it goes again if the command fails.
    pub(super) added: bool,
    /// The version that the store must have; unknown until the leg has its ports.
    pub(super) version: Option<Version>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    Done,
    /// The participant, and whether it is to be told that it is new.
    Participant(bool),
    /// The participant, who has been amended. It waits for the store only while that works,
    /// since a session refresh that failed would end the leg.
    Amended,
    /// Merge step 1.
    Prepared,
    /// Given when the call has ended.
    Ended,
}

impl CallActor {
    pub(super) fn answer_waiting(&mut self) {
        let (Some(live), Some((image, _))) = (&mut self.live, &self.image) else { return };
        let mut all = std::mem::take(&mut live.waiting);
        let store_fails = !all.is_empty() && (self.replica.resting || !self.node.has_store());
        all.retain_mut(|waiting| {
            let unbound = |leg| live.entry(leg).is_some_and(|entry| entry.binding.is_none());
            if waiting.answer == Answer::Ended || waiting.leg.is_some_and(unbound) {
                return true;
            }
            let version = *waiting.version.get_or_insert(image.version);
            let excused = waiting.answer == Answer::Amended && store_fails;
            if self.replica.stored < Some(version) && !excused {
                return true;
            }
            self.link.order(Order::Reply(waiting.ticket, live.answer(waiting)));
            false
        });
        live.waiting = all;
    }

    pub(super) fn fail_waiting(&mut self, failed: impl Fn(&Waiting) -> bool, error: &ControlError) {
        let Some(live) = &mut self.live else { return };
        for waiting in live.waiting.extract_if(.., |waiting| failed(waiting)) {
            self.link.order(Order::Reply(waiting.ticket, Err(error.clone())));
        }
    }

    /// The store has failed. Legs that were being added go again, so that the join can be repeated.
    pub(super) fn give_up_waiting(&mut self, error: &ControlError, ctx: &mut Ctx) {
        let waiting = self.live.iter().flat_map(|live| &live.waiting);

        let added: Vec<_> = waiting.filter(|it| it.added).filter_map(|it| it.leg).collect();
        added.into_iter().for_each(|leg| self.expel(leg, error, ctx));
        self.fail_waiting(|it| !matches!(it.answer, Answer::Ended | Answer::Amended), error);
    }
}

impl Live {
    fn answer(&self, waiting: &Waiting) -> Outcome {
        let view = waiting.leg.and_then(|leg| self.participant_view(leg));
        let view = view.ok_or(ControlError::NoSuchParticipant);
        Ok(match waiting.answer {
            Answer::Done | Answer::Ended => Reply::Done,
            Answer::Participant(added) => Reply::Participant(view?.into(), added),
            Answer::Amended => Reply::Participant(view?.into(), false),
            Answer::Prepared => {
                let local = view?.local.expect("it has waited for its ports");
                Reply::Prepared(local, self.general.floor_request_bodies())
            }
        })
    }
}
