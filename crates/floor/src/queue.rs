//! The active floor request queue.

use serde::{Deserialize, Serialize};

use crate::Request;
use crate::request::Who;

/// Queue Info has no higher position. Pre-emption may exceed the call's depth, but not this.
pub(crate) const MAX_LENGTH: usize = 253;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) request: Request,
    /// It was put in front by pre-emption, and only another pre-emption passes it.
    pub(crate) pre_empting: bool,
    /// The position that its user was last told.
    pub(crate) told: Option<u8>,
}

/// Pre-empting requests, newest first, then the rest by priority and arrival.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Queue(Vec<Entry>);

impl Queue {
    pub(crate) fn entries(&self) -> &[Entry] {
        &self.0
    }

    pub(crate) fn get(&self, who: &Who) -> Option<&Entry> {
        self.0.iter().find(|entry| entry.request.who == *who)
    }

    /// 6.3.5.4.4 step 8a: right behind all requests of the same effective priority.
    pub(crate) fn insert(&mut self, request: Request) {
        self.remove(&request.who);
        let stays_ahead =
            |entry: &Entry| entry.pre_empting || entry.request.priority >= request.priority;
        let at = self.0.iter().rposition(stays_ahead).map_or(0, |last| last + 1);
        self.0.insert(at, Entry { request, pre_empting: false, told: None });
    }

    /// 6.3.4.4.7 step 2e.
    pub(crate) fn insert_in_front(&mut self, request: Request) {
        self.remove(&request.who);
        self.0.insert(0, Entry { request, pre_empting: true, told: None });
    }

    pub(crate) fn remove(&mut self, who: &Who) -> Option<Request> {
        self.remove_where(|request| request.who == *who).pop()
    }

    pub(crate) fn remove_where(&mut self, mut gone: impl FnMut(&Request) -> bool) -> Vec<Request> {
        self.0.extract_if(.., |entry| gone(&entry.request)).map(|entry| entry.request).collect()
    }

    /// Makes the next [`Self::take_moved`] include every request.
    pub(crate) fn forget_told(&mut self) {
        self.0.iter_mut().for_each(|entry| entry.told = None);
    }

    /// The requests whose users have not been told their present position.
    pub(crate) fn take_moved(&mut self) -> Vec<(u8, Request)> {
        let moved = (1..=u8::MAX).zip(&mut self.0).filter_map(|(position, entry)| {
            let was = entry.told.replace(position);
            (was != Some(position)).then(|| (position, entry.request.clone()))
        });
        moved.collect()
    }

    /// If their priorities are changed, [`Self::reorder`] must follow.
    pub(crate) fn requests_mut(&mut self) -> impl Iterator<Item = &mut Request> {
        self.0.iter_mut().map(|entry| &mut entry.request)
    }

    /// No talker is being revoked, so nobody has a claim to the front any more.
    pub(crate) fn end_pre_emption(&mut self) {
        self.0.iter_mut().for_each(|entry| entry.pre_empting = false);
        self.reorder();
    }

    pub(crate) fn reorder(&mut self) {
        self.0.sort_by_key(|entry| {
            (!entry.pre_empting).then_some(std::cmp::Reverse(entry.request.priority))
        });
    }
}
