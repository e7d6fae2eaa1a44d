//! Telling devices of alerts, and of their ends.
//!
//! Each gateway tells the devices that have registered through it, whichever gateway and front took the
//! alert. It notes in a table when it has done so. If it dies half way, its successor or its heir tells
//! them all again.

mod pace;

use std::collections::{BTreeSet, HashMap};
use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{AbortHandle, abortable};
use futures_util::stream::{self, FuturesUnordered, StreamExt};
use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Record};
use mcptt_documents::Identity;
use mcptt_proto::ProcessId;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{interval, sleep};

use self::pace::{Occasion, Pace};
use crate::{Alert, Device, Service, Succession};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// For a device that is registered and does not answer.
const ATTEMPTS: usize = 4;
const RETRY_AFTER: Duration = Duration::from_secs(2);
/// The most notices that wait for another attempt, at about 40 bytes each.
const MAX_RETRIES: usize = 1_000_000;
/// The most members who wait to be reminded of a group's alerts, and the most who are being.
const MAX_REMINDERS: usize = 200_000;
const REMINDERS_AT_ONCE: usize = 10_000;

/// The gateway through which devices have registered; or none, for those that no gateway holds.
type Holder = Option<ProcessId>;

/// One front has told one holder's devices of an alert. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Told {
    key: String,
    news: (u64, Option<u64>),
    /// An heir has failed to reach some of them. The holder may have a way, if it comes back.
    is_partial: bool,
}

impl Record for Told {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Told;
    const LIMIT: usize = 1_000_000;

    fn key(&self) -> String {
        self.key.clone()
    }
}

/// Where a notice goes.
pub struct Recipient {
    /// To whom.
    pub user: Identity,
    /// At which device. Without one, it goes by the front's way to users who have registered none.
    pub device: Option<Arc<Device>>,
}

/// Each front's queue of members, and the groups whose alerts they must be told of.
#[derive(Default)]
pub(crate) struct Reminders(Mutex<Vec<mpsc::Sender<(Identity, Identity)>>>);

struct Courier<'a, F> {
    service: &'a Service,
    front: &'static str,
    reaches_strangers: bool,
    tell: F,
    pace: Pace,
    retries: Semaphore,
}

impl Service {
    /// Has a member told of the others' alerts that stand in a group, which it may have missed.
    pub fn remind(&self, user: &Identity, group: &Identity) {
        if !self.alerts.standing_in(group).is_empty() {
            for queue in self.reminders.0.lock().iter() {
                let _ = queue.try_send((user.clone(), group.clone()));
            }
        }
    }

    /// Has a `front` `tell` its devices, for as long as this is polled. That says whether it is done
    /// with one, or should try again. It `reaches_strangers` if it has a way to users without a device.
    pub async fn deliver(
        self: &Arc<Self>,
        front: &'static str,
        reaches_strangers: bool,
        tell: impl AsyncFn(&Recipient, &Alert) -> bool,
    ) {
        let (pace, retries) = (Pace::new(), Semaphore::new(MAX_RETRIES));
        let courier = Courier { service: self, front, reaches_strangers, tell, pace, retries };
        let (queue, mut reminders) = mpsc::channel(MAX_REMINDERS);
        self.reminders.0.lock().push(queue);
        let reminders = stream::poll_fn(|context| reminders.poll_recv(context));
        tokio::join!(
            courier.follow_alerts(Succession::new(self, Some(front))),
            reminders.for_each_concurrent(REMINDERS_AT_ONCE, |(user, group)| courier
                .remind(user, group)),
        );
    }
}

