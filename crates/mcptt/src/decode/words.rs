//! What TS 24.380 calls each message and field, and what its value means.

use mcptt_wire::{DenyCause, Field, Indicator, Kind, Location, RevokeCause, Ssrc};

pub(super) fn kind(subtype: u8) -> Option<Kind> {
    Kind::ALL.iter().copied().find(|kind| *kind as u8 == subtype)
}

/// A message's name, and what it is for.
pub(super) fn message(kind: Kind) -> (&'static str, &'static str) {
    match kind {
        Kind::Request => ("Floor Request", "a participant asks to talk"),
        Kind::Granted => ("Floor Granted", "the receiver may talk"),
        Kind::Taken => ("Floor Taken", "someone else is talking"),
        Kind::Deny => ("Floor Deny", "the request to talk is refused"),
        Kind::Release => ("Floor Release", "a participant stops talking, or leaves the queue"),
        Kind::Idle => ("Floor Idle", "nobody is talking"),
        Kind::Revoke => ("Floor Revoke", "the receiver must stop talking"),
        Kind::RevokeRequest => ("Floor Revoke Request", "a user asks that a talker be stopped"),
        Kind::QueuePositionRequest => {
            ("Floor Queue Position Request", "a participant asks for its place in the queue")
        }
        Kind::QueuePositionInfo => {
            ("Floor Queue Position Info", "the receiver's place in the queue")
        }
        Kind::Ack => ("Floor Ack", "a message has arrived"),
        Kind::MediaFlowControl => {
            ("Unicast Media Flow Control", "a participant stops or resumes the voice sent to it")
        }
        Kind::QueuedRequests => ("Queued Floor Requests", "others' queued requests are cancelled"),
        Kind::ReleaseMultiTalker => {
            ("Floor Release Multi Talker", "one of the talkers has stopped")
        }
    }
}

/// A field's name and value. A cause means different things in different kinds of message.
pub(super) fn field(field: &Field, within: Option<Kind>) -> (&'static str, String) {
    let either = |which: bool, yes: &str, no: &str| if which { yes } else { no }.to_owned();
    match field {
        Field::Priority(level) => ("Floor Priority", level.to_string()),
        Field::Duration(seconds) => ("Duration", format!("{seconds} s")),
        Field::RejectCause(code, phrase) => ("Reject Cause", cause(*code, phrase, within)),
        Field::QueueInfo(position, level) => {
            ("Queue Info", format!("position {position}, priority {level}"))
        }
        Field::GrantedParty(user) => ("Granted Party's Identity", user.clone()),
        Field::MayRequest(may) => ("Permission to Request the Floor", either(*may, "yes", "no")),
        Field::User(user) => ("User ID", user.clone()),
        Field::QueueSize(size) => ("Queue Size", size.to_string()),
        Field::Sequence(number) => ("Message Sequence Number", number.to_string()),
        Field::QueuedUser(user) => ("Queued User ID", user.clone()),
        Field::Source(source) => ("Source", source.to_string()),
        Field::Track(track) => {
            let queues = either(track.can_queue, "can queue", "cannot queue");
            let (role, references) = (&track.participant_type, &track.references);
            let value = format!("{queues}, participant type {role:?}, references {references:?}");
            ("Track Info", value)
        }
        Field::MessageType(subtype) => {
            let name = kind(*subtype).map_or("unknown", |kind| message(kind).0);
            ("Message Type", format!("#{subtype} ({name})"))
        }
        Field::Indicator(bits) => ("Floor Indicator", indicator(*bits)),
        Field::Ssrc(talker) => ("SSRC", ssrc(talker)),
        Field::GrantedUsers(users) => ("List of Granted Users", list(users, String::clone)),
        Field::Ssrcs(talkers) => ("List of SSRCs", list(talkers, ssrc)),
        Field::Alias(alias) => ("Functional Alias", alias.clone()),
        Field::Aliases(aliases) => ("List of Functional Aliases", list(aliases, String::clone)),
        Field::Location(place) => ("Location", location(place)),
        Field::Locations(places) => ("List of Locations", list(places, location)),
        Field::Purpose(code) => {
            let names = ["cancel request", "cancel result", "cancel notification"];
            let name = names.get(usize::from(*code)).unwrap_or(&"unknown");
            ("Queued Floor Requests Purpose", format!("#{code} ({name})"))
        }
        Field::QueuedUsers(users) => ("List of Queued Users", list(users, String::clone)),
        Field::CancelResult(result) => ("Response State", result.to_string()),
        Field::MediaFlow(on) => ("Media Flow Control Indicator", either(*on, "resume", "stop")),
        Field::RevokeUser(user) => ("Floor Revoke Request User ID", user.clone()),
    }
}

pub(super) fn ssrc(Ssrc(value): &Ssrc) -> String {
    format!("{value} ({value:#010x})")
}

fn cause(code: u16, phrase: &str, within: Option<Kind>) -> String {
    let cause = match within {
        Some(Kind::Deny) => DenyCause(code).to_string(),
        Some(Kind::Revoke) => RevokeCause(code).to_string(),
        _ => format!("#{code}"),
    };
    if phrase.is_empty() { cause } else { format!("{cause}, \"{phrase}\"") }
}

fn indicator(bits: Indicator) -> String {
    let names: Vec<_> = bits.iter_names().collect();
    list(&names, |(name, _)| name.to_lowercase().replace('_', " "))
}

fn location(place: &Location) -> String {
    match (place.coordinates(), place.kind()) {
        (Some((north, east)), _) => format!("latitude {north:.5} longitude {east:.5}"),
        (None, 0) => "not provided".into(),
        (None, kind) => format!("type {kind}: {}", hex::encode(place.value())),
    }
}

fn list<T>(items: &[T], each: impl Fn(&T) -> String) -> String {
    match items {
        [] => "none".into(),
        _ => items.iter().map(each).collect::<Vec<_>>().join(", "),
    }
}
