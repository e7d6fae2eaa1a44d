//! One subscription's NOTIFYs. One is under way at a time, and each has the state as it is then.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_service::{Credential, Proof};
use tokio::time::{sleep, timeout};

use super::record::Subscription;
use super::waking::Wakeup;
use super::{RESERVATION, Subscriptions};

/// After a NOTIFY that could not be sent. It is doubled each time, up to the longest.
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(120);

/// The media types and contents of a NOTIFY's body.
pub(super) type Body = Vec<(&'static str, String)>;

/// Why a package has no state to give.
pub(super) enum NoState {
    /// The subscription must end, with this reason of RFC 6665.
    Ended(&'static str),
    /// It cannot be had just now.
    Unavailable,
}

/// An event package.
pub(super) trait Package {
    /// What a subscriber is told. It is told again when this changes.
    type State: PartialEq;

    async fn state(&self, subscription: &Subscription) -> Result<Self::State, NoState>;

    /// `before` is what the subscriber knows, unless it is to be told afresh. `version` rises each time.
    fn body(
        &self,
        subscription: &Subscription,
        state: &Self::State,
        before: Option<&Self::State>,
        version: u32,
    ) -> Body;

    /// The least time after a NOTIFY with this state.
    fn pause_after(&self, _state: &Self::State) -> Duration {
        Duration::ZERO
    }
}

/// What a notifier does next.
enum Next {
    /// Waits for a change, after this pause.
    Wait(Duration),
    Retry,
    Stop,
}

pub(super) struct Notifier {
    all: Rc<Subscriptions>,
    tag: String,
    wakeup: Rc<Wakeup>,
    /// The CSeq of the latest NOTIFY.
    sequence: u32,
}

impl Notifier {
    pub(super) fn new(
        all: Rc<Subscriptions>,
        subscription: &Subscription,
        wakeup: Rc<Wakeup>,
    ) -> Self {
        let notifier =
            Self { all, tag: subscription.tag.clone(), wakeup, sequence: subscription.reserved };
        notifier.all.endpoint.metrics.subscriptions.inc();
        notifier.reserve();
        notifier
    }

    /// Runs until the subscription ends, or another gateway has it.
    pub(super) async fn run<P: Package>(mut self, package: fn(&Subscriptions) -> &P) {
        let all = Rc::clone(&self.all);
        let (mut told, mut retry) = (None, FIRST_RETRY);
        while let Some(subscription) = self.subscription() {
            if self.wakeup.is_held() {
                self.wakeup.wait().await;
                continue;
            } else if self.wakeup.take_refresh() {
                told = None;
            }
            let time_left = all.time_left(&self.tag);
            // Boxed, or each idle notifier would be as large as a transaction.
            let patience = match Box::pin(self.step(package(&all), &subscription, &mut told)).await
            {
                Next::Wait(pause) => {
                    sleep(pause).await;
                    retry = FIRST_RETRY;
                    Duration::MAX
                }
                Next::Retry => {
                    retry = LONGEST_RETRY.min(2 * retry);
                    retry
                }
                Next::Stop => return,
            };
            let _ = timeout(patience.min(time_left), self.wakeup.wait()).await;
        }
    }

    async fn step<P: Package>(
        &mut self,
        package: &P,
        subscription: &Subscription,
        told: &mut Option<P::State>,
    ) -> Next {
        let unknown = Credential::new(Proof::Vouched, 0);
        let credential = subscription.credential.as_ref().unwrap_or(&unknown);
        let state = match self.all.service.check_credential(&subscription.user, credential) {
            Ok(()) if !self.all.service.directory.is_loaded() => Err(NoState::Unavailable),
            Ok(()) => package.state(subscription).await,
            Err(_) => Err(NoState::Ended("rejected")),
        };
        let seconds = self.all.time_left(&self.tag).as_millis().div_ceil(1000);
        let body = |state| package.body(subscription, state, told.as_ref(), self.sequence + 1);
        let (reason, body) = match &state {
            Err(NoState::Ended(reason)) => (Some(*reason), Body::new()),
            _ if seconds == 0 => (Some("timeout"), state.as_ref().map(body).unwrap_or_default()),
            Err(NoState::Unavailable) => return Next::Retry,
            Ok(state) if told.as_ref() == Some(state) => return Next::Wait(Duration::ZERO),
            Ok(state) => (None, body(state)),
        };
        // It may have been refreshed while the state was being fetched.
        if self.subscription().is_none_or(|it| it.ends_at != subscription.ends_at) {
            return Next::Retry;
        } else if let Some(reason) = reason {
            self.all.table.remove(&self.tag);
            self.notify(subscription, format!("terminated;reason={reason}"), body).await;
            return Next::Stop;
        }
        match self.notify(subscription, format!("active;expires={seconds}"), body).await {
            200..300 => {
                *told = state.ok();
                Next::Wait(told.as_ref().map_or(Duration::ZERO, |it| package.pause_after(it)))
            }
            // RFC 6665 4.2.2. But a subscriber that has refreshed meanwhile is there, perhaps elsewhere.
            404 | 405 | 408 | 410 | 416 | 480..=485 | 489 | 501 | 604
                if self.subscription().is_some_and(|it| it.ends_at == subscription.ends_at) =>
            {
                self.all.table.remove(&self.tag);
                Next::Stop
            }
            _ => Next::Retry,
        }
    }

    async fn notify(&mut self, subscription: &Subscription, state: String, body: Body) -> u16 {
        if self.sequence + RESERVATION / 2 > subscription.reserved {
            self.reserve();
        }
        let mut dialog = subscription.dialog.clone();
        dialog.skip_sequence(self.sequence);
        self.sequence += 1;
        let request = dialog
            .request("NOTIFY")
            .with("Contact", self.all.contact(subscription))
            .with("Event", &subscription.event)
            .with("Subscription-State", state)
            .with_parts(&body);
        dialog.send(&self.all.endpoint.stack, request).await.outcome().await.status()
    }

    /// Makes the record this gateway's, with room for more NOTIFYs.
    fn reserve(&self) {
        let Some(mut record) = self.all.table.get(&self.tag).map(Arc::unwrap_or_clone) else {
            return;
        };
        (record.gateway, record.reserved) = (self.all.gateway.clone(), self.sequence + RESERVATION);
        let time = self.all.table.time_left(&self.tag);
        // It replaces a record, so there is room for it.
        let _ = self.all.table.put(record, time);
    }

    fn subscription(&self) -> Option<Arc<Subscription>> {
        self.all.table.get(&self.tag).filter(|it| it.gateway == self.all.gateway)
    }
}

impl Drop for Notifier {
    fn drop(&mut self) {
        self.all.wakeups.borrow_mut().remove(&self.tag);
        self.all.endpoint.metrics.subscriptions.dec();
    }
}
