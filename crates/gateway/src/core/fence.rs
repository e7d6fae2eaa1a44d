//! The fence: for each call, only the highest tenure that has attached is obeyed.

use std::rc::Rc;
use std::sync::Arc;

use mcptt_cluster::control::{ControlError, Event, Happening};
use mcptt_cluster::link::{Attach, Attached, Commit, Order, Report, ToNode};
use mcptt_cluster::{CallId, Delta, Tenure};
use mcptt_floor::{Change, Routing, Urgency};
use tokio::task::spawn_local;
use tokio::time::Instant;
use tracing::warn;

use super::links::LinkId;
use super::orphans::Cause;
use super::recognition::Introduction;
use super::{Call, Core, Owner, State};

/// Covers the calls that end before the store has heard that this gateway had them.
const MAX_ENDED: usize = 1024;

impl Core {
    pub(super) fn attach(
        self: &Rc<Self>,
        state: &mut State,
        link: LinkId,
        id: CallId,
        bid: Attach,
    ) {
        let node = &state.nodes[&link];
        let (sender, instance) = (node.sender.clone(), node.candidate.node.instance);
        let refuse = |report| sender.send(&ToNode::Report(id.clone(), bid.tenure, report));
        let known = state.calls.get(&id).filter(|call| !call.is_unborn());
        match known {
            Some(call) if !self.config.is_fenced() || call.admits(bid.tenure, instance) => {
                if self.config.is_fenced() && call.tenure != bid.tenure {
                    call.report(Report::Fenced);
                }
                if call.tenure.incarnation != bid.tenure.incarnation {
                    self.forget(state, &id, &ControlError::InTransit);
                }
            }
            Some(_) => {
                self.metrics.fenced.inc();
                return refuse(Report::Fenced);
            }
            // What this run of the gateway once had and has no more, has ended.
            None if bid.known_to == Some(self.config.process.instance)
                || state.ended.iter().any(|it| it.0 == bid.tenure.incarnation && it.1 == id) =>
            {
                return refuse(Report::Ended);
            }
            None => {}
        }

        let owner = || Owner::Attached(link, sender.clone());
        let call = state.calls.entry(id.clone()).or_insert_with(|| self.new_call(&id, owner()));
        let before = std::mem::replace(&mut call.owner, owner());
        if !call.is_unborn() && call.holder != Some(instance) {
            self.count_takeover(&before);
        }
        (call.tenure, call.holder) = (bid.tenure, Some(instance));
        call.report(Report::Attached(call.briefing(&bid).into()));
        self.expire_held(call);
        call.held.replay().into_iter().for_each(|report| call.report(report));
        state.ownerless.remove(&id);
        self.count_calls(state);
    }

    pub(super) fn obey(
        self: &Rc<Self>,
        state: &mut State,
        link: LinkId,
        id: CallId,
        tenure: Tenure,
        order: Order,
    ) {
        // Messages of a call that has just ended may trail it.
        let Some(call) = state.calls.get_mut(&id) else { return };
        let attached = matches!(call.owner, Owner::Attached(owner, _) if owner == link);
        if (!attached || call.tenure != tenure) && self.config.is_fenced() {
            // So may those of one that has just been released.
            return self
                .metrics
                .fenced
                .inc_by((call.holder.is_some() && call.tenure > tenure).into());
        }
        match order {
            Order::Send(leg, datagram) => self.send_floor(call, leg, datagram),
            Order::Equip(leg, outfit) => self.equip(call, leg, *outfit),
            Order::Identify(leg, identity) => {
                call.introductions.insert(leg, Introduction { identity, tenure });
            }
            Order::Relearn(leg) => self.relearn(call, &mut state.ports, leg),
            Order::Handled(ticket) => self.settle_held(call, ticket),
            Order::Reply(ticket, outcome) => call.held.answer(ticket, outcome),
            Order::Commit(commit) => self.commit(state, &id, *commit),
            Order::Release => {
                call.holder = None;
                self.orphan(state, &id, Cause::Handover);
            }
            Order::End => self.end(state, id, tenure),
            _ => {}
        }
    }

