//! A call as updates for a standby, and a standby's call made from those.

use std::sync::Arc;

use mcptt_proto::Delta;
use tokio::time::Instant;

use super::Call;
use super::held::HeldDatagram;
use crate::core::effect::Effect;
use crate::core::shared::Parts;
use crate::core::update::{CallUpdate, Decided};

impl Call {
    /// The updates that make a copy of it.
    pub(in crate::core) fn describe(&self, shared: &Parts) -> Vec<CallUpdate> {
        let now = shared.now;
        let mut updates = vec![CallUpdate::Owner(self.token(), self.holder())];
        updates.extend(self.legs.iter().filter_map(|(id, leg)| {
            let findings = shared.ports.findings(&leg.bound.as_ref()?.ports.get());
            Some(leg.describe(*id, &self.channel, findings))
        }));
        let table = self.channel.table.lock();
        if let Some(image) = &self.snapshot.image {
            let (delta, age) = (Delta::Whole(image.clone()), now - self.snapshot.made);
            updates.push(CallUpdate::decided(delta, age, table.routing.clone(), table.urgent));
        }
        updates.extend(table.heard().map(|(leg, at)| CallUpdate::Heard(leg, now - at)));
        updates.extend(self.held.datagrams.iter().map(|(ticket, held)| held.update(*ticket, now)));
        updates
    }

    /// The voice that waits for someone to answer. It is passed on only at a handover.
    pub(in crate::core) fn describe_buffer(&self, now: Instant) -> Vec<CallUpdate> {
        let table = self.channel.table.lock();
        let kept = table.buffer.packets.iter();
        kept.map(|it| CallUpdate::Buffered(it.source, it.packet.to_vec().into(), now - it.arrived))
            .collect()
    }

    pub(in crate::core) fn apply(&mut self, update: CallUpdate, shared: &mut Parts) {
        let now = shared.now;
        let then = |age| now.checked_sub(age).unwrap_or(now);
        match update {
            CallUpdate::Owner(token, holder) => self.set_owner(token, holder, shared),
            CallUpdate::Leg(leg, Some(state)) => self.restore_leg(leg, *state, shared),
            CallUpdate::Leg(leg, None) => drop(self.remove_leg(leg, shared)),
            CallUpdate::Decided(decided) => {
                let Decided { delta, age, routing, urgent } = *decided;
                // Without a snapshot here, the owner's own is used.
                if !self.snapshot.apply(delta, then(age)) {
                    self.snapshot.image = None;
                }
                self.route(routing, urgent, now);
            }
            CallUpdate::Held { ticket, leg, bytes, age, asks_for_floor } => {
                shared.pass_ticket(ticket);
                let held = HeldDatagram { leg, bytes, arrived: then(age), asks_for_floor };
                // The other gateway has kept to the same limits.
                let _ = self.held.hold(ticket, held);
            }
            CallUpdate::Settled(ticket) => drop(self.held.take(ticket)),
            CallUpdate::Seen(leg, ssrc, index) => {
                self.protection(leg).map(|it| it.windows.accept(ssrc, index));
            }
            CallUpdate::Heard(leg, age) => self.channel.table.lock().set_heard(leg, then(age)),
            CallUpdate::Buffered(source, packet, age) => {
                self.channel.table.lock().buffer.push(then(age), source, &packet);
            }

            CallUpdate::Gone => {}
        }
    }

    /// Its gateway is now the active one. `is_exact` says that it missed no update.
    pub(in crate::core) fn take_over(&mut self, is_exact: bool, shared: &mut Parts) {
        self.snapshot.may_lag = !is_exact;
        if self.channel.table.lock().start_playing() {
            shared.effects.push(Effect::PlayOut(Arc::clone(&self.channel)));
        }
    }
}