impl<F: AsyncFn(&Recipient, &Alert) -> bool> Courier<'_, F> {
    async fn follow_alerts(&self, mut succession: Succession) {
        let alerts = &self.service.alerts;
        let (mut changes, mut looks, mut holders) =
            (alerts.changes(), interval(LOOK_EVERY), BTreeSet::new());
        let mut running = HashMap::<String, (Arc<Alert>, BTreeSet<Holder>, AbortHandle)>::new();
        let mut tellings = FuturesUnordered::new();
        loop {
            let due = tokio::select! {
                biased;
                _ = looks.tick() => match succession.look().holders() {
                    same if same == holders => continue,
                    other => {
                        holders = other;
                        alerts.all()
                    }
                },
                change = changes.recv() => change.map_or_else(|_| alerts.all(), |it| Vec::from_iter(it.after)),
                Some(ended) = tellings.next() => {
                    if let Ok(key) = ended {
                        running.remove::<String>(&key);
                    }
                    continue;
                }
            };
            for alert in due {
                let (key, mut untold) = (alert.key(), holders.clone());
                untold.retain(|holder| !self.is_told(&alert, holder));
                let is_running = |(own, of, _): &(Arc<Alert>, BTreeSet<_>, _)| {
                    own.is_same_news(&alert) && untold.is_subset(of)
                };
                if !running.get(&key).is_some_and(is_running) && !untold.is_empty() {
                    let (telling, handle) =
                        abortable(self.tell_members(Arc::clone(&alert), untold.clone()));
                    tellings.push(telling);
                    // News that has been overtaken must not arrive after what has overtaken it.
                    running
                        .insert(key, (alert, untold, handle))
                        .inspect(|(.., former)| former.abort());
                }
            }
        }
    }

    fn told_key(&self, alert: &Alert, holder: &Holder) -> String {
        format!("{} {} {}", alert.key(), self.front, holder.as_ref().map_or("", ProcessId::as_str))
    }

    fn is_told(&self, alert: &Alert, holder: &Holder) -> bool {
        let is_enough = |told: Arc<Told>| {
            told.news == alert.news() && (!told.is_partial || self.is_another(holder))
        };
        alert.untold.is_none()
            || self.service.told.get(&self.told_key(alert, holder)).is_some_and(is_enough)
    }

    fn is_another(&self, holder: &Holder) -> bool {
        holder.as_ref().is_some_and(|it| *it != self.service.settings.gateway.id)
    }

    /// Whether the store has said who is to be told. That is waited for briefly.
    async fn is_informed(&self) -> bool {
        let Service { directory, affiliations, devices, fronts, told, .. } = self.service;
        let groups =
            async { if directory.is_loaded() { Ok(()) } else { directory.catch_up().await } };
        tokio::try_join!(
            groups,
            affiliations.ready(),
            devices.ready(),
            fronts.ready(),
            told.ready()
        )
        .is_ok()
    }

    /// Returns the alert's key.
    async fn tell_members(&self, alert: Arc<Alert>, mut holders: BTreeSet<Holder>) -> String {
        // Those who are known here do not wait for a store that has been away since the start.
        if !self.is_informed().await {
            self.tell_held(&alert, &holders).await;
            while !self.is_informed().await {
                sleep(LOOK_EVERY).await;
            }
        }
        holders.retain(|holder| !self.is_told(&alert, holder));
        let has_reached_all = self.tell_held(&alert, &holders).await;
        for holder in &holders {
            let is_partial = !has_reached_all && self.is_another(holder);
            let told = Told { key: self.told_key(&alert, holder), news: alert.news(), is_partial };
            let _ = self.service.told.put(told, self.service.alerts.time_left(&alert.key()));
        }
        alert.key()
    }

    /// Tells the members' devices that these `holders` have. Says whether it has reached them all.
    async fn tell_held(&self, alert: &Alert, holders: &BTreeSet<Holder>) -> bool {
        let Service { directory, affiliations, .. } = self.service;
        // An alert travels faster than a group that has just been made.
        let group = directory.group(&alert.group).await.ok().flatten();
        // Its own user must learn that another has cancelled it, affiliated or not.
        let members = group.iter().flat_map(|group| group.members.keys()).filter(|member| {
            Some(*member) != alert.sender()
                && (**member == alert.user || affiliations.includes(member, &alert.group))
        });
        let is_ours = |it: &Recipient| {
            let holder = it
                .device
                .as_ref()
                .and_then(|it| Succession::holder(self.service, self.front, &it.gateway));
            holders.contains(&holder)
        };
        self.tell_all(members.flat_map(|member| self.recipients(member)).filter(is_ours), alert)
            .await
    }

    async fn remind(&self, user: Identity, group: Identity) {
        if self.service.affiliations.confirm(&user, &group).await {
            let alerts = self.service.alerts.standing_in(&group);
            for alert in alerts.iter().filter(|alert| alert.user != user) {
                tokio::select! {
                    biased;
                    () = self.until_overtaken(alert) => {}
                    _ = self.attempt(self.recipients(&user).into_iter(), alert, Occasion::Reminder) => {}
                }
            }
        }
    }

    fn is_current(&self, alert: &Alert) -> bool {
        self.service.alerts.get(&alert.key()).is_some_and(|it| it.is_same_news(alert))
    }

    async fn until_overtaken(&self, alert: &Alert) {
        let mut changes = self.service.alerts.changes();
        while self.is_current(alert) {
            let _ = changes.recv().await;
        }
    }

    fn recipients(&self, user: &Identity) -> Vec<Recipient> {
        let own = self.service.devices_of(user).into_iter().filter(|it| it.front == self.front);
        let mut devices: Vec<_> = own.map(Some).collect();
        if devices.is_empty() && self.reaches_strangers && !self.service.directory.is_removed(user)
        {
            devices.push(None);
        }
        devices.into_iter().map(|device| Recipient { user: user.clone(), device }).collect()
    }

    async fn tell_all(&self, recipients: impl Iterator<Item = Recipient>, alert: &Alert) -> bool {
        let mut left = self.attempt(recipients, alert, Occasion::News).await;
        for _ in 1..ATTEMPTS {
            let Ok(_room) = self.retries.try_acquire_many(left.len() as u32) else { break };
            if left.is_empty() {
                break;
            }
            sleep(RETRY_AFTER).await;
            // A device may have moved, or been signed out.
            let again = left.into_iter().flat_map(|former| {
                let id = move |it: &Recipient| it.device.as_ref().map(|device| device.id.clone());
                self.recipients(&former.user).into_iter().filter(move |it| id(it) == id(&former))
            });
            left = self.attempt(again, alert, Occasion::Retry).await;
        }
        left.is_empty()
    }

    /// Returns those for whom it has failed.
    async fn attempt(
        &self,
        recipients: impl Iterator<Item = Recipient>,
        alert: &Alert,
        occasion: Occasion,
    ) -> Vec<Recipient> {
        let with_turn = async |recipient| (self.pace.turn(occasion).await, recipient);
        let tell = async |(turn, recipient): (pace::Turn<'_>, Recipient)| {
            (self.is_current(alert) && !turn.run((self.tell)(&recipient, alert)).await)
                .then_some(recipient)
        };
        stream::iter(recipients)
            .then(with_turn)
            .map(tell)
            .buffer_unordered(usize::MAX)
            .filter_map(ready)
            .collect()
            .await
    }
}
