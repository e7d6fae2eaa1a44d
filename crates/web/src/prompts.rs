//! Waking only those radios that a change concerns.
//!
//! A prompt says no more than that something may have changed, so several count as one.

use std::collections::{BTreeMap, HashMap};
use std::iter::from_fn;
use std::sync::Arc;

use mcptt_documents::Identity;
use mcptt_proto::{CallId, ParticipantId};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Topic {
    /// A user's entry, or the alerts that it must know of.
    User(Identity),
    /// Its own alerts.
    OwnAlert(Identity),
    /// The group of this call.
    Group(CallId),
    Tokens,
    /// A call's urgency, or its end.
    Call(CallId),
    /// A participant's ports, or its listener.
    Participant(CallId, ParticipantId),
    /// A participant has left.
    Removal(CallId, ParticipantId),
    /// The next to join a call. It prompts once.
    Arrival(CallId),
    /// A place in a full call. It prompts once.
    Room(CallId),
}

#[derive(Default)]
pub(crate) struct Prompts {
    subscribers: Mutex<Subscribers>,
    is_wanted: watch::Sender<bool>,
}

#[derive(Default)]
struct Subscribers {
    /// Each topic's, by their serial numbers.
    by_topic: HashMap<Topic, BTreeMap<u64, Arc<Notify>>>,
    serial: u64,
}

/// It lasts until it is dropped.
pub(crate) struct Subscription<'a> {
    prompts: &'a Prompts,
    topics: Vec<Topic>,
    serial: u64,
    notify: Arc<Notify>,
}

impl Prompts {
    pub(crate) fn subscribe(&self, topics: impl Into<Vec<Topic>>) -> Subscription<'_> {
        let (topics, notify) = (topics.into(), Arc::<Notify>::default());
        let mut all = self.subscribers.lock();
        all.serial += 1;
        let serial = all.serial;
        for topic in &topics {
            all.by_topic.entry(topic.clone()).or_default().insert(serial, Arc::clone(&notify));
        }
        self.note_wanted(&all);
        Subscription { prompts: self, topics, serial, notify }
    }

    pub(crate) fn prompt(&self, topic: &Topic) {
        let all = self.subscribers.lock();
        all.by_topic.get(topic).into_iter().flatten().for_each(|(_, it)| it.notify_one());
    }

    /// Prompts at `most` so many, the earliest first, and none of them again.
    pub(crate) fn prompt_once(&self, topic: &Topic, most: usize) {
        if let Some(waiting) = self.subscribers.lock().by_topic.get_mut(topic) {
            from_fn(|| waiting.pop_first()).take(most).for_each(|(_, it)| it.notify_one());
        }
    }

    /// For when changes may have been missed.
    pub(crate) fn prompt_every(&self, is_wanted: fn(&Topic) -> bool) {
        let all = self.subscribers.lock();
        let wanted = all.by_topic.iter().filter(|(topic, _)| is_wanted(topic));
        wanted.flat_map(|(_, it)| it.values()).for_each(|it| it.notify_one());
    }

    /// Waits until there are subscribers, or until there are none.
    pub(crate) async fn until_wanted(&self, is_wanted: bool) {
        let _ = self.is_wanted.subscribe().wait_for(|it| *it == is_wanted).await;
    }

    fn note_wanted(&self, all: &Subscribers) {
        let now = !all.by_topic.is_empty();
        self.is_wanted.send_if_modified(|it| std::mem::replace(it, now) != now);
    }
}

impl Subscription<'_> {
    /// It is safe to cancel.
    pub(crate) async fn prompted(&self) {
        self.notify.notified().await;
    }
}

impl Drop for Subscription<'_> {
    fn drop(&mut self) {
        let mut all = self.prompts.subscribers.lock();
        for topic in &self.topics {
            if let Some(others) = all.by_topic.get_mut(topic) {
                others.remove(&self.serial);
                if others.is_empty() {
                    all.by_topic.remove(topic);
                }
            }
        }
        self.prompts.note_wanted(&all);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn woken(all: &[Subscription<'_>]) -> Vec<bool> {
        all.iter().map(|it| it.prompted().now_or_never().is_some()).collect()
    }

    #[test]
    fn only_a_topics_subscribers_are_woken_and_several_prompts_count_as_one() {
        let (prompts, call) = (Prompts::default(), Topic::Call("ops".parse().unwrap()));
        let all = [&call, &Topic::Tokens, &call].map(|it| prompts.subscribe([it.clone()]));
        prompts.prompt(&call);
        prompts.prompt(&call);
        assert_eq!(woken(&all), [true, false, true]);
        assert_eq!(woken(&all), [false; 3]);
        drop(all);
        assert!(prompts.until_wanted(false).now_or_never().is_some());
    }

    #[test]
    fn each_free_place_wakes_the_one_who_has_waited_longest_and_none_twice() {
        let (prompts, room) = (Prompts::default(), Topic::Room("ops".parse().unwrap()));
        let all = [(); 2].map(|()| prompts.subscribe([room.clone()]));
        for expected in [[true, false], [false, true], [false, false]] {
            prompts.prompt_once(&room, 1);
            assert_eq!(woken(&all), expected);
        }
    }
}
