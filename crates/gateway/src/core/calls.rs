//! A gateway's calls, and the fence: for each call, only the highest token that has attached is
//! obeyed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use mcptt_proto::control::{ControlError, Event, EventKind, NewCall};
use mcptt_proto::frames::{Attach, Order, Report, ToNode};
use mcptt_proto::{CallId, FencingToken, Instance};
use rustc_hash::{FxHashMap, FxHashSet};
use tracing::warn;

use super::call::{Call, HeldBytes};
use super::effect::{Effect, LinkId};
use super::inheritance::Inheritance;
use super::searches::{Cause, Overdue, Searches, count_takeover};
use super::shared::Parts;
use super::update::{CallUpdate, Update};
use crate::media::Channel;

/// Covers the calls that end before the store has heard that this gateway had them.
const MAX_ENDED: usize = 1024;
/// A floor message that has waited this long on a quiet link is not going to be answered soon.
const QUIET_PATIENCE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Calls {
    all: FxHashMap<CallId, Call>,
    pub(super) searches: Searches,
    pub(super) inheritance: Inheritance,
    /// The latest calls to end, with their incarnations.
    pub(super) ended: VecDeque<(CallId, u64)>,
    held_bytes: HeldBytes,
}

impl Calls {
    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = &Call> {
        self.all.values()
    }

    pub(super) fn get(&self, id: &CallId) -> Option<&Call> {
        self.all.get(id)
    }

    pub(super) fn get_mut(&mut self, id: &CallId) -> Option<&mut Call> {
        self.all.get_mut(id)
    }

    /// A channel can outlive its call, whose name may be another's by now.
    pub(super) fn of_channel(&mut self, channel: &Arc<Channel>) -> Option<&mut Call> {
        self.all.get_mut(&channel.call).filter(|call| Arc::ptr_eq(&call.channel, channel))
    }

    pub(super) fn get_or_add(&mut self, id: &CallId, shared: &Parts) -> &mut Call {
        let new = || Call::new(shared.media.channel(id.clone()), &self.held_bytes, shared.now);
        self.all.entry(id.clone()).or_insert_with(new)
    }

    /// Asks a node to create a call. Commands for it wait until that node attaches.
    pub(super) fn create(&mut self, id: &CallId, new: &NewCall, link: LinkId, shared: &mut Parts) {
        shared.effects.push(Effect::ToNode(link, ToNode::Create(id.clone(), new.clone().into())));
        let token = self.get_or_add(id, shared).token();
        self.searches.begin(id, token, Cause::Creation(link), shared);
    }

    /// The `node` on this `link` bids for a call.
    pub(super) fn attach(
        &mut self,
        link: LinkId,
        node: Instance,
        id: CallId,
        bid: Attach,
        shared: &mut Parts,
    ) {
        if let Some(refusal) = self.refusal(node, &id, &bid, shared) {
            shared.metrics.fenced.inc_by((refusal == Report::Fenced).into());
            let frame = ToNode::Report(id, bid.token, refusal);
            return shared.effects.push(Effect::ToNode(link, frame));
        }
        if let Some(call) = self.all.get(&id).filter(|call| !call.is_unborn()) {
            if shared.config.is_fenced() && call.token() != bid.token {
                call.report(Report::Fenced, shared);
            }
            if call.token().incarnation != bid.token.incarnation {
                self.forget(&id, &ControlError::InTransit, shared);
            }
        }
        let search = self.searches.end(&id);
        let call = self.get_or_add(&id, shared);
        if !call.is_unborn() && call.holder() != Some(node) {
            count_takeover(search.as_ref(), shared.now, &shared.metrics);
        }
        call.attach(link, node, &bid, shared);
    }