    fn commit(self: &Rc<Self>, state: &mut State, id: &CallId, commit: Commit) {
        let Commit { delta, mut legs, routing, mut events } = commit;
        let call = state.calls.get_mut(id).expect("the fence has found it");
        let whole = matches!(delta, Delta::Whole(_));
        if let Delta::Whole(image) = &delta {
            let gone = call.legs.keys().filter(|leg| !image.members.contains_key(leg));
            legs.splice(..0, gone.map(|leg| (*leg, None)));
            // An owner may have died between equipping a leg and adding it.
            call.gear.retain(|leg, _| image.members.contains_key(leg));
            call.introductions.retain(|leg, _| image.members.contains_key(leg));
        }
        if !delta.apply_to(&mut call.copy) && self.config.is_fenced() {
            // A link loses no frame, so this is a bug. A new owner starts from a whole snapshot.
            warn!(call = %id, "a change does not follow the snapshot");
            call.report(Report::Fenced);
            call.holder = None;
            return self.orphan(state, id, Cause::Failure);
        }
        call.copied = Instant::now();
        for (leg, wanted) in legs {
            self.update_leg(call, &mut state.ports, leg, wanted);
        }
        let mut table = call.channel.table.lock();
        table.muted = false;
        // The snapshot is not ours to read, so a whole one comes with its urgency as an event.
        table.urgent =
            events.iter().fold(table.urgent && !whole, |urgent, event| match event.what {
                Happening::Floor(Change::Urgency(urgency)) => urgency != Urgency::Normal,
                _ => urgent,
            });
        if table.route(call.copied, routing) {
            spawn_local(Arc::clone(&self.media).play_out(Arc::clone(&call.channel)));
        }
        drop(table);
        // That event is news only of a new call.
        if whole && events.iter().all(|event| event.what != Happening::Created) {
            events.retain(|event| !matches!(event.what, Happening::Floor(Change::Urgency(_))));
        }
        self.publish(state, events);
    }

    fn end(self: &Rc<Self>, state: &mut State, id: CallId, tenure: Tenure) {
        state.ended.push_back((tenure.incarnation, id.clone()));
        state.ended.drain(..state.ended.len().saturating_sub(MAX_ENDED));
        self.forget(state, &id, &ControlError::NoSuchCall);
        self.publish(state, vec![Event { call: id, party: None, what: Happening::Ended }]);
    }

    pub(super) fn discard(
        self: &Rc<Self>,
        state: &mut State,
        id: CallId,
        tenure: Tenure,
        ended: bool,
    ) {
        match state.ownerless.contains(&id) && state.calls[&id].tenure == tenure {
            true if ended => self.end(state, id, tenure),
            true => self.forget(state, &id, &ControlError::InTransit),
            false => {}
        }
    }

    /// Drops all that is held for a call. Commands that wait for it get `error`.
    fn forget(self: &Rc<Self>, state: &mut State, id: &CallId, error: &ControlError) {
        let Some(mut call) = state.calls.remove(id) else { return };
        for leg in call.legs.keys().copied().collect::<Vec<_>>() {
            // A call that has moved or been replaced no longer speaks for its merges.
            let bound = self.remove_leg(&mut call, &mut state.ports, leg);
            if *error == ControlError::NoSuchCall {
                self.end_merge(bound);
            }
        }
        let mut released = Routing::default();
        released.released = true;
        call.channel.table.lock().route(Instant::now(), released);
        call.held.fail(error);
        state.ownerless.remove(id);
        self.count_calls(state);
    }

    /// Gives up a call that no node has created.
    pub(super) fn abandon_unborn(&self, state: &mut State, id: &CallId, error: &ControlError) {
        if state.calls.get(id).is_some_and(Call::is_unborn) {
            state.calls.remove(id).expect("it is listed").held.fail(error);
            state.ownerless.remove(id);
            self.count_calls(state);
        }
    }
}

impl Call {
    fn admits(&self, tenure: Tenure, bidder: mcptt_cluster::Instance) -> bool {
        tenure > self.tenure || tenure == self.tenure && self.holder == Some(bidder)
    }

    /// What a new owner needs to go on where the last one stopped.
    fn briefing(&self, bid: &Attach) -> Attached {
        let is_news = |epoch| bid.have.is_none_or(|have| have.epoch <= epoch);
        let copy = self.copy.as_ref().filter(|image| is_news(image.version.epoch));
        let heard =
            self.channel.table.lock().heard().map(|(leg, at)| (leg, at.elapsed())).collect();
        Attached { copy: copy.map(|image| (image.clone(), self.copied.elapsed())), heard }
    }
}
