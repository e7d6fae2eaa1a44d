//! Giving events to their readers on other threads.
//!
//! Waking a thread takes as long as deciding a grant. A decision's events reach the gateway before
//! its floor messages do, so they wait here until the control thread has sent those.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use mcptt_proto::control::Event;
use tokio::sync::{Notify, broadcast};

use crate::core::Stamped;

/// How far a reader may fall behind: more than a node's death causes at once.
const MAX_UNREAD: usize = 16_384;

#[derive(Default)]
pub(super) struct Readers {
    pub(super) events: Feed<Arc<Event>>,
    pub(super) history: Feed<Box<Stamped>>,
}

pub(super) struct Feed<T> {
    pub(super) sender: broadcast::Sender<T>,
    /// No more than one task's turn leads to.
    waiting: RefCell<Vec<T>>,
    has_news: Notify,
}

impl Readers {
    pub(super) fn flush(&self) {
        self.history.flush();
        self.events.flush();
    }

    /// Flushes whenever there is news, once the task that brought it has had its turn.
    pub(super) async fn keep_flushing(self: Rc<Self>) {
        loop {
            tokio::select! {
                biased;
                () = self.history.has_news.notified() => self.flush(),
                () = self.events.has_news.notified() => self.flush(),
            }
        }
    }
}

impl<T: Clone> Default for Feed<T> {
    fn default() -> Self {
        let sender = broadcast::Sender::new(MAX_UNREAD);
        Self { sender, waiting: RefCell::default(), has_news: Notify::new() }
    }
}

impl<T: Clone> Feed<T> {
    pub(super) fn add(&self, news: impl IntoIterator<Item: Into<T>>) {
        if self.sender.receiver_count() > 0 {
            self.waiting.borrow_mut().extend(news.into_iter().map(Into::into));
            self.has_news.notify_one();
        }
    }

    fn flush(&self) {
        self.waiting.take().into_iter().for_each(|item| drop(self.sender.send(item)));
    }
}