    fn refusal(&self, node: Instance, id: &CallId, bid: &Attach, shared: &Parts) -> Option<Report> {
        if let Some(call) = self.all.get(id).filter(|call| !call.is_unborn()) {
            let is_admitted = bid.token > call.token()
                || bid.token == call.token() && call.holder() == Some(node);
            return (!is_admitted && shared.config.is_fenced()).then_some(Report::Fenced);
        }
        // What this run of the gateway once had and has no more, has ended.
        let has_ended = bid.known_to == Some(shared.config.process.instance)
            || self.ended.iter().any(|it| it.1 == bid.token.incarnation && it.0 == *id);
        has_ended.then_some(Report::Ended)
    }

    pub(super) fn obey(
        &mut self,
        link: LinkId,
        id: CallId,
        token: FencingToken,
        order: Order,
        shared: &mut Parts,
    ) {
        // Messages of a call that has just ended may trail it.
        let Some(call) = self.all.get_mut(&id) else { return };
        if (call.link() != Some(link) || call.token() != token) && shared.config.is_fenced() {
            // So may those of one that has just been released.
            let is_fenced = call.holder().is_some() && call.token() > token;
            return shared.metrics.fenced.inc_by(is_fenced.into());
        }
        match order {
            Order::End => self.end(id, token, shared),
            Order::Release => {
                call.release(shared);
                self.orphan(&id, Cause::Handover, shared);
            }
            Order::Commit(commit) => {
                if !call.commit(*commit, shared) {
                    // A link loses no frame, so this is a bug. A new owner starts from a whole snapshot.
                    warn!(call = %id, "a change does not follow the snapshot");
                    self.depose(&id, shared);
                }
            }
            order => call.obey(order, shared),
        }
    }

    /// A node says that a call which it was offered, or which it owns, is no longer this gateway's.
    pub(super) fn discard(
        &mut self,
        link: LinkId,
        id: CallId,
        token: FencingToken,
        ended: bool,
        shared: &mut Parts,
    ) {
        let may_discard =
            |call: &Call| call.token() == token && call.link().is_none_or(|it| it == link);
        match self.all.get(&id).is_some_and(may_discard) {
            true if ended => self.end(id, token, shared),
            true => self.forget(&id, &ControlError::InTransit, shared),
            false => {}
        }
    }

    fn end(&mut self, id: CallId, token: FencingToken, shared: &mut Parts) {
        shared.standbys.tell(|| Update::Ended(id.clone(), token.incarnation));
        self.note_ended(id.clone(), token.incarnation);
        // A call that has only moved, or been replaced, no longer speaks for its merges.
        shared.effects.extend(self.all[&id].merges().map(Effect::Unmerge));
        self.forget(&id, &ControlError::NoSuchCall, shared);
        shared.publish(vec![Event { call: id, party: None, what: EventKind::Ended }]);
    }

    pub(super) fn note_ended(&mut self, id: CallId, incarnation: u64) {
        self.ended.push_back((id, incarnation));
        self.ended.drain(..self.ended.len().saturating_sub(MAX_ENDED));
    }

    /// Drops all that is held for a call. Commands that wait for it get `error`.
    pub(super) fn forget(&mut self, id: &CallId, error: &ControlError, shared: &mut Parts) {
        let Some(call) = self.all.remove(id) else { return };
        self.searches.end(id);
        call.close(error, shared);
        shared.standbys.tell_of(id, || CallUpdate::Gone);
    }

    pub(super) fn forget_all(&mut self, shared: &mut Parts) {
        for (_, call) in std::mem::take(self).all {
            call.close(&ControlError::InTransit, shared);
        }
    }

    /// Gives up a call that no node has created.
    pub(super) fn abandon_unborn(&mut self, id: &CallId, error: &ControlError, shared: &mut Parts) {
        if self.all.get(id).is_some_and(Call::is_unborn) {
            self.forget(id, error, shared);
        }
    }

