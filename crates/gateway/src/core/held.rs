//! What a call's owner has not yet answered, kept so that its successor can.

use std::collections::BTreeMap;

use bytes::Bytes;
use mcptt_cluster::control::{Command, ControlError, Outcome, Reply};
use mcptt_cluster::link::{Report, Ticket};
use mcptt_floor::LegId;
use tokio::sync::oneshot;
use tokio::time::Instant;

/// The most commands that wait for one call.
const MAX_COMMANDS: usize = 1024;

#[derive(Default)]
pub(super) struct Held {
    /// In the order of arrival.
    pub(super) datagrams: BTreeMap<Ticket, Datagram>,
    pub(super) bytes: usize,
    commands: BTreeMap<Ticket, Pending>,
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
    }

    /// All that is held, for a new owner. A command whose sender has given up is not carried out.
    pub(super) fn replay(&mut self) -> Vec<Report> {
        self.commands.retain(|_, pending| !pending.asker.is_closed());
        let floor =
            self.datagrams.iter().map(|(at, it)| Report::Floor(*at, it.leg, it.bytes.clone()));
        floor.chain(self.commands.iter_mut().map(|(ticket, it)| it.report(*ticket))).collect()
    }

    /// The call is gone. Returns the bytes of the datagrams that go with it.
    pub(super) fn fail(self, error: &ControlError) -> usize {
        for Pending { command, asker, .. } in self.commands.into_values() {
            let _ = asker.send(match (command, error) {
                (Command::Delete, ControlError::NoSuchCall) => Ok(Reply::Done),
                (Command::Create(_), ControlError::NoSuchCall) => Err(ControlError::InTransit),
                _ => Err(error.clone()),
            });
        }
        self.bytes
    }
}
