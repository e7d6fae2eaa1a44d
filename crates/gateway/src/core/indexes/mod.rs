//! Outgoing SRTCP indexes. None may repeat or go back under one key, whichever legs, calls and
//! gateways use it, so each key has one counter here, which takes its indexes from the store.
//!
//! A standby reserves a few of its own, above the active gateway's. So the two never share one, however
//! far behind the standby is.

mod counter;

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use mcptt_floor::LegId;
use mcptt_proto::CallId;
use mcptt_wire::srtcp::MasterKey;
use rustc_hash::FxHashMap;
use tracing::error;

use self::counter::{BLOCK, Counter, Order, STANDBY_BLOCK};

/// Counters outlive their legs, in case the store loses them, until there are this many more.
const MAX_IDLE: usize = 65_536;
/// The most reservations under way that no leg waits for. They leave the store time for calls.
const MAX_UNHURRIED: usize = 4;

pub(super) type Fingerprint = [u8; 32];

#[derive(Default)]
pub(super) struct Indexes {
    keys: FxHashMap<Fingerprint, Key>,
    /// How many were in use when the idle ones were last dropped.
    kept: usize,
    is_active: bool,
    is_reachable: bool,
    generation: u64,
    /// The keys whose legs need the store.
    hurried: Vec<Fingerprint>,
    /// Those that can wait their turn.
    unhurried: VecDeque<Fingerprint>,
    unhurried_under_way: usize,
}

#[derive(Default)]
struct Key {
    counter: Counter,
    /// Each leg that uses the key has a clone.
    users: Rc<()>,
    /// The legs that have messages waiting.
    waiting: BTreeSet<(CallId, LegId)>,
    is_hurried: bool,
    is_unhurried: bool,
    /// A key has one reservation under way at most.
    is_reserving: bool,
    has_complained: bool,
}

/// One leg's use of a key.
pub(super) struct KeyUse {
    key: Fingerprint,
    /// Another gateway may have sent this peer higher indexes than those at hand, so the leg gets
    /// none before this answer from the store.
    after: u64,
    _user: Rc<()>,
}

/// A request to the store.
#[derive(Clone, Copy)]
pub(crate) struct Reservation {
    pub(crate) key: Fingerprint,
    pub(crate) order: Order,
    is_hurried: bool,
}

impl Key {
    fn is_in_use(&self) -> bool {
        Rc::strong_count(&self.users) > 1
    }
}

impl Indexes {
    pub(super) fn start_using(&mut self, key: &MasterKey) -> KeyUse {
        let (fingerprint, is_active) = (key.fingerprint(), self.is_active);
        let key = self.key(fingerprint);
        // A standby's indexes are above the active gateway's, which has asked.
        let after = if is_active { key.counter.ask() } else { 0 };
        let key_use = KeyUse { key: fingerprint, after, _user: Rc::clone(&key.users) };
        self.top_up(fingerprint);
        key_use
    }

    /// A leg's next index. Without one, the leg is named when some have been reserved.
    pub(super) fn next(&mut self, key_use: &KeyUse, (call, leg): (&CallId, LegId)) -> Option<u32> {
        let key = self.keys.get_mut(&key_use.key)?;
        let index = key.counter.take(key_use.after);
        if key.counter.needs_store(BLOCK) {
            key.waiting.extend(index.is_none().then(|| (call.clone(), leg)));
            self.top_up(key_use.key);
        } else if index.is_none() && !std::mem::replace(&mut key.has_complained, true) {
            error!(%call, "a floor key has no SRTCP index left: nothing more is sent under it");
        }
        index
    }

    /// For each key, the mark below which are all indexes that this gateway may use.
    pub(super) fn marks(&self) -> impl Iterator<Item = (Fingerprint, u64)> {
        self.keys.iter().map(|(fingerprint, key)| (*fingerprint, key.counter.mark()))
    }

