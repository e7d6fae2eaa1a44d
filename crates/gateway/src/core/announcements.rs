//! A large call's announcements that wait their turn to be sent.
//!
//! Telling 10,000 radios takes longer than a button takes to bounce. So each radio is told how the
//! floor stands when its turn comes, and not how it stood meanwhile.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use mcptt_floor::LegId;
use mcptt_wire::{Indicator, Kind};
use rustc_hash::FxHashMap;

/// The most that wait for one leg: twice what dual floor says at once. The oldest makes room.
const MAX_PER_LEG: usize = 6;

/// How much of the floor's state an announcement gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scope {
    /// All of it, so earlier ones are out of date.
    Whole,
    /// One of several talkers has stopped.
    Change,
    /// One of the two floors of dual floor. It is understood only with those around it.
    Dual,
}

impl Scope {
    /// The scope of a datagram that is an announcement.
    pub(super) fn of(datagram: &[u8]) -> Option<Self> {
        let message = mcptt_wire::decode(datagram).next()?.ok()?.message;
        let scope = match message.body.kind() {
            // With Track Info, it answers one user behind a merged group.
            _ if message.track.is_some() => return None,
            Kind::Idle | Kind::Taken => Self::Whole,
            Kind::ReleaseMultiTalker => Self::Change,
            _ => return None,
        };
        Some(if message.indicates(Indicator::DUAL_FLOOR) { Self::Dual } else { scope })
    }
}

pub(super) struct Announcements<T> {
    /// Whose turn is next. A leg keeps its place when it gets newer announcements.
    turns: VecDeque<LegId>,
    waiting: FxHashMap<LegId, Vec<(Scope, T)>>,
}

impl<T> Default for Announcements<T> {
    fn default() -> Self {
        Self { turns: VecDeque::new(), waiting: FxHashMap::default() }
    }
}

impl<T> Announcements<T> {
    pub(super) fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }

    /// Adds an announcement, and says how many that has made needless.
    pub(super) fn push(&mut self, leg: LegId, scope: Scope, announcement: T) -> usize {
        let waiting = match self.waiting.entry(leg) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                self.turns.push_back(leg);
                entry.insert(Vec::with_capacity(1))
            }
        };
        let before = waiting.len();
        if scope == Scope::Whole {
            while waiting.pop_if(|(earlier, _)| *earlier != Scope::Dual).is_some() {}
        }
        if waiting.len() == MAX_PER_LEG {
            waiting.remove(0);
        }
        waiting.push((scope, announcement));
        before + 1 - waiting.len()
    }

    /// Takes a leg's announcements out of turn, for a message that must not overtake them.
    pub(super) fn take(&mut self, leg: LegId) -> impl Iterator<Item = T> + use<T> {
        let waiting = self.waiting.get_mut(&leg).map(std::mem::take);
        waiting.into_iter().flatten().map(|(_, announcement)| announcement)
    }

    /// Takes the announcements of the next few `legs`.
    pub(super) fn take_turn(&mut self, legs: usize) -> Vec<T> {
        let turns = self.turns.drain(..legs.min(self.turns.len()));
        let taken = turns.filter_map(|leg| self.waiting.remove(&leg)).flatten();
        taken.map(|(_, announcement)| announcement).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Scope::*;
    use super::*;

    /// Which of one leg's announcements are sent.
    fn sent(scopes: &[Scope]) -> Vec<usize> {
        let mut waiting = Announcements::default();
        let needless: usize = (0..).zip(scopes).map(|(n, it)| waiting.push(LegId(1), *it, n)).sum();
        let sent = waiting.take_turn(1);
        assert_eq!(sent.len() + needless, scopes.len());
        sent
    }

    #[test]
    fn only_what_a_later_announcement_says_again_is_left_out() {
        assert_eq!(sent(&[Whole, Whole, Change, Whole]), [3]);
        assert_eq!(sent(&[Whole, Change, Change]), [0, 1, 2]);
        assert_eq!(sent(&[Whole, Dual, Whole, Whole]), [0, 1, 3]);
        assert_eq!(sent(&[Dual; 100]), [94, 95, 96, 97, 98, 99]);
    }

    #[test]
    fn a_leg_keeps_its_turn() {
        let mut waiting = Announcements::default();
        for (leg, text) in [(1, "old"), (2, "other"), (1, "new"), (3, "early")] {
            waiting.push(LegId(leg), Whole, text);
        }
        assert!(waiting.take(LegId(3)).eq(["early"]));
        assert_eq!([waiting.take_turn(1), waiting.take_turn(9)], [["new"], ["other"]]);
        assert!(waiting.is_empty());
    }
}
