//! Finding the call that a caller asks for, or creating it.

use std::rc::Rc;

use mcptt_floor::GeneralState;
use mcptt_proto::control::{CallView, ControlError};

use super::inviting::Invitations;
use super::plan::Plan;
use crate::calls::leg::CallTerms;
use crate::calls::negotiation::Agreement;
use crate::calls::{Calls, codecs};
use crate::refusal::Refusal;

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
    let (service, call) = (&calls.service, &plan.call);
    let running = if plan.group().is_some() { service.find_call(call).await? } else { None };
    if running.as_ref().is_some_and(|view| view.state == GeneralState::Releasing) {
        return Err(Failure::Raced(ControlError::NoSuchCall));
    }
    let starts = plan.rights.check_entry(running.as_deref())?;
    let usual = match &running {
        Some(view) => codecs::usual(calls, call, view).await,
        None => None,
    };
    let has_codec = usual.is_some() || plan.offer.is_some();
    let protected = running.as_ref().map_or(&plan.settings, |view| &view.settings).protected_media;
    let format = match (&usual, &plan.offer) {
        (_, Some(offer)) => codecs::format_for(calls, offer, usual.as_ref(), protected)?,
        (Some(usual), None) => usual.format.clone(),
        (None, None) => codecs::all_formats(calls).swap_remove(0),
    };
    let (view, new) = match running {
        Some(view) => (view, false),
        None => {
            if let Some(offer) = &plan.offer {
                Agreement::new(offer, &format, protected)?;
            }
            match service.start_call(call, &plan.rights, plan.settings.clone()).await {
                Err(error @ ControlError::Conflict(_)) => return Err(Failure::Raced(error)),
                created => created?,
            }
        }
    };
    let invitations = starts.then(|| Invitations::reserve(calls, call, new)).flatten();
    let terms = CallTerms::new(plan.group(), &view, format);
    Ok(Found { view, terms, has_codec, invitations })
}
