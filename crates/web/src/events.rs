//! Passing each call's events to the radios that are tuned to it, so that no radio reads them all.

use std::collections::HashMap;
use std::sync::Arc;

use mcptt_floor::Change;
use mcptt_gateway::CallControl;
use mcptt_proto::CallId;
use mcptt_proto::control::{Event, EventKind};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::sync::broadcast::{Receiver, Sender};
use tokio::sync::broadcast::error::RecvError;

/// How far a radio may fall behind. It then asks how things stand.
const MAX_UNREAD: usize = 64;

type Feed = Receiver<Arc<Event>>;

pub(crate) struct Events {
    /// All events are read for as long as this has an entry. Otherwise each grant would wake a thread.
    calls: Mutex<HashMap<CallId, Sender<Arc<Event>>>>,
    control: CallControl,
    /// A feed of all events that [`route`](Self::route) has yet to start on.
    new_feed: (Mutex<Option<Feed>>, Notify),
}

impl Events {
    pub(crate) fn new(control: CallControl) -> Self {
        Self { calls: Mutex::default(), control, new_feed: Default::default() }
    }

    pub(crate) fn of(&self, call: &CallId) -> Feed {
        let mut calls = self.calls.lock();
        if calls.is_empty() {
            *self.new_feed.0.lock() = Some(self.control.events());
            self.new_feed.1.notify_one();
        }
        calls.retain(|_, sender| sender.receiver_count() > 0);
        calls.entry(call.clone()).or_insert_with(|| Sender::new(MAX_UNREAD)).subscribe()
    }

    pub(crate) async fn route(&self) {
        loop {
            self.new_feed.1.notified().await;
            let Some(mut all) = self.new_feed.0.lock().take() else { continue };
            loop {
                match all.recv().await {
                    Ok(event) if !self.pass_on(&event) => break,
                    // Each radio also asks from time to time.
                    Ok(_) | Err(RecvError::Lagged(_)) => {}
                    Err(RecvError::Closed) => return,
                }
            }
        }
    }

    /// Says whether any radio is still tuned in.
    fn pass_on(&self, event: &Arc<Event>) -> bool {
        let mut calls = self.calls.lock();
        if let Some(sender) = calls.get(&event.call).filter(|_| concerns_a_radio(&event.what)) {
            let _ = sender.send(Arc::clone(event));
        }
        if calls.values().all(|sender| sender.receiver_count() == 0) {
            calls.clear();
        }
        !calls.is_empty()
    }
}

/// The rest it learns from floor messages.
fn concerns_a_radio(what: &EventKind) -> bool {
    use EventKind::{Ended, Floor, Joined, Left, Moved};
    matches!(what, Joined | Left | Moved(..) | Ended | Floor(Change::Urgency(_)))
}
