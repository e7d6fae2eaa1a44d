//! Keeping a standby's state the same as the active gateway's.
//!
//! A new standby is sent each call whole, a few at a time, and from then on each change as it is
//! made. It builds the same tables from those, so it can forward the first packet that it reads.

use mcptt_proto::control::ControlError;

use super::calls::Calls;
use super::effect::LinkId;
use super::shared::Parts;
use super::update::{CallUpdate, Update};

/// About how many updates a new standby is sent in one step: a quarter of a millisecond's worth.
const UPDATES_AT_ONCE: usize = 256;

/// Sends a new standby all that belongs to no one call.
pub(super) fn greet(
    link: LinkId,
    shares_sockets: bool,
    draining: bool,
    calls: &Calls,
    shared: &mut Parts,
) {
    let Parts { standbys, config, indexes, history, .. } = shared;
    standbys.add(link, shares_sockets, calls.iter().map(|call| call.id().clone()).collect());
    standbys.send(link, [Update::addresses(config), Update::Draining(draining)]);
    standbys.send(link, calls.ended.iter().map(|(call, at)| Update::Ended(call.clone(), *at)));
    standbys.send(link, indexes.marks().map(|(key, mark)| Update::Indexes(key, mark)));
    standbys.send(link, history.events().cloned().map(Update::Event));
}

/// Sends a standby the next few of the calls that it lacks.
pub(super) fn send_more(link: LinkId, calls: &Calls, shared: &mut Parts) {
    let mut sent = 0;
    while sent < UPDATES_AT_ONCE
        && let Some(id) = shared.standbys.next_unsent(link)
    {
        let Some(call) = calls.get(&id).filter(|call| !call.is_unborn()) else { continue };
        let updates = call.describe(shared);
        sent += updates.len();
        shared.standbys.send(link, updates.into_iter().map(|it| Update::Call(id.clone(), it)));
    }
}

pub(super) fn hand_over(calls: &Calls, shared: &mut Parts) {
    let Some(link) = shared.standbys.successor() else { return };
    for call in calls.iter() {
        let buffered = call.describe_buffer(shared.now).into_iter();
        shared.standbys.send(link, buffered.map(|it| Update::Call(call.id().clone(), it)));
    }
    shared.standbys.send(link, [Update::Handover]);
}

/// Makes a standby's state follow an update.
pub(super) fn apply(update: Update, calls: &mut Calls, shared: &mut Parts) {
    match update {
        Update::Call(id, CallUpdate::Gone) => calls.forget(&id, &ControlError::InTransit, shared),
        Update::Call(id, update @ CallUpdate::Owner(..)) => {
            calls.get_or_add(&id, shared).apply(update, shared);
        }
        Update::Call(id, update) => {
            if let Some(call) = calls.get_mut(&id) {
                call.apply(update, shared);
            }
        }
        Update::Ended(id, incarnation) => calls.note_ended(id, incarnation),
        Update::Event(stamped) => shared.history.note(stamped),
        Update::Indexes(key, mark) => shared.indexes.follow(key, mark),
        Update::Complete => calls.inheritance.is_complete = true,
        Update::Handover => calls.inheritance.is_exact = true,
        Update::Addresses(..) | Update::Heartbeat | Update::Draining(_) | Update::Row(_) => {}
    }
}
