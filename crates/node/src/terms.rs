//! What holds for a whole call beside its floor: when it ends, whose emergency it is, and its AMR modes.

use std::time::Duration;

use mcptt_floor::{Time, Urgency};
use mcptt_proto::control::{AmrModes, Lifetime, NewCall};
use serde::{Deserialize, Serialize};

/// How long a call waits for its first participant, whose gateway may have died.
const START_TIME: Duration = Duration::from_secs(10);
const MAX_DECLARERS: usize = 64;
/// Stands for a declarer who is no user, and for those past the limit.
const NOBODY: &str = "";

/// Part of the stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Terms {
    /// A snapshot of format 1 has none, until a front supplies it.
    pub(crate) lifetime: Option<Lifetime>,
    stage: Stage,
    declarers: Vec<String>,
    pub(crate) modes: AmrModes,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
enum Stage {
    #[default]
    Empty,
    Ringing,
    RunningSince(Time),
    Over,
}

impl Terms {
    pub(crate) fn new(NewCall { settings, lifetime, starter }: &NewCall) -> Self {
        let mut terms = Self { lifetime: Some(*lifetime), ..Self::default() };
        terms.declare(Urgency::Normal, settings.urgency, starter.as_deref());
        terms
    }

    /// The call has this many `participants` now.
    pub(crate) fn count(&mut self, now: Time, participants: usize) {
        match self.lifetime.filter(|_| participants > 0) {
            Some(lifetime) if participants >= usize::from(lifetime.quorum) => {
                self.stop_waiting(now)
            }
            Some(_) if self.stage == Stage::Empty => self.stage = Stage::Ringing,
            _ => {}
        }
    }

    /// Nobody else is on the way.
    pub(crate) fn stop_waiting(&mut self, now: Time) {
        if matches!(self.stage, Stage::Empty | Stage::Ringing) {
            self.stage = Stage::RunningSince(now);
        }
    }

    /// A broadcast's talker is done.
    pub(crate) fn finish(&mut self) {
        self.stage = Stage::Over;
    }

    /// From when it needs its quorum, and when it has lasted as long as it may.
    fn limits(&self) -> Option<(Time, Option<Time>)> {
        let lifetime = self.lifetime.filter(|it| it.quorum > 0)?;
        let since = match self.stage {
            Stage::Empty => Time::default() + START_TIME,
            Stage::Ringing => Time::default() + lifetime.ring_time,
            Stage::RunningSince(since) => since,
            Stage::Over => return Some((Time::default(), Some(Time::default()))),
        };
        Some((since, lifetime.max_duration.map(|longest| since + longest)))
    }

    /// A call for help goes on though nobody has answered, or the others have left.
    pub(crate) fn is_over(&self, now: Time, participants: usize, is_for_help: bool) -> bool {
        let Some(((since, end), lifetime)) = self.limits().zip(self.lifetime) else { return false };
        let is_short = participants < usize::from(lifetime.quorum) && !is_for_help;
        participants == 0 && (self.stage != Stage::Empty || since <= now)
            || is_short && since <= now
            || end.is_some_and(|end| end <= now)
    }

    /// When [`is_over`](Self::is_over) may next change by itself.
    pub(crate) fn deadline(&self, now: Time) -> Option<Time> {
        self.limits().and_then(|(since, end)| if now < since { Some(since) } else { end })
    }

    /// Notes who has declared that a call of the urgency `before` is to have `urgency`.
    pub(crate) fn declare(&mut self, before: Urgency, urgency: Urgency, by: Option<&str>) {
        if before != urgency {
            self.declarers.clear();
        }
        let by = by.filter(|_| self.declarers.len() < MAX_DECLARERS).unwrap_or(NOBODY);
        if urgency != Urgency::Normal && self.declarers.iter().all(|it| it != by) {
            self.declarers.push(by.into());
        }
    }

    /// Says whether `user` was the last who had declared the urgency.
    pub(crate) fn withdraw(&mut self, user: &str) -> bool {
        self.declarers.extract_if(.., |it| it == user).count() > 0 && self.declarers.is_empty()
    }

    pub(crate) fn forget_declarers(&mut self) {
        self.declarers.clear();
    }

    pub(crate) fn declarers(&self) -> Vec<String> {
        self.declarers.iter().filter(|it| *it != NOBODY).cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn prearranged() -> Terms {
        let (ring_time, longest) = (Duration::from_secs(30), Duration::from_secs(60));
        let lifetime = Lifetime { quorum: 2, ring_time, max_duration: Some(longest) };
        Terms::new(&NewCall { lifetime, ..NewCall::default() })
    }

    #[test]
    fn a_call_waits_for_its_starter_and_then_for_an_answer() {
        let mut terms = prearranged();
        assert_eq!([9_999, 10_000].map(|at| terms.is_over(Time(at), 0, true)), [false, true]);
        terms.count(Time(1), 1);
        assert_eq!(terms.deadline(Time(1)), Some(Time(30_000)));
        assert_eq!([29_999, 30_000].map(|at| terms.is_over(Time(at), 1, false)), [false, true]);
        assert!(terms.is_over(Time(2), 0, false));
        assert!(!terms.is_over(Time(30_000), 1, true));
    }

    #[test]
    fn its_longest_duration_counts_from_the_answer() {
        let mut terms = prearranged();
        terms.count(Time(5_000), 2);
        terms.count(Time(6_000), 3);
        assert_eq!([64_999, 65_000].map(|at| terms.is_over(Time(at), 2, false)), [false, true]);
        assert!(terms.is_over(Time(7_000), 1, false));
        assert!(!Terms::new(&NewCall::default()).is_over(Time(u64::MAX), 0, false));
    }

    #[test]
    fn an_emergency_ends_with_the_last_who_declared_it() {
        let mut terms = prearranged();
        terms.declare(Urgency::Normal, Urgency::Emergency, Some("a"));
        terms.declare(Urgency::Emergency, Urgency::Emergency, Some("b"));
        assert_eq!(["c", "a", "a", "b"].map(|it| terms.withdraw(it)), [false, false, false, true]);
        terms.declare(Urgency::Normal, Urgency::Emergency, None);
        terms.declare(Urgency::Emergency, Urgency::Emergency, Some("a"));
        assert!(!terms.withdraw("a"));
    }
}
