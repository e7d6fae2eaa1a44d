//! The SRTCP indexes that one gateway has at hand for one key.

use std::ops::Range;

use mcptt_wire::srtcp::INDEXES;

/// How many indexes the active gateway keeps at hand. More are fetched when half are gone, so the
/// other half is what a key has left, at least, when the store goes down.
pub(super) const BLOCK: u32 = 4096;
/// How many a standby keeps, in case the store fails with the active gateway.
pub(super) const STANDBY_BLOCK: u32 = 512;
/// The least that is fetched: enough to go on with if those at hand turn out to be stale.
const LEAST: u32 = 64;
/// A store that has failed over may have lost other gateways' latest blocks. This clears 16 of them.
const FAILOVER_JUMP: u64 = 1 << 16;

#[derive(Default)]
pub(super) struct Counter {
    /// The end is the highest that this gateway was ever given or told of, or 0.
    at_hand: Range<u64>,
    /// How often a word with the store has been asked for, and how many of those have been had.
    asked: u64,
    answered: u64,
    /// The latest of those that followed a change of store.
    doubted: u64,
}

/// What a counter asks of the store.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Order {
    pub(crate) at_least: u64,
    pub(crate) count: u32,
    /// How many of those are passed over.
    skip: u32,
    asked: u64,
}

impl Counter {
    /// All that this gateway may ever have used is below this.
    pub(super) fn mark(&self) -> u64 {
        self.at_hand.end
    }

    fn left(&self) -> u32 {
        let end = self.at_hand.end.min(INDEXES.into());
        end.saturating_sub(self.at_hand.start) as u32
    }

    pub(super) fn needs_store(&self, block: u32) -> bool {
        let has_had_the_last = self.at_hand.end >= INDEXES.into();
        self.answered < self.asked || self.left() < block / 2 && !has_had_the_last
    }

    /// Asks for a word with the store, and returns its number.
    pub(super) fn ask(&mut self) -> u64 {
        self.asked += 1;
        self.asked
    }

    /// The store has changed, and may have lost what it gave out.
    pub(super) fn doubt(&mut self) {
        self.doubted = self.ask();
    }

    /// Another gateway may use all indexes below `mark`.
    pub(super) fn keep_above(&mut self, mark: u64) {
        self.at_hand = self.at_hand.start.max(mark)..self.at_hand.end.max(mark);
    }

    pub(super) fn order(&self, block: u32) -> Order {
        let is_new = self.at_hand.end == 0;
        let is_doubtful = self.answered < self.doubted && !is_new;
        // The store may have lost the last reservation of this gateway's predecessor.
        let skip = if is_new { BLOCK } else { 0 };
        Order {
            at_least: self.at_hand.end + if is_doubtful { FAILOVER_JUMP } else { 0 },
            count: skip + block.saturating_sub(self.left()).max(LEAST),
            skip,
            asked: self.asked,
        }
    }

    /// Takes what the store gave for an `order`. Those at hand are kept only if nobody else has
    /// reserved any since.
    pub(super) fn stock(&mut self, first: u64, order: Order) {
        let mark = self.mark();
        if first != mark || order.skip > 0 {
            self.at_hand.start = first.saturating_add(order.skip.into());
        }
        self.at_hand.end = first.saturating_add(order.count.into());
        self.answered = order.asked;
        // A standby may have been told of a higher mark while it waited.
        if first < mark {
            self.keep_above(mark);
        }
    }

    /// The next index, if the word with the store of this number has been had.
    pub(super) fn take(&mut self, after: u64) -> Option<u32> {
        let index = if self.answered >= after { self.at_hand.next() } else { None };
        index.and_then(|it| u32::try_from(it).ok()).filter(|it| *it < INDEXES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fetched(counter: &mut Counter, first: u64) -> u64 {
        counter.stock(first, counter.order(BLOCK));
        counter.mark()
    }

    #[test]
    fn only_a_change_of_store_makes_a_counter_jump() {
        let mut counter = Counter::default();
        let mark = fetched(&mut counter, 1000);
        counter.ask();
        assert_eq!(counter.order(BLOCK).at_least, mark);
        counter.doubt();
        assert_eq!(counter.order(BLOCK).at_least, mark + FAILOVER_JUMP);
        let mark = fetched(&mut counter, mark + FAILOVER_JUMP);
        assert_eq!(counter.order(BLOCK).at_least, mark);
    }

    #[test]
    fn indexes_at_hand_are_kept_until_another_gateway_has_taken_later_ones() {
        let counter = &mut Counter::default();
        let mark = fetched(counter, 0);
        assert_eq!(counter.take(0), Some(BLOCK));
        let mark = fetched(counter, mark);
        assert_eq!(counter.take(0), Some(BLOCK + 1));
        fetched(counter, mark + 1);
        assert_eq!(counter.take(0).map(u64::from), Some(mark + 1));
    }

    #[test]
    fn more_are_fetched_well_before_they_are_needed() {
        let counter = &mut Counter::default();
        fetched(counter, 7);
        while !counter.needs_store(BLOCK) {
            counter.take(0);
        }
        assert_eq!(counter.left(), BLOCK / 2 - 1);
    }

    #[test]
    fn the_last_index_is_the_end() {
        let counter = &mut Counter::default();
        fetched(counter, (INDEXES - BLOCK - 1).into());
        assert_eq!([counter.take(0), counter.take(0)], [Some(INDEXES - 1), None]);
        assert!(!counter.needs_store(BLOCK));
        fetched(counter, 1 << 32);
        assert_eq!(counter.take(0), None);
    }

    #[test]
    fn a_standby_never_keeps_an_index_below_the_active_gateways_mark() {
        let counter = &mut Counter::default();
        counter.keep_above(1000);
        let order = counter.order(STANDBY_BLOCK);
        counter.keep_above(9000);
        counter.stock(1000, order);
        assert!(counter.take(0).is_none() && counter.needs_store(STANDBY_BLOCK));
        counter.stock(9000, counter.order(STANDBY_BLOCK));
        assert!(counter.take(0) == Some(9000) && !counter.needs_store(STANDBY_BLOCK));
    }
}
