//! The settings of a group's calls. Their ranges are those of the HTTP API.

use std::time::Duration;

use mcptt_floor::{CallKind, Mode, OnInactivity, Settings, Setup};

use crate::Error;
use crate::xml::{Element, OURS};

/// So that all their SSRCs fit in one field of Floor Taken.
pub const MAX_TALKERS: u8 = 32;
/// Positions 254 and 255 mean "not queued" and "unknown".
pub const MAX_QUEUE_DEPTH: u8 = 253;
/// Shorter timers would have a call do nothing but repeat itself.
pub const MIN_TIMER: Duration = Duration::from_millis(10);
/// Floor Granted holds T2 as 16 bits of seconds.
pub const MAX_TIMER: Duration = Duration::from_secs(65_535);

/// The elements of our namespace, for what TS 24.481 leaves to other documents.
pub(super) const EXTENSIONS: [&str; 6] =
    ["dual-floor", "max-talkers", "queue-depth", "preemptive-priority", "talk-time-limit", "setup"];
pub(super) const MODES: [(&str, Mode); 3] = [
    ("mcptt-on-network-audio-cut-in", Mode::AudioCutIn),
    ("multi-talker-control", Mode::MultiTalker),
    ("dual-floor", Mode::Dual),
];

pub(super) fn read(service: Element<'_>) -> Result<Settings, Error> {
    let is_misspelt = |it: &Element<'_>| it.is_ours() && !EXTENSIONS.contains(&it.name());
    if let Some(unknown) = service.children().find(is_misspelt) {
        return Err(unknown.error(format_args!("{OURS} has only {}", EXTENSIONS.join(", "))));
    }
    let mut settings = Settings::default();
    (settings.kind, settings.on_inactivity) = match service.has("on-network-invite-members")? {
        true => (CallKind::Prearranged, OnInactivity::Release),
        false => (CallKind::Chat, OnInactivity::Notify),
    };
    settings.temporary = service.has("on-network-temporary")?;
    settings.mode = mode(service)?;
    let setups = [("confirmed", Setup::Confirmed), ("unconfirmed", Setup::Unconfirmed)];
    // A chat group invites nobody, so its first talker would wait for ever.
    let usual = if settings.kind == CallKind::Chat { Setup::Unconfirmed } else { Setup::Confirmed };
    settings.setup = service.get("setup", |it| it.choice(setups))?.unwrap_or(usual);
    for (name, range, value) in [
        ("max-talkers", 1..=MAX_TALKERS, &mut settings.max_talkers),
        ("queue-depth", 0..=MAX_QUEUE_DEPTH, &mut settings.queue_depth),
        ("preemptive-priority", 0..=u8::MAX, &mut settings.preemptive_priority),
    ] {
        *value = service.get(name, |it| it.number(range))?.unwrap_or(*value);
    }
    for (name, may_be_off, value) in [
        ("on-network-hang-timer", true, &mut settings.timers.t4),
        ("talk-time-limit", false, &mut settings.timers.t2),
    ] {
        *value = service.get(name, |it| timer(it, may_be_off))?.unwrap_or(*value);
    }
    Ok(settings)
}

fn mode(service: Element<'_>) -> Result<Mode, Error> {
    let mut chosen = None;
    for (name, mode) in MODES {
        if let Some(element) = service.child(name)?
            && element.flag()?
            && let Some((other, _)) = chosen.replace((name, mode))
        {
            return Err(element.error(format_args!("cannot be used with {other}")));
        }
    }
    Ok(chosen.map_or(Mode::Single, |(_, mode)| mode))
}

fn timer(element: Element<'_>, may_be_off: bool) -> Result<Duration, Error> {
    match element.duration()?.min(MAX_TIMER) {
        time if time >= MIN_TIMER || may_be_off && time.is_zero() => Ok(time),
        _ => Err(element.error(format_args!("must be at least {} ms", MIN_TIMER.as_millis()))),
    }
}
