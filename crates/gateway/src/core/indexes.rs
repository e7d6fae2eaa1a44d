//! Outgoing SRTCP indexes. None may repeat or go back under one key, whichever legs, calls and
//! gateways use it, so each key has one counter here, which takes its indexes from the store.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use mcptt_cluster::CallId;
use mcptt_cluster::store::StoreError;
use mcptt_floor::LegId;
use mcptt_wire::srtcp::{INDEXES, MasterKey};
use rustc_hash::FxHashMap;
use tokio::task::spawn_local;
use tokio::time::sleep;
use tracing::{debug, error};

use super::Core;

/// How many indexes are kept at hand. More are fetched when half are gone, so the other half is
/// what a key has left, at least, when the store goes down.
const BLOCK: u32 = 4096;
/// The least that is fetched: enough to go on with if those at hand turn out to be stale.
const LEAST: u32 = 64;
/// Counters outlive their legs, in case the store loses them, until there are this many more.
const MAX_IDLE: usize = 65_536;
const RETRY_AFTER: Duration = Duration::from_millis(250);
/// A store that has failed over may have lost other gateways' latest blocks. This clears 16 of them.
const FAILOVER_JUMP: u64 = 1 << 16;

type Shared = Rc<RefCell<Counter>>;

#[derive(Default)]
pub(super) struct Counters {
    by_key: FxHashMap<[u8; 32], Shared>,
    /// How many were in use when the idle ones were last dropped.
    kept: usize,
}

#[derive(Default)]
struct Counter {
    fingerprint: [u8; 32],
    /// The end is the highest that this gateway was ever given, or 0.
    at_hand: Range<u64>,
    /// How often a word with the store has been asked for, and how many of those have been had.
    asked: u64,
    answered: u64,
    /// The latest of those that followed a change of store.
    doubted: u64,
    fetching: bool,
    legs: usize,
    /// Those of them that have messages waiting.
    waiting: BTreeSet<(CallId, LegId)>,
    complained: bool,
}

/// One leg's use of a counter.
pub(super) struct Tap {
    counter: Shared,
    /// Another gateway may have sent this peer higher indexes than those at hand, so the leg gets
    /// none before this answer from the store.
    after: u64,
}

impl Counter {
    fn left(&self) -> u32 {
        let end = self.at_hand.end.min(INDEXES.into());
        end.saturating_sub(self.at_hand.start) as u32
    }

    fn has_had_the_last(&self) -> bool {
        self.at_hand.end >= INDEXES.into()
    }

    fn needs_store(&self) -> bool {
        self.answered < self.asked || self.left() < BLOCK / 2 && !self.has_had_the_last()
    }

    /// Where the next reservation may start.
    fn at_least(&self) -> u64 {
        let doubtful = self.answered < self.doubted && self.at_hand.end > 0;
        self.at_hand.end + if doubtful { FAILOVER_JUMP } else { 0 }
    }

    fn doubt(&mut self) {
        self.asked += 1;
        self.doubted = self.asked;
    }

    /// How many to reserve next, and how many of those to pass over. A block is passed over at
    /// first, since the store may have lost the last reservation of this gateway's predecessor.
    fn order(&self) -> (u32, u32) {
        let skip = if self.at_hand.end == 0 { BLOCK } else { 0 };
        (skip + BLOCK.saturating_sub(self.left()).max(LEAST), skip)
    }

    /// Those at hand are kept only if nobody else has reserved any since.
    fn stock(&mut self, first: u64, (count, skip): (u32, u32)) {
        if first != self.at_hand.end || skip > 0 {
            self.at_hand.start = first.saturating_add(skip.into());
        }
        self.at_hand.end = first.saturating_add(count.into());
    }

    fn take(&mut self) -> Option<u32> {
        self.at_hand.next().and_then(|it| u32::try_from(it).ok()).filter(|it| *it < INDEXES)
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.counter.borrow_mut().legs -= 1;
    }
}

impl Core {
    pub(super) fn tap(self: &Rc<Self>, key: &MasterKey) -> Tap {
        let (counters, fingerprint) = (&mut *self.counters.borrow_mut(), key.fingerprint());
        if counters.by_key.len() >= counters.kept + MAX_IDLE {
            counters.by_key.retain(|_, counter| counter.borrow().legs > 0);
            counters.kept = counters.by_key.len();
        }
        let new = || Rc::new(RefCell::new(Counter { fingerprint, ..Counter::default() }));
        let shared = counters.by_key.entry(fingerprint).or_insert_with(new);
        let counter = &mut *shared.borrow_mut();
        counter.legs += 1;
        counter.asked += 1;
        self.top_up(shared, counter);
        Tap { counter: Rc::clone(shared), after: counter.asked }
    }