    /// The gateway that this one follows has this mark.
    pub(super) fn follow(&mut self, fingerprint: Fingerprint, mark: u64) {
        self.key(fingerprint).counter.keep_above(mark);
        self.top_up(fingerprint);
    }

    pub(super) fn take_over(&mut self) {
        self.is_active = true;
    }

    /// A store of a new `generation` may have lost its counters. It is given this gateway's marks,
    /// for a successor's sake.
    pub(super) fn handle_store(&mut self, is_reachable: bool, generation: u64) {
        self.is_reachable = is_reachable;
        if std::mem::replace(&mut self.generation, generation) != generation {
            self.keys.values_mut().for_each(|key| key.counter.doubt());
            let mut all: Vec<_> =
                self.keys.iter().map(|(it, key)| (!key.is_in_use(), *it)).collect();
            all.sort();
            all.into_iter().for_each(|(_, fingerprint)| self.queue(fingerprint, false));
        }
    }

    /// The store has given the `first` of a reservation's indexes, or has failed. Returns the key's
    /// new mark, and the legs that waited.
    pub(super) fn handle_reserved(
        &mut self,
        reservation: Reservation,
        first: Option<u64>,
    ) -> Option<(u64, BTreeSet<(CallId, LegId)>)> {
        self.unhurried_under_way -= usize::from(!reservation.is_hurried);
        let key = self.keys.get_mut(&reservation.key)?;
        key.is_reserving = false;
        let stocked = first.map(|first| {
            key.counter.stock(first, reservation.order);
            (key.counter.mark(), std::mem::take(&mut key.waiting))
        });
        if key.is_in_use() || stocked.is_some() {
            self.top_up(reservation.key);
        }
        stocked
    }

    /// Starts the reservations whose time has come.
    pub(super) fn poll_reservations(&mut self) -> Vec<Reservation> {
        let mut due = Vec::new();
        while self.is_reachable
            && let Some(fingerprint) = self.hurried.pop()
        {
            due.extend(self.reserve(fingerprint, true));
        }
        while self.is_reachable
            && self.unhurried_under_way < MAX_UNHURRIED
            && let Some(fingerprint) = self.unhurried.pop_front()
        {
            due.extend(self.reserve(fingerprint, false));
        }
        due
    }

    fn reserve(&mut self, fingerprint: Fingerprint, is_hurried: bool) -> Option<Reservation> {
        let key = self.keys.get_mut(&fingerprint)?;
        *(if is_hurried { &mut key.is_hurried } else { &mut key.is_unhurried }) = false;
        let block = if self.is_active { BLOCK } else { STANDBY_BLOCK };
        // A standby has no use for indexes until it knows the active gateway's.
        let has_use = self.is_active || key.is_in_use() && key.counter.mark() > 0;
        if key.is_reserving || !has_use || !key.counter.needs_store(block) {
            return None;
        }
        key.is_reserving = true;
        self.unhurried_under_way += usize::from(!is_hurried);
        let order = key.counter.order(block);
        Some(Reservation { key: fingerprint, order, is_hurried })
    }

    fn top_up(&mut self, fingerprint: Fingerprint) {
        self.queue(fingerprint, self.is_active);
    }

    fn queue(&mut self, fingerprint: Fingerprint, is_hurried: bool) {
        let Some(key) = self.keys.get_mut(&fingerprint) else { return };
        if is_hurried && !std::mem::replace(&mut key.is_hurried, true) {
            self.hurried.push(fingerprint);
        } else if !is_hurried && !std::mem::replace(&mut key.is_unhurried, true) {
            self.unhurried.push_back(fingerprint);
        }
    }

    fn key(&mut self, fingerprint: Fingerprint) -> &mut Key {
        if self.keys.len() >= self.kept + MAX_IDLE {
            self.keys.retain(|_, key| key.is_in_use() || key.is_reserving);
            self.hurried.retain(|it| self.keys.contains_key(it));
            self.unhurried.retain(|it| self.keys.contains_key(it));
            self.kept = self.keys.len();
        }
        self.keys.entry(fingerprint).or_default()
    }
}
