//! Signalling's commands for this gateway's calls. It answers a few itself, and holds the rest for
//! the call's owner.

use std::collections::BTreeSet;
use std::time::Duration;

use mcptt_floor::Urgency;
use mcptt_proto::control::{Command, ControlError, Inquiry, NewCall, Reply};
use mcptt_proto::frames::{CallRequest, Request};
use mcptt_proto::{CallId, call_limit};
use tokio::time::Instant;

use super::call::HeldCommand;
use super::calls::Calls;
use super::effect::{Asker, Effect};
use super::shared::Parts;

/// How long a command may take: long enough to ride out the takeover of a frozen node, twice.
pub(crate) const COMMAND_TIME: Duration = Duration::from_secs(4);

/// Takes a request whose sender gives up at the `deadline`.
pub(super) fn take(
    calls: &mut Calls,
    shared: &mut Parts,
    request: Request,
    asker: Asker,
    deadline: Instant,
) {
    let outcome = match request {
        Request::Consult(question) => return shared.effects.push(Effect::Consult(asker, question)),
        Request::ListUrgent(after, limit) => {
            let urgent = calls.iter().filter(|call| call.channel.table.lock().urgent);
            let ids: BTreeSet<_> =
                urgent.map(|call| call.id()).filter(|id| Some(*id) > after.as_ref()).collect();
            Some(Ok(Reply::Calls(ids.into_iter().take(limit).cloned().collect())))
        }
        Request::ForCall(request) => {
            answer_or_hold(calls, shared, request, &asker, deadline).transpose()
        }
    };
    shared.effects.extend(outcome.map(|outcome| asker.answer(outcome)));
}

fn answer_or_hold(
    calls: &mut Calls,
    shared: &mut Parts,
    CallRequest { call: id, command, repeated, create_here }: CallRequest,
    asker: &Asker,
    deadline: Instant,
) -> Result<Option<Reply>, ControlError> {
    match &command {
        Command::Create(new) if create_here && calls.get(&id).is_none() => {
            create(calls, shared, &id, new)?;
        }
        Command::Inquire(Inquiry::Recall(past, ended))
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
        Command::Inquire(Inquiry::Ports(ip, rank)) => {
            return Ok(Some(Reply::Ports(shared.ports.offer(&shared.config, &id, ip, rank)?)));
        }
        Command::Inquire(Inquiry::Reception(wanted)) => {
            return Ok(Some(Reply::Reception(call.reception(&wanted, shared))));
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
    new: &NewCall,
) -> Result<(), ControlError> {
    let limit = call_limit(shared.config.max_calls, &new.settings);
    if calls.len() >= limit {
        return Err(ControlError::Limit(format!("a gateway has at most {limit} calls")));
    }
    if new.settings.urgency == Urgency::Normal && shared.media.is_congested() {
        return Err(ControlError::Congested);
    }
    let best = shared.nodes.ranked(id).first().copied();
    let link = best.ok_or(ControlError::Unavailable("no node is linked".into()))?;
    calls.create(id, new, link, shared);
    Ok(())
}