    /// A leg's next index. Without one, [`Self::send_waiting`] is called when there may be.
    pub(super) fn next_index(self: &Rc<Self>, tap: &Tap, call: &CallId, leg: LegId) -> Option<u32> {
        let counter = &mut *tap.counter.borrow_mut();
        let index = if counter.answered >= tap.after { counter.take() } else { None };
        self.top_up(&tap.counter, counter);
        if index.is_none() && counter.needs_store() {
            counter.waiting.insert((call.clone(), leg));
        } else if index.is_none() && !std::mem::replace(&mut counter.complained, true) {
            error!(%call, "a floor key has no SRTCP index left: nothing more is sent under it");
        }
        index
    }

    fn top_up(self: &Rc<Self>, shared: &Shared, counter: &mut Counter) {
        if counter.needs_store() && !std::mem::replace(&mut counter.fetching, true) {
            spawn_local(Rc::clone(self).fetch(Rc::clone(shared)));
        }
    }

    /// Runs while `fetching` is set, so a counter has one reservation under way at most.
    async fn fetch(self: Rc<Self>, counter: Shared) {
        while counter.borrow().needs_store() {
            // It fails only when the process is ending.
            let _ = self.view.clone().wait_for(|view| view.reachable).await;
            match self.reserve(&counter).await {
                Ok(()) => {
                    let waiting = std::mem::take(&mut counter.borrow_mut().waiting);
                    waiting.iter().for_each(|(call, leg)| self.send_waiting(call, *leg));
                }
                Err(_) if counter.borrow().legs == 0 => break,
                Err(error) => {
                    debug!(%error, "no SRTCP indexes were reserved");
                    sleep(RETRY_AFTER).await;
                }
            }
        }
        let counter = &mut *counter.borrow_mut();
        counter.fetching = false;
        counter.waiting.clear();
    }

    async fn reserve(&self, counter: &Shared) -> Result<(), StoreError> {
        let (fingerprint, mark, asked, order) = {
            let counter = counter.borrow();
            (counter.fingerprint, counter.at_least(), counter.asked, counter.order())
        };
        let first = self.store.records()?.reserve(&fingerprint, mark, order.0).await?;
        let counter = &mut *counter.borrow_mut();
        counter.stock(first, order);
        counter.answered = asked;
        Ok(())
    }

    /// Gives a store that may have lost its counters this gateway's marks, for a successor's sake.
    /// One at a time, since the calls are being written back too.
    pub(super) async fn keep_counters_stored(self: Rc<Self>) {
        let (mut view, mut known) = (self.view.clone(), 0);
        while let Ok(generation) =
            view.wait_for(|it| it.generation != known).await.map(|it| it.generation)
        {
            known = generation;
            let mut all: Vec<_> = self.counters.borrow().by_key.values().cloned().collect();
            all.sort_by_key(|counter| counter.borrow().legs == 0);
            for counter in all {
                counter.borrow_mut().doubt();
                if !std::mem::replace(&mut counter.borrow_mut().fetching, true) {
                    Rc::clone(&self).fetch(counter).await;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fetched(counter: &mut Counter, first: u64) -> u64 {
        counter.stock(first, counter.order());
        counter.at_hand.end
    }

    #[test]
    fn only_a_change_of_store_makes_a_counter_jump() {
        let mut counter = Counter::default();
        let mark = fetched(&mut counter, 1000);
        counter.asked += 1;
        assert_eq!(counter.at_least(), mark);
        counter.doubt();
        assert_eq!(counter.at_least(), mark + FAILOVER_JUMP);
        counter.answered = counter.asked;
        assert_eq!(counter.at_least(), mark);
    }

    #[test]
    fn indexes_at_hand_are_kept_until_another_gateway_has_taken_later_ones() {
        let counter = &mut Counter::default();
        let mark = fetched(counter, 0);
        assert_eq!(counter.take(), Some(BLOCK));
        let mark = fetched(counter, mark);
        assert_eq!(counter.take(), Some(BLOCK + 1));
        fetched(counter, mark + 1);
        assert_eq!(counter.take().map(u64::from), Some(mark + 1));
    }

    #[test]
    fn more_are_fetched_well_before_they_are_needed() {
        let counter = &mut Counter::default();
        fetched(counter, 7);
        while !counter.needs_store() {
            counter.take();
        }
        assert_eq!(counter.left(), BLOCK / 2 - 1);
    }

    #[test]
    fn the_last_index_is_the_end() {
        let counter = &mut Counter::default();
        fetched(counter, (INDEXES - BLOCK - 1).into());
        assert_eq!([counter.take(), counter.take()], [Some(INDEXES - 1), None]);
        assert!(!counter.needs_store());
        fetched(counter, 1 << 32);
        assert_eq!(counter.take(), None);
    }
}
