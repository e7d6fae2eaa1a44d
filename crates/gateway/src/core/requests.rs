//! Signalling's commands for this gateway's calls. It answers a few itself, and holds the rest for
//! the call's owner.

use std::time::Duration;

use mcptt_floor::{Settings, Urgency};
use mcptt_proto::{CallId, ProcessId, call_limit};
use mcptt_proto::control::{Command, ControlError, Outcome, Reply};
use mcptt_proto::frames::{Relayed, Request, Ticket, ToNode};
use tokio::time::Instant;

use crate::control::congested;
use super::{Answer, Effect, LinkId};
use super::call::HeldCommand;
use super::calls::Calls;
use super::shared::Parts;

/// How long a command may take: long enough to ride out the takeover of a frozen node, twice.
pub(crate) const COMMAND_TIME: Duration = Duration::from_secs(4);

/// Who waits for a command's outcome.
#[derive(Clone)]
pub(crate) enum Asker {
    /// One of this gateway's fronts.
    Local(Ticket),
    /// Another gateway, by way of the node on this link.
    Remote { link: LinkId, gateway: ProcessId, ticket: Ticket },
}

impl Asker {
    pub(super) fn answer(self, outcome: Outcome) -> Effect {
        match self {
            Self::Local(ticket) => Effect::Answer(ticket, Answer::Outcome(outcome)),
            Self::Remote { link, gateway, ticket } => {
                Effect::ToNode(link, ToNode::Relay(gateway, Relayed::Reply(ticket, outcome)))
            }
        }
    }
}

/// Takes a request whose sender gives up at the `deadline`.
pub(super) fn take(
    calls: &mut Calls,
    shared: &mut Parts,
    request: Request,
    asker: Asker,
    deadline: Instant,
) {
    if let Some(outcome) = answer_or_hold(calls, shared, request, &asker, deadline).transpose() {
        shared.effects.push(asker.answer(outcome));
    }
}

fn answer_or_hold(
    calls: &mut Calls,
    shared: &mut Parts,
    Request { call: id, command, repeated, create_here }: Request,
    asker: &Asker,
    deadline: Instant,
) -> Result<Option<Reply>, ControlError> {
    if let Command::Consult(question) = command {
        shared.effects.push(Effect::Consult(asker.clone(), question));
        return Ok(None);
    }
    if let Command::ListUrgent(after, limit) = command {
        let urgent = calls.iter().filter(|call| call.channel().table.lock().urgent);
        let mut ids: Vec<_> =
            urgent.map(|call| call.id()).filter(|id| Some(*id) > after.as_ref()).collect();
        ids.sort();
        return Ok(Some(Reply::Calls(ids.into_iter().take(limit).cloned().collect())));
    }
    // A node would not answer a command that it does not know. With none linked, as just after a
    // takeover, it is not known what they can read.
    let command = match shared.nodes.len() {
        0 if calls.get(&id).is_some() && !matches!(command, Command::Recall(..)) => {
            return Err(ControlError::InTransit);
        }
        _ => command.for_revision(shared.nodes.revision())?,
    };
    match &command {
        Command::Create(settings) if create_here && calls.get(&id).is_none() => {
            create(calls, shared, &id, settings)?;
        }
        Command::Recall(past, ended)
            if calls.get(&id).is_some() || *ended && shared.history.knows(&id) =>
        {
            return Ok(Some(shared.history.recall(&id, *past)));
        }
        _ => {}
    }
    // Until a node has created it, the name may yet turn out to be another gateway's call.
    let call = calls.get(&id).filter(|call| create_here || !call.is_unborn());
    let call = call.ok_or(ControlError::NoSuchCall)?;
    match command {
        Command::OfferPorts(ip, rank) => {
            return Ok(Some(Reply::Ports(shared.ports.offer(&shared.config, &id, ip, rank)?)));
        }
        Command::GetReception(wanted) => {
            return Ok(Some(Reply::Reception(call.legs.reception(&wanted, shared))));
        }
        // After a takeover the SIP front asks this of every call, and must not wake them all at once.
        Command::ListDialogs(..) if calls.is_dormant(call) && !call.may_have_dialogs() => {
            return Ok(Some(Reply::Dialogs(Vec::new())));
        }
        _ => {}
    }
    let held = HeldCommand { command, repeated, asker: asker.clone(), deadline };
    calls.get_mut(&id).expect("it was just found").hold_command(held, shared)?;
    calls.resume(&id, shared);
    Ok(None)
}

fn create(
    calls: &mut Calls,
    shared: &mut Parts,
    id: &CallId,
    settings: &Settings,
) -> Result<(), ControlError> {
    let limit = call_limit(shared.config.max_calls, settings);
    if calls.len() >= limit {
        return Err(ControlError::Limit(format!("a gateway has at most {limit} calls")));
    }
    if settings.urgency == Urgency::Normal && shared.media.is_congested() {
        return Err(congested());
    }
    let best = shared.nodes.ranked(id).first().copied();
    let link = best.ok_or(ControlError::Unavailable("no node is linked".into()))?;
    calls.create(id, settings, link, shared);
    Ok(())
}
