//! What Release 13 clients can take. They drop a whole message over one field they do not expect.

use crate::{ANONYMOUS, Body, DenyCause, Message, QueuedRequests, RevokeCause, Taken};

impl Message {
    /// The nearest message that uses only fields 0 to 14, or `None` if there is none.
    pub fn for_release_13(&self) -> Option<Self> {
        let mut message = self.clone();
        match &mut message.body {
            Body::Taken(taken) => {
                let talker = taken.granted_party.take().or_else(|| taken.users.pop());
                **taken = Taken {
                    granted_party: Some(talker.unwrap_or_else(|| ANONYMOUS.to_owned())),
                    may_request: taken.may_request,
                    sequence: taken.sequence,
                    ssrc: taken.ssrc.or(taken.ssrcs.last().copied()),
                    ..Taken::default()
                };
            }
            Body::Revoke { cause, .. } if *cause == RevokeCause::BY_ANOTHER_CLIENT => {
                *cause = RevokeCause::OTHER;
            }
            // Floor Deny is the only message that takes such a client out of its queued state.
            Body::QueuedRequests(QueuedRequests::Notification { .. }) => {
                message.body = Body::Deny { cause: DenyCause::OTHER, phrase: String::new() };
            }
            Body::Request { alias, location, .. } => (*alias, *location) = (None, None),
            Body::Ack { location, .. } => *location = None,
            Body::QueuedRequests(_)
            | Body::ReleaseMultiTalker { .. }
            | Body::RevokeRequest { .. }
            | Body::MediaFlowControl { .. } => return None,
            _ => {}
        }
        if matches!(message.body, Body::Deny { .. } | Body::Revoke { .. }) {
            message.indicator = None;
        }
        Some(message)
    }
}
