//! A call's codec. Nothing is transcoded, so all its legs must agree on one, and on its AMR modes.

use std::rc::Rc;

use mcptt_cluster::control::{Annex, ControlError};
use mcptt_cluster::{CallId, ParticipantId};
use mcptt_ua::sdp::{Codec, Description, Format};
use tokio::task::spawn_local;

use crate::calls::Calls;
use crate::calls::leg::{CallTerms, Record};
use crate::calls::negotiation::choose;
use crate::refusal::Refusal;

/// What the SIP legs have agreed on in `call`, or else in a call that shares its floor; and
/// whether it is the former.
pub(crate) async fn agreed(
    calls: &Calls,
    call: &CallId,
) -> Result<Option<(CallTerms, bool)>, ControlError> {
    let found = calls.commands.control.codec_dialog(call).await?;
    Ok(found.and_then(|(at, annex)| Some((Record::in_annex(&annex)?.terms, at == *call))))
}

/// The format of a call that was started without an offer. The first `answer` settles it.
pub(crate) async fn settle_format(
    calls: &Calls,
    call: &CallId,
    answer: &Description,
    protected: bool,
) -> Result<Format, Refusal> {
    match agreed(calls, call).await? {
        Some((terms, _)) => Ok(terms.format),
        None => choose(answer, &calls.config.codecs, protected),
    }
}

/// What is offered while a call has no codec.
pub(crate) fn all_formats(calls: &Calls) -> Vec<Format> {
    calls.config.codecs.iter().copied().flat_map(Codec::formats).collect()
}

/// A participant takes only the AMR modes of `format`, so the legs here offer no others.
pub(crate) fn narrow_modes(calls: &Rc<Calls>, call: &CallId, format: &Format) {
    let has_narrowed = format.frame_types().is_some() && narrow(calls, call, format.mode_set());
    if has_narrowed && !format.modes.is_empty() {
        share_modes(calls, call);
    }
}

/// Says whether that leaves the call fewer modes. It is never left none.
fn narrow(calls: &Calls, call: &CallId, mode_set: u16) -> bool {
    let legs = calls.legs.borrow();
    let Some(modes) = legs.in_call(call).next().map(|leg| &leg.modes) else { return false };
    let common = modes.get() & mode_set;
    let narrows = common != 0 && modes.replace(common) != common;
    if narrows {
        legs.in_call(call).for_each(|leg| leg.nudge.notify_one());
    }
    narrows
}

/// Narrows the calls that share a floor with `call` to the modes that all their legs here have.
pub(crate) fn share_modes(calls: &Rc<Calls>, call: &CallId) {
    if !has_modes(calls, call) {
        return;
    }
    let (calls, call) = (Rc::clone(calls), call.clone());
    spawn_local(async move {
        let mut merged = calls.commands.control.merged_with(&call).await.unwrap_or_default();
        merged.push(call);
        let modes = |call| calls.legs.borrow().in_call(call).next().map(|it| it.modes.get());
        let common = merged.iter().filter_map(modes).fold(u16::MAX, |all, own| all & own);
        for call in &merged {
            narrow(&calls, call, common);
        }
    });
}

fn has_modes(calls: &Calls, call: &CallId) -> bool {
    let codec = calls.legs.borrow().in_call(call).next().map(|it| it.terms.format.codec);
    matches!(codec, Some(Codec::AmrWb | Codec::Amr))
}

/// Narrows a call for a participant that has joined through another gateway.
pub(crate) fn follow_modes(calls: &Rc<Calls>, call: &CallId, joined: &ParticipantId) {
    if !has_modes(calls, call) {
        return;
    }
    // Dialogs are listed from after an ID. Nothing comes between this one and its own.
    let mut before = joined.to_string();
    before.pop();
    let (calls, call) = (Rc::clone(calls), call.clone());
    spawn_local(async move {
        let page = calls.commands.dialogs(&call, before.parse().ok(), 1).await.unwrap_or_default();
        if let Some(record) = page.first().and_then(|(_, annex)| Record::in_annex(annex)) {
            narrow_modes(&calls, &call, &record.terms.format);
        }
    });
}

/// Whether the calls of two dialogs with one codec could hear each other if they were merged.
pub fn check_merge(own: &Annex, other: &Annex) -> Result<(), String> {
    let Some((own, other)) = Record::in_annex(own).zip(Record::in_annex(other)) else {
        return Ok(());
    };
    let (own, other) = (own.terms, other.terms);
    let numbers = (own.format.payload_type, other.format.payload_type);
    if own.protected != other.protected {
        Err("the voice of only one of the calls is encrypted".into())
    } else if own.protected && numbers.0 != numbers.1 {
        Err(format!(
            "encrypted voice cannot be renumbered, and the calls have payload types {} and {}",
            numbers.0, numbers.1
        ))
    } else if own.format.narrowed(other.format.mode_set()).is_none() {
        Err("the calls have no AMR mode in common".into())
    } else {
        Ok(())
    }
}
