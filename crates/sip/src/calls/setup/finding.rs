//! Finding the call that a caller asks for, or creating it.

use std::rc::Rc;

use mcptt_documents::Group;
use mcptt_floor::{CallKind, GeneralState, Settings};
use mcptt_proto::control::{CallView, Command, ControlError};
use mcptt_ua::sdp::Format;

use crate::calls::{Calls, codecs};
use crate::calls::leg::CallTerms;
use crate::calls::negotiation::Agreement;
use crate::refusal::{Refusal, self};
use super::inviting::Invitations;
use super::plan::Plan;

/// Why an attempt to join failed.
pub(super) enum Failure {
    Final(Refusal),
    Raced(ControlError),
}

impl<T: Into<Refusal>> From<T> for Failure {
    fn from(refusal: T) -> Self {
        Self::Final(refusal.into())
    }
}

/// The call as a caller finds it.
pub(super) struct Found {
    pub(super) view: Box<CallView>,
    pub(super) terms: CallTerms,
    /// The format in the terms is this caller's. Until someone has named a codec, it is only a stand-in.
    pub(super) has_codec: bool,
    /// Held by the caller that starts it.
    pub(super) invitations: Option<Rc<Invitations>>,
}

/// The running call, or else a new one.
pub(super) async fn find(calls: &Rc<Calls>, plan: &Plan) -> Result<Found, Failure> {
    let (call, member) = (&plan.call, plan.group().and_then(|it| it.members.get(&plan.caller.id)));
    let running = match member {
        Some(_) => calls.commands.get(call).await,
        None => Err(ControlError::NoSuchCall),
    };
    let running = match running {
        Ok(view) if view.state == GeneralState::Releasing => {
            return Err(Failure::Raced(ControlError::NoSuchCall));
        }
        Err(ControlError::NoSuchCall) => None,
        running => Some(running?),
    };
    let starts = running.as_ref().is_none_or(|view| view.participants == 0);
    match member {
        Some(member) if starts && plan.settings.kind != CallKind::Chat => {
            member.may_initiate.then_some(()).ok_or(refusal::MAY_NOT_INITIATE)?;
        }
        Some(member) => member.may_join.then_some(()).ok_or(refusal::MAY_NOT_JOIN)?,
        None => {}
    }
    let usual = match running {
        Some(_) => codecs::usual(calls, call).await.map_err(|error| match error {
            ControlError::NoSuchCall => Failure::Raced(error),
            error => error.into(),
        })?,
        None => None,
    };
    let has_codec = usual.is_some() || plan.offer.is_some();
    let protected = running.as_ref().map_or(&plan.settings, |view| &view.settings).protected_media;
    let format = match (&usual, &plan.offer) {
        (_, Some(offer)) => codecs::format_for(calls, call, offer, usual.as_ref(), protected)?,
        (Some(usual), None) => usual.format.clone(),
        (None, None) => codecs::all_formats(calls).swap_remove(0),
    };
    let (view, new) = match running {
        Some(view) => (view, false),
        None => {
            if let Some(offer) = &plan.offer {
                Agreement::new(offer, &format, protected)?;
            }
            match calls.commands.call(call, Command::Create(plan.settings.clone().into())).await {
                Err(error @ ControlError::Conflict(_)) => return Err(Failure::Raced(error)),
                created => created?,
            }
        }
    };
    let invitations = starts.then(|| Invitations::reserve(calls, call, new)).flatten();
    let terms = match usual.and_then(|usual| usual.terms) {
        Some(shared) => CallTerms { format, ..shared },
        None => first_terms(calls, plan.group(), &plan.settings, &view, format),
    };
    Ok(Found { view, terms, has_codec, invitations })
}

/// The terms of a call's first SIP leg. If SIP had created the call, it would have these `planned` settings.
pub(super) fn first_terms(
    calls: &Calls,
    group: Option<&Group>,
    planned: &Settings,
    view: &CallView,
    format: Format,
) -> CallTerms {
    // A call with other settings was created through the API, and is ended through it too.
    let mut planned = planned.clone();
    planned.urgency = view.settings.urgency;
    let ours = planned == view.settings;
    // Until an answer starts the clock, the end is the latest that it could be.
    let ringing = calls.config.ring_time * u32::from(planned.kind != CallKind::Chat);
    let longest = group.and_then(|group| group.max_duration).filter(|_| ours);
    CallTerms {
        group: group.map(|group| group.id.clone()),
        format,
        protected: view.settings.protected_media,
        quorum: if ours { 1 + usize::from(planned.kind != CallKind::Chat) } else { 0 },
        broadcast: ours && planned.broadcast,
        ends_at: longest.map(|longest| CallTerms::end_after(longest + ringing)),
    }
}
