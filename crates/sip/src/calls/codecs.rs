//! Which codec each leg gets. One that has its call's usual codec gets that, so that little needs
//! converting. One that lacks it gets the best that it has.

use std::net::SocketAddr;

use mcptt_floor::Urgency;
use mcptt_proto::CallId;
use mcptt_proto::control::{AmrModes, CallView, CallVoice};
use mcptt_ua::sdp::{Audio, Description, KeyFormat};
use mcptt_voice::{Codec, Format};

use crate::calls::Calls;
use crate::calls::negotiation::{Agreement, choose};
use crate::refusal::Refusal;

/// The payload types that keys are offered as, each with its clock rate.
const KEY_FORMATS: [(u8, u32); 2] = [(101, 8000), (102, 16_000)];
/// For whatever would otherwise be offered with the usual format's payload type.
const SPARE_PAYLOAD_TYPE: u8 = 96;

/// The format that a call's first SIP leg has.
#[derive(Clone)]
pub(crate) struct Usual {
    pub(crate) format: Format,
    /// That leg is in this call, and not in another that shares the floor.
    pub(crate) is_own: bool,
    pub(crate) modes: AmrModes,
}

/// The usual format of `call`, or else of a call that shares its floor.
pub(crate) async fn usual(calls: &Calls, call: &CallId, view: &CallView) -> Option<Usual> {
    let control = &calls.service.control;
    let CallVoice { usual, any, modes } = control.shared_voice(call, view).await;
    // A browser's codec is followed only of need. Otherwise a dispatcher who listens first would
    // make the whole call narrowband. A call for help has room kept for it.
    let must_follow =
        !control.has_room_to_convert() && (!control.converts() || view.urgency == Urgency::Normal);
    let any =
        || all_formats(calls).into_iter().find(|it| must_follow && Some(it.encoding()) == any);
    Some(Usual { format: usual.or_else(any)?, is_own: view.voice.usual.is_some(), modes })
}

/// The format for a peer that has sent this offer or answer.
pub(crate) fn format_for(
    calls: &Calls,
    peer: &Description,
    usual: Option<&Usual>,
    protected: bool,
) -> Result<Format, Refusal> {
    let Some(Usual { format: usual, is_own, modes }) = usual else {
        return choose(peer, &calls.config.codecs, protected);
    };
    let refusal = match Agreement::new(peer, usual, protected) {
        Ok(_) => return Ok(usual.clone()),
        Err(refusal) => refusal,
    };
    let other = other_formats(calls, usual).find_map(|format| {
        let format = format.narrowed(modes.of(format.codec))?;
        Agreement::new(peer, &format, protected).is_ok().then_some(format)
    });
    let Some(other) = other else { return Err(refusal) };
    let control = &calls.service.control;
    let refuse =
        |status, why| Err(Refusal::new(status, format_args!("{}, and {why}", refusal.why)));
    if protected {
        refuse(488, "encrypted voice cannot be converted")
    } else if !control.converts() {
        refuse(488, "conversion is turned off")
    } else if !is_own && !control.has_room_to_convert() {
        // Within one call, the call's gateway says this when the leg joins.
        refuse(503, "the gateway converts all the calls that it may")
    } else {
        Ok(other)
    }
}

/// The format of a leg that we have made the offer to, once its `answer` has come.
pub(crate) async fn answered_format(
    calls: &Calls,
    call: &CallId,
    answer: &Description,
    protected: bool,
) -> Result<Format, Refusal> {
    let view = calls.service.control.get(call).await?;
    format_for(calls, answer, usual(calls, call, &view).await.as_ref(), protected)
}

/// The voice that we offer at `address`: the `usual` format if there is one, and then all that could
/// be converted to it. Keys are offered to a peer that may be a phone.
pub(crate) fn audio_to_offer(
    calls: &Calls,
    address: SocketAddr,
    usual: Option<&Format>,
    protected: bool,
    is_mcptt: bool,
) -> Audio {
    let formats = match usual {
        Some(usual) if protected || !calls.service.control.has_room_to_convert() => {
            vec![usual.clone()]
        }
        Some(usual) => {
            let renumber =
                |it: Format| Format { payload_type: apart_from(usual, it.payload_type), ..it };
            [usual.clone()].into_iter().chain(other_formats(calls, usual).map(renumber)).collect()
        }
        None => all_formats(calls),
    };
    let keys = if protected || is_mcptt { Vec::new() } else { keys_beside(&formats) };
    Audio { secure: protected, keys, ..Audio::new(address, formats) }
}

/// A way to carry keys for each clock rate among `formats`, of which the first is the usual one.
fn keys_beside(formats: &[Format]) -> Vec<KeyFormat> {
    let is_needed = |rate| formats.iter().any(|format| format.codec.clock_rate() == rate);
    let needed = KEY_FORMATS.into_iter().filter(|(_, clock_rate)| is_needed(*clock_rate));
    let format = |(number, clock_rate)| KeyFormat {
        payload_type: apart_from(&formats[0], number),
        clock_rate,
    };
    needed.map(format).collect()
}

fn apart_from(usual: &Format, payload_type: u8) -> u8 {
    if payload_type == usual.payload_type { SPARE_PAYLOAD_TYPE } else { payload_type }
}

/// Every format that a call may use, the preferred first.
pub(crate) fn all_formats(calls: &Calls) -> Vec<Format> {
    calls.config.codecs.iter().copied().flat_map(Codec::formats).collect()
}

/// All but `usual`. Its other packing comes first and has its modes, since that needs no decoding.
fn other_formats(calls: &Calls, usual: &Format) -> impl Iterator<Item = Format> {
    let mut others = all_formats(calls);
    others.retain(|format| format.encoding() != usual.encoding());
    others.sort_by_key(|format| format.codec != usual.codec);
    others.into_iter().map(|format| match format.codec == usual.codec {
        true => Format { modes: usual.modes.clone(), ..format },
        false => format,
    })
}
