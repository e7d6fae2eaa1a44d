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
        if let Body::Deny { cause, phrase } = &mut message.body
            && (phrase.len() < 4 || phrase.starts_with(|it| ('f'..='t').contains(&it)))
        {
            *phrase = deny_phrase(*cause).into();
        }
        if matches!(message.body, Body::Deny { .. } | Body::Revoke { .. }) {
            message.indicator = None;
        }
        Some(message)
    }
}

/// MCOP crashes on a Floor Deny whose phrase is under four octets, or starts with `f` to `t`.
fn deny_phrase(cause: DenyCause) -> &'static str {
    match cause.0 {
        1 => "Busy",
        3 => "Nobody else is here",
        4 => "Wait",
        5 => "Receive only",
        7 => "Queue full",
        _ => "Denied",
    }
}
