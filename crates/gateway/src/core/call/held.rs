//! What a call's owner has not yet answered, kept so that its successor can.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use mcptt_floor::LegId;
use mcptt_proto::control::{Command, ControlError, Outcome, Reply};
use mcptt_proto::frames::{Report, Ticket};
use tokio::time::Instant;

use crate::core::effect::{Asker, Effect};
use crate::core::update::CallUpdate;
use crate::metrics::Dropped;

/// A floor datagram's sender has given up by then, and a grant would only surprise it.
pub(super) const HELD_TIME: Duration = Duration::from_secs(5);
/// The most commands that wait for one call.
const MAX_COMMANDS: usize = 1024;
/// The most datagrams of one leg: a whole queue's worth from a merged group.
const MAX_PER_LEG: u16 = 256;
/// The most bytes of datagrams: for one call, so that it cannot crowd out the others, and for all.
const MAX_CALL_BYTES: usize = 512 << 10;
const MAX_BYTES: usize = 64 << 20;

/// The bytes of datagrams that all calls hold. A clone shares the count.
#[derive(Clone, Default)]
pub(in crate::core) struct HeldBytes(Rc<Cell<usize>>);

pub(super) struct Held {
    /// In the order of arrival.
    pub(super) datagrams: BTreeMap<Ticket, HeldDatagram>,
    per_leg: BTreeMap<LegId, u16>,
    bytes: usize,
    all_bytes: HeldBytes,
    commands: BTreeMap<Ticket, HeldCommand>,
}

pub(super) struct HeldDatagram {
    pub(super) leg: LegId,
    pub(super) bytes: Bytes,
    pub(super) arrived: Instant,
    pub(super) asks_for_floor: bool,
}

pub(in crate::core) struct HeldCommand {
    pub(in crate::core) command: Command,
    /// An owner has been given it.
    pub(in crate::core) repeated: bool,
    pub(in crate::core) asker: Asker,
    /// When its sender gives up. No new owner is given it after that.
    pub(in crate::core) deadline: Instant,
}

impl HeldDatagram {
    pub(super) fn update(&self, ticket: Ticket, now: Instant) -> CallUpdate {
        let Self { leg, ref bytes, arrived, asks_for_floor } = *self;
        CallUpdate::Held { ticket, leg, bytes: bytes.clone(), age: now - arrived, asks_for_floor }
    }
}

impl HeldCommand {
    pub(super) fn report(&mut self, ticket: Ticket) -> Report {
        Report::Command(ticket, self.command.clone(), std::mem::replace(&mut self.repeated, true))
    }
}

impl Held {
    pub(super) fn new(all_bytes: &HeldBytes) -> Self {
        Self {
            datagrams: BTreeMap::new(),
            per_leg: BTreeMap::new(),
            bytes: 0,
            all_bytes: all_bytes.clone(),
            commands: BTreeMap::new(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.datagrams.is_empty() && self.commands.is_empty()
    }

    /// A datagram that has waited too long.
    pub(super) fn expired(&self, now: Instant) -> Option<Ticket> {
        let (ticket, oldest) = self.datagrams.first_key_value()?;
        (now - oldest.arrived > HELD_TIME).then_some(*ticket)
    }

    pub(super) fn hold(
        &mut self,
        ticket: Ticket,
        datagram: HeldDatagram,
    ) -> Result<&HeldDatagram, Dropped> {
        if self.bytes >= MAX_CALL_BYTES
            || self.all_bytes.0.get() >= MAX_BYTES
            || self.per_leg.get(&datagram.leg) == Some(&MAX_PER_LEG)
        {
            return Err(Dropped::Backlog);
        }
        *self.per_leg.entry(datagram.leg).or_default() += 1;
        self.set_bytes(self.bytes + datagram.bytes.len());
        Ok(self.datagrams.entry(ticket).or_insert(datagram))
    }

    pub(super) fn take(&mut self, ticket: Ticket) -> Option<HeldDatagram> {
        let datagram = self.datagrams.remove(&ticket)?;
        self.set_bytes(self.bytes - datagram.bytes.len());
        if let Entry::Occupied(mut count) = self.per_leg.entry(datagram.leg) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
        forget_room(&mut self.datagrams);
        forget_room(&mut self.per_leg);
        Some(datagram)
    }

    fn set_bytes(&mut self, bytes: usize) {
        self.all_bytes.0.update(|all| all - self.bytes + bytes);
        self.bytes = bytes;
    }

    pub(super) fn keep(
        &mut self,
        ticket: Ticket,
        command: HeldCommand,
        now: Instant,
        effects: &mut Vec<Effect>,
    ) -> Result<&mut HeldCommand, ControlError> {
        if self.commands.len() >= MAX_COMMANDS {
            self.expire_commands(now, effects);
        }
        if self.commands.len() >= MAX_COMMANDS {
            let why = format!("{MAX_COMMANDS} requests wait for the call");
            return Err(ControlError::Unavailable(why));
        }
        Ok(self.commands.entry(ticket).or_insert(command))
    }

    pub(super) fn answer(&mut self, ticket: Ticket, outcome: Outcome) -> Option<Effect> {
        let command = self.commands.remove(&ticket);
        forget_room(&mut self.commands);
        Some(command?.asker.answer(outcome))
    }

    pub(super) fn expire_commands(&mut self, now: Instant, effects: &mut Vec<Effect>) {
        let expired = self.commands.iter().filter(|(_, command)| command.deadline <= now);
        for ticket in expired.map(|(ticket, _)| *ticket).collect::<Vec<_>>() {
            effects.extend(self.answer(ticket, Err(ControlError::InTransit)));
        }
    }

    /// All that is held, for a new owner.
    pub(super) fn replay(&mut self) -> Vec<Report> {
        let floor =
            self.datagrams.iter().map(|(at, it)| Report::Floor(*at, it.leg, it.bytes.clone()));
        floor.chain(self.commands.iter_mut().map(|(ticket, it)| it.report(*ticket))).collect()
    }

    /// The answers to its commands, now that the call is gone.
    pub(super) fn fail(&mut self, error: &ControlError) -> impl Iterator<Item = Effect> {
        std::mem::take(&mut self.commands).into_values().map(move |held| {
            held.asker.answer(match (held.command, error) {
                (Command::Delete, ControlError::NoSuchCall) => Ok(Reply::Done),
                (Command::Create(_), ControlError::NoSuchCall) => Err(ControlError::InTransit),
                _ => Err(error.clone()),
            })
        })
    }
}

/// An emptied map keeps a node of up to 1.4 KiB, and most calls wait for nothing.
fn forget_room<K, V>(map: &mut BTreeMap<K, V>) {
    if map.is_empty() {
        *map = BTreeMap::new();
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.set_bytes(0);
    }
}
