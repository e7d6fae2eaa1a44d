//! What a message's body holds.

use mcptt_documents::{
    FLOOR_REQUEST_TYPE, Identity, Info, RESOURCE_LIST_TYPE, parse_floor_request,
    parse_resource_list,
};
use mcptt_floor::{FloorRequestBody, Urgency};
use mcptt_ua::Message;
use mcptt_ua::sdp::{self, Description};

use crate::refusal::Refusal;

pub(crate) const ACCEPT: &str =
    "application/sdp, multipart/mixed, application/vnd.3gpp.mcptt-info+xml";

/// Parts of other types, such as locations and key material, are skipped.
#[derive(Default)]
pub(crate) struct Contents {
    pub(crate) sdp: Option<Description>,
    pub(crate) info: Info,
    /// It has an mcptt-info part, so its sender can read one.
    pub(crate) mcptt: bool,
    pub(crate) listed: Vec<Identity>,
    pub(crate) talkers: Vec<FloorRequestBody>,
}

impl Contents {
    pub(crate) fn of(message: &Message) -> Result<Self, Refusal> {
        let mut contents = Self::default();
        let is_encoded =
            message.list("Content-Encoding").any(|it| !it.eq_ignore_ascii_case("identity"));
        if is_encoded && !message.body().is_empty() {
            return Err(Refusal::new(415, "the body must not be compressed")
                .with("Accept-Encoding", "identity"));
        }
        let parts = message.parts().map_err(|why| Refusal::new(400, why))?;
        for part in &parts {
            let bad = |error| Refusal::new(400, format_args!("{}: {error}", part.kind));
            let is = |kind: &str| part.kind.eq_ignore_ascii_case(kind);
            if is(sdp::CONTENT_TYPE) {
                contents.sdp =
                    Some(Description::parse(part.content).map_err(|why| Refusal::new(400, why))?);
            } else if is(Info::CONTENT_TYPE) {
                (contents.info, contents.mcptt) = (Info::parse(part.content).map_err(bad)?, true);
            } else if is(RESOURCE_LIST_TYPE) {
                contents.listed = parse_resource_list(part.content).map_err(bad)?;
            } else if is(FLOOR_REQUEST_TYPE) {
                contents.talkers.push(parse_floor_request(part.content).map_err(bad)?);
            } else if parts.len() == 1 {
                let why = format_args!("a body of type {:?} cannot be used", part.kind);
                return Err(Refusal::new(415, why).with("Accept", ACCEPT));
            }
        }
        Ok(contents)
    }

    /// The urgency that it asks a call to go to from `current`. An emergency outranks a peril.
    pub(crate) fn urgency(&self, current: Urgency) -> Option<Urgency> {
        match (self.info.emergency, self.info.imminent_peril, current) {
            (Some(true), ..) => Some(Urgency::Emergency),
            (None, _, Urgency::Emergency) => None,
            (_, Some(true), _) => Some(Urgency::ImminentPeril),
            (Some(false), _, Urgency::Emergency) | (_, Some(false), Urgency::ImminentPeril) => {
                Some(Urgency::Normal)
            }
            _ => None,
        }
    }
}

/// Whether its sender wants its identity hidden (RFC 3325 clause 9.3), if it says.
pub(crate) fn asks_for_privacy(message: &Message) -> Option<bool> {
    let values = message.list("Privacy").flat_map(|value| value.split(';')).map(str::trim);
    values.map(|value| value.eq_ignore_ascii_case("id")).max()
}

/// Gives `message` its SDP, with `info` for a peer that can read it. That tells of a change of
/// urgency `from` one `to` another.
pub(crate) fn attach(
    message: Message,
    sdp: &Description,
    info: Option<Info>,
    (from, to): (Urgency, Urgency),
) -> Message {
    let mark = |level| (from == level || to == level).then_some(to == level);
    let info = info.map(|mut info| {
        (info.emergency, info.imminent_peril) =
            (mark(Urgency::Emergency), mark(Urgency::ImminentPeril));
        (Info::CONTENT_TYPE, info.to_xml())
    });
    // RFC 8101's namespace for push-to-talk, at its two highest levels.
    let priority = match to {
        Urgency::Emergency => Some("mcpttp.15"),
        Urgency::ImminentPeril => Some("mcpttp.14"),
        Urgency::Normal => None,
    };
    let priority = priority.filter(|_| message.is("INVITE"));
    let parts: Vec<_> = [(sdp::CONTENT_TYPE, sdp.to_string())].into_iter().chain(info).collect();
    message.with_each("Resource-Priority", priority).with_parts(&parts)
}
