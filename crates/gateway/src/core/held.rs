//! What a call's owner has not yet answered, kept so that its successor can.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;

use bytes::Bytes;
use mcptt_cluster::control::{Command, ControlError, Outcome, Reply};
use mcptt_cluster::link::{Report, Ticket};
use mcptt_floor::LegId;
use tokio::sync::oneshot;
use tokio::time::Instant;

/// The most commands that wait for one call.
const MAX_COMMANDS: usize = 1024;
/// The most bytes of datagrams: for one call, so that it cannot crowd out the others, and for all.
const MAX_CALL_BYTES: usize = 512 << 10;
const MAX_BYTES: usize = 64 << 20;

pub(super) struct Held {
    /// In the order of arrival.
    datagrams: BTreeMap<Ticket, Datagram>,
    bytes: Bill,
    commands: BTreeMap<Ticket, Pending>,
}

/// One call's part of the bytes that all calls hold, which goes when the call does.
struct Bill {
    own: usize,
    all: Rc<Cell<usize>>,
}

impl Bill {
    fn set(&mut self, own: usize) {
        self.all.set(self.all.get() - self.own + own);
        self.own = own;
    }
}

impl Drop for Bill {
    fn drop(&mut self) {
        self.set(0);
    }
}

pub(super) struct Datagram {
    pub(super) leg: LegId,
    pub(super) bytes: Bytes,
    pub(super) arrived: Instant,
    pub(super) asks_for_floor: bool,
}

pub(super) struct Pending {
    pub(super) command: Command,
    /// An owner has been given it.
    pub(super) repeated: bool,
    pub(super) asker: oneshot::Sender<Outcome>,
}

impl Pending {
    pub(super) fn report(&mut self, ticket: Ticket) -> Report {
        Report::Command(ticket, self.command.clone(), std::mem::replace(&mut self.repeated, true))
    }
}

impl Held {
    pub(super) fn new(all: Rc<Cell<usize>>) -> Self {
        Self { datagrams: BTreeMap::new(), bytes: Bill { own: 0, all }, commands: BTreeMap::new() }
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.own >= MAX_CALL_BYTES || self.bytes.all.get() >= MAX_BYTES
    }

    pub(super) fn hold(&mut self, ticket: Ticket, datagram: Datagram) {
        self.bytes.set(self.bytes.own + datagram.bytes.len());
        self.datagrams.insert(ticket, datagram);
    }

    pub(super) fn take(&mut self, ticket: Ticket) -> Option<Datagram> {
        let datagram = self.datagrams.remove(&ticket)?;
        self.bytes.set(self.bytes.own - datagram.bytes.len());
        Some(datagram)
    }

    /// The datagram that has waited longest, and since when.
    pub(super) fn oldest(&self) -> Option<(Ticket, Instant)> {
        self.datagrams.first_key_value().map(|(ticket, datagram)| (*ticket, datagram.arrived))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.datagrams.is_empty() && self.commands.is_empty()
    }

    pub(super) fn keep(
        &mut self,
        ticket: Ticket,
        pending: Pending,
    ) -> Result<&mut Pending, ControlError> {
        if self.commands.len() >= MAX_COMMANDS {
            self.commands.retain(|_, pending| !pending.asker.is_closed());
        }
        if self.commands.len() >= MAX_COMMANDS {
            return Err(ControlError::Unavailable(format!(
                "{MAX_COMMANDS} requests wait for the call"
            )));
        }
        Ok(self.commands.entry(ticket).or_insert(pending))
    }

    pub(super) fn answer(&mut self, ticket: Ticket, outcome: Outcome) {
        self.commands.remove(&ticket).map(|pending| pending.asker.send(outcome));
        if self.commands.is_empty() {
            // An emptied map keeps a node of 1.4 KiB, and most calls wait for nothing.
            self.commands = BTreeMap::new();
        }
    }

    /// All that is held, for a new owner. A command whose sender has given up is not carried out.
    pub(super) fn replay(&mut self) -> Vec<Report> {
        self.commands.retain(|_, pending| !pending.asker.is_closed());
        let floor =
            self.datagrams.iter().map(|(at, it)| Report::Floor(*at, it.leg, it.bytes.clone()));
        floor.chain(self.commands.iter_mut().map(|(ticket, it)| it.report(*ticket))).collect()
    }

    /// The call is gone.
    pub(super) fn fail(self, error: &ControlError) {
        for Pending { command, asker, .. } in self.commands.into_values() {
            let _ = asker.send(match (command, error) {
                (Command::Delete, ControlError::NoSuchCall) => Ok(Reply::Done),
                (Command::Create(_), ControlError::NoSuchCall) => Err(ControlError::InTransit),
                _ => Err(error.clone()),
            });
        }
    }
}
