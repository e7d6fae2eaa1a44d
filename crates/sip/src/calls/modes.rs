//! AMR modes. Voice passes unconverted between legs of one codec, so they must agree on its modes.

use std::cell::Cell;
use std::rc::Rc;

use mcptt_proto::{CallId, ParticipantId};
use mcptt_ua::sdp::{Codec, Format};
use tokio::task::spawn_local;

use crate::calls::Calls;
use crate::calls::leg::Record;

/// For each codec, a bit for each mode that no participant has ruled out. A call's legs share it.
pub(crate) struct Modes {
    wideband: Cell<u16>,
    narrowband: Cell<u16>,
}

impl Default for Modes {
    fn default() -> Self {
        Self { wideband: u16::MAX.into(), narrowband: u16::MAX.into() }
    }
}

impl Modes {
    fn cell(&self, codec: Codec) -> Option<&Cell<u16>> {
        match codec {
            Codec::AmrWb => Some(&self.wideband),
            Codec::Amr => Some(&self.narrowband),
            Codec::Pcmu | Codec::Pcma => None,
        }
    }

    pub(crate) fn of(&self, codec: Codec) -> u16 {
        self.cell(codec).map_or(u16::MAX, Cell::get)
    }
}

/// The modes of `codec` that are left to the legs of `call` on this gateway.
pub(crate) fn left(calls: &Calls, call: &CallId, codec: Codec) -> u16 {
    calls.legs.borrow().in_call(call).next().map_or(u16::MAX, |leg| leg.modes.of(codec))
}

/// A participant takes only the modes of `format`, so the legs here offer no others.
pub(crate) fn narrow_to(calls: &Rc<Calls>, call: &CallId, format: &Format) {
    let has_narrowed =
        format.frame_types().is_some() && narrow(calls, call, format.codec, format.mode_set());
    if has_narrowed && !format.modes.is_empty() {
        share(calls, call);
    }
}

/// Says whether that leaves the call fewer modes. It is never left none.
fn narrow(calls: &Calls, call: &CallId, codec: Codec, mode_set: u16) -> bool {
    let legs = calls.legs.borrow();
    let Some(modes) = legs.in_call(call).next().and_then(|leg| leg.modes.cell(codec)) else {
        return false;
    };
    let common = modes.get() & mode_set;
    let narrows = common != 0 && modes.replace(common) != common;
    if narrows {
        legs.in_call(call).for_each(|leg| leg.nudge.notify_one());
    }
    narrows
}

/// Narrows the calls that share a floor with `call` to the modes that all their legs here have.
pub(crate) fn share(calls: &Rc<Calls>, call: &CallId) {
    if !has_amr(calls, call) {
        return;
    }
    let (calls, call) = (Rc::clone(calls), call.clone());
    spawn_local(async move {
        let mut merged = calls.commands.control.merged_with(&call).await.unwrap_or_default();
        merged.push(call);
        for codec in [Codec::AmrWb, Codec::Amr] {
            let common = merged.iter().fold(u16::MAX, |all, call| all & left(&calls, call, codec));
            for call in &merged {
                narrow(&calls, call, codec, common);
            }
        }
    });
}

fn has_amr(calls: &Calls, call: &CallId) -> bool {
    let is_amr = |codec| matches!(codec, Codec::AmrWb | Codec::Amr);
    calls.legs.borrow().in_call(call).any(|leg| is_amr(leg.terms.format.codec))
}

/// Narrows a call for a participant that has joined through another gateway.
pub(crate) fn follow(calls: &Rc<Calls>, call: &CallId, joined: &ParticipantId) {
    if !has_amr(calls, call) {
        return;
    }
    // Dialogs are listed from after an ID. Nothing comes between this one and its own.
    let mut before = joined.to_string();
    before.pop();
    let (calls, call) = (Rc::clone(calls), call.clone());
    spawn_local(async move {
        let page = calls.commands.dialogs(&call, before.parse().ok(), 1).await.unwrap_or_default();
        if let Some(record) = page.first().and_then(|(_, negotiated)| Record::in_annex(negotiated)) {
            narrow_to(&calls, &call, &record.terms.format);
        }
    });
}
