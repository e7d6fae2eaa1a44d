//! Floor messages, as tests write and read them.

use mcptt_wire::{Body, Indicator, Message, QueuedRequests};

/// A plain Floor Request.
pub fn request(priority: Option<u8>) -> Message {
    Body::Request { priority, user: None, alias: None, location: None }.into()
}

/// A message in short. `+G` is the dual floor bit; `@7` is the last Track Info reference.
pub fn describe(message: &Message) -> String {
    let mut text = match &message.body {
        Body::Granted { duration, priority, .. } => format!("granted {duration}s p{priority}"),
        Body::Taken(taken) if !taken.users.is_empty() => format!("taken {}", taken.users.join(",")),
        Body::Taken(taken) => format!("taken {}", taken.granted_party.as_deref().unwrap_or("?")),
        Body::Deny { cause, .. } => format!("deny {}", cause.0),
        Body::Revoke { cause, .. } => format!("revoke {}", cause.0),
        Body::QueuePositionInfo { position, priority } => {
            format!("queued {} p{priority}", position.0)
        }
        Body::Ack { source, message_type, .. } => format!("ack {message_type} from {}", source.0),
        Body::ReleaseMultiTalker { user, .. } => format!("stopped {user}"),
        Body::QueuedRequests(QueuedRequests::Notification { by }) => format!("cancelled by {by:?}"),
        Body::QueuedRequests(QueuedRequests::Result { result, remaining }) => {
            format!("result {} {remaining:?}", result.0)
        }
        other => other.kind().name().to_owned(),
    };
    if message.indicates(Indicator::DUAL_FLOOR) {
        text += " +G";
    }
    if let Some(reference) = message.track.as_ref().and_then(|track| track.references.last()) {
        text += &format!(" @{reference}");
    }
    text
}

/// The Message Sequence Number of an announcement.
pub fn sequence(message: &Message) -> Option<u16> {
    match &message.body {
        Body::Idle { sequence } => Some(*sequence),
        Body::Taken(taken) => Some(taken.sequence),
        _ => None,
    }
}

/// An `mcptt-floor-request+xml` body for a user who talks behind Track Info `reference`.
pub fn floor_request_xml(user: &str, priority: u8, reference: u32) -> String {
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<f:mcptt-floor-request xmlns:f="urn:3gpp:ns:mcpttFloorRequest:1.0">
  <f:floor-type>general</f:floor-type>
  <f:ssrc>{reference}</f:ssrc>
  <f:floor-priority> {priority} </f:floor-priority>
  <f:user-id>{user}</f:user-id>
  <f:track-info>
    <f:queueing-capability>1</f:queueing-capability>
    <f:participant-type>unknown</f:participant-type>
    <f:floor-participant-reference>{reference}</f:floor-participant-reference>
  </f:track-info>
  <f:floor-indicator>32768</f:floor-indicator>
  <f:anyExt><vendor><note/></vendor></f:anyExt>
</f:mcptt-floor-request>"#
    )
}