    /// A link has ended. Since this gateway is the fence, nobody waits for a lease to run out.
    pub(super) fn orphan_all(&mut self, link: LinkId, shared: &mut Parts) {
        for id in self.searches.withdraw_from(link) {
            self.abandon_unborn(&id, &ControlError::InTransit, shared);
        }
        self.searches.offer_unasked(shared);
        let mut owned = self.select(|call| call.link() == Some(link));
        if !owned.is_empty() {
            warn!(calls = owned.len(), "calls have lost their owner");
        }
        owned.sort_by_cached_key(|id| !self.all[id].is_busy());
        owned.iter().for_each(|id| self.orphan(id, Cause::Failure, shared));
    }

    /// Takes from a quiet node the calls in which a radio waits for an answer. The node may merely
    /// be short of a core, and then fencing makes the takeover harmless.
    pub(super) fn orphan_waiting(&mut self, link: LinkId, shared: &mut Parts) {
        let is_late = |since| shared.now - since >= QUIET_PATIENCE;
        let waiting =
            self.select(|it| it.link() == Some(link) && it.waits_since().is_some_and(is_late));
        if !waiting.is_empty() {
            warn!(calls = waiting.len(), "a node does not answer: its waiting calls are moved");
        }
        waiting.iter().for_each(|id| self.depose(id, shared));
    }

    fn select(&self, wanted: impl Fn(&Call) -> bool) -> Vec<CallId> {
        self.iter().filter(|call| wanted(call)).map(|call| call.id().clone()).collect()
    }

    /// Takes a call from an owner that is still linked.
    fn depose(&mut self, id: &CallId, shared: &mut Parts) {
        if let Some(call) = self.all.get_mut(id) {
            call.report(Report::Fenced, shared);
            call.release(shared);
            self.orphan(id, Cause::Failure, shared);
        }
    }

    fn orphan(&mut self, id: &CallId, cause: Cause, shared: &mut Parts) {
        if let Some(call) = self.all.get_mut(id) {
            call.detach();
            self.searches.begin(id, call.token(), cause, shared);
        }
    }

    /// Looks after the calls that wait for an owner.
    pub(super) fn review(&mut self, shared: &mut Parts) {
        for (id, overdue) in self.searches.review(shared) {
            let Some(call) = self.all.get_mut(&id) else { continue };
            call.expire_held(shared);
            match overdue {
                Overdue::Wait => {}
                Overdue::Mute => call.mute(),
                Overdue::Abandon => self.abandon_unborn(&id, &ControlError::InTransit, shared),
            }
        }
    }

    /// Starts to have the owners attach to the calls that this gateway has inherited. Returns those
    /// in which someone talks or waits, which cannot wait their turn.
    pub(super) fn take_over(&mut self, shared: &mut Parts) -> FxHashSet<CallId> {
        let is_exact = self.inheritance.is_exact;
        self.all.values_mut().for_each(|call| call.take_over(is_exact, shared));
        let sizes = self.all.iter().map(|(id, call)| (id.clone(), call.leg_count()));
        self.inheritance.take_over(shared.now, sizes.collect());
        let busy = self.select(Call::is_busy);
        busy.iter().for_each(|id| self.resume(id, shared));
        busy.into_iter().collect()
    }

    /// Whether it is an inherited call that no node has been asked to attach to.
    pub(super) fn is_dormant(&self, call: &Call) -> bool {
        call.link().is_none() && !self.searches.contains(call.id())
    }

    /// Asks for a call's owner now, if the call is dormant.
    pub(super) fn resume(&mut self, id: &CallId, shared: &mut Parts) {
        if let Some(call) = self.all.get(id).filter(|call| self.is_dormant(call)) {
            let until = self.inheritance.grace_end.unwrap_or(shared.now);
            let cause = Cause::Inheritance { owner: call.holder(), until };
            self.searches.begin(id, call.token(), cause, shared);
        }
    }

    pub(super) fn resume_next(&mut self, shared: &mut Parts) {
        let due = self.inheritance.take_due(shared.now);
        if !due.is_empty() {
            self.searches.offer_unasked(shared);
        }
        due.iter().for_each(|id| self.resume(id, shared));
    }
}
