//! Setting calls up: a caller's INVITE, and the invitations that it leads to.

mod calling;
mod finding;
mod invitation;
mod inviting;
mod late;
mod on_behalf;
mod plan;
mod progress;
mod queue;

mod ringing;

use std::net::IpAddr;

use mcptt_ua::{Flow, Message, parameter};

pub(crate) use self::calling::answer_invite;
pub(crate) use self::inviting::Invitations;
pub(crate) use self::late::invite_late;
pub(crate) use self::on_behalf::invite_members;
pub(crate) use self::queue::Queue;

/// The IP address that a request left its radio's network from, as far as any proxy has said.
pub(crate) fn source(request: &Message, flow: Flow) -> Option<IpAddr> {
    match request.list("Via").skip(1).last() {
        Some(first_hop) => parameter(first_hop, "received")?.trim_matches(['[', ']']).parse().ok(),
        None => Some(flow.peer.ip()),
    }
}
