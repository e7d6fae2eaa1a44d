//! Call time, and the table of deadlines.

use std::ops::Add;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Milliseconds since the call began. Unlike an `Instant`, it means the same on another host.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(pub u64);

impl Time {
    /// How long after `earlier` this is; zero if it is not after.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }

    /// The time that was `age` before this one.
    pub fn before(self, age: Duration) -> Self {
        Self(self.0.saturating_sub(millis(age)))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(millis(duration)))
    }
}

fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}

/// Tells apart the timers of talkers who hold the floor together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct GrantId(pub(crate) u32);

/// G's timers (clause 11).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Timer {
    /// End of RTP media. For an overriding talker it is T11.
    T1(GrantId),
    /// Stop talking. For an overriding talker it is T12.
    T2(GrantId),
    /// Stop talking grace.
    T3(GrantId),
    /// Inactivity.
    T4,
    /// Floor Idle repetition.
    T7,
    /// Floor Granted repetition.
    T20(GrantId),
    /// Ends a call whose second release step never comes.
    Release,
}

/// The timers that are running.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Deadlines(Vec<(Timer, Time)>);

impl Deadlines {
    pub(crate) fn set(&mut self, timer: Timer, deadline: Time) {
        self.stop(timer);
        self.0.push((timer, deadline));
    }

    pub(crate) fn get(&self, timer: Timer) -> Option<Time> {
        self.0.iter().find(|(running, _)| *running == timer).map(|(_, deadline)| *deadline)
    }

    pub(crate) fn stop(&mut self, timer: Timer) {
        self.0.retain(|(running, _)| *running != timer);
    }

    pub(crate) fn stop_all_of(&mut self, grant: GrantId) {
        for timer in [Timer::T1, Timer::T2, Timer::T3, Timer::T20] {
            self.stop(timer(grant));
        }
    }

    pub(crate) fn next(&self) -> Option<(Timer, Time)> {
        self.0.iter().copied().min_by_key(|(_, deadline)| *deadline)
    }

    /// Stops and returns the timer that expired first.
    pub(crate) fn pop_expired(&mut self, now: Time) -> Option<Timer> {
        let (timer, _) = self.next().filter(|(_, deadline)| *deadline <= now)?;
        self.stop(timer);
        Some(timer)
    }
}
