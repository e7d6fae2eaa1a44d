//! A registrar (RFC 3261 clause 10.3), so that a site without an IMS can invite its users.

mod bindings;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures_util::{StreamExt, TryStreamExt, stream};
use mcptt_cluster::membership::View;
use mcptt_cluster::store::{Put, Store, StoreError, Table};
use mcptt_directory::Directory;
use mcptt_documents::Identity;
use mcptt_proto::control::ControlError;
use mcptt_ua::{Message, Server};
use tokio::sync::{Mutex, MutexGuard, watch};
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::info;

pub(crate) use self::bindings::Contact;
use self::bindings::{Bindings, MAX_SECONDS, Registration};
use crate::authentication::Caller;
use crate::refusal::Refusal;
use crate::{Common, Config};

const MAX_USERS: usize = 200_000;
/// How many users' contacts can be changed at once.
const TURNS: usize = 256;
const RESTORED_AT_ONCE: usize = 32;
const RECONCILE_EVERY: Duration = Duration::from_secs(300);
/// Every registration is looked at, so changes that come together are handled together.
const REST: Duration = Duration::from_millis(200);

/// Users' contacts. All gateways share them through the store.
///
/// A user who unregisters leaves an empty record there. So a record that the store lacks was lost.
pub(crate) struct Registrar {
    config: Rc<Config>,
    directory: Directory,
    store: Arc<dyn Store>,
    /// A copy of the store's, for when it is away or has lost them.
    own: RefCell<HashMap<Identity, Bindings>>,
    /// A change is a read and then a write, so one user's must take turns.
    turns: [Mutex<()>; TURNS],
    hasher: RandomState,
}

/// A REGISTER that has been carried out.
pub(crate) struct Registered {
    pub(crate) response: Message,
    /// It is from a device that has just started, or just come back.
    pub(crate) is_new: bool,
}

impl Registrar {
    pub(crate) fn new(common: &Common) -> Self {
        Self {
            config: Rc::clone(&common.config),
            directory: common.directory.clone(),
            store: common.commands.control.store(),
            own: RefCell::default(),
            turns: std::array::from_fn(|_| Mutex::new(())),
            hasher: RandomState::new(),
        }
    }

    /// Keeps the store's registrations and this copy the same, and unregisters removed users.
    pub(crate) async fn run(self: Rc<Self>, mut membership: watch::Receiver<View>) {
        let mut changes = self.directory.changes();
        let (mut reconciled, mut due) = (0, Instant::now());
        loop {
            let generation = membership.borrow().generation;
            if generation != reconciled || due <= Instant::now() {
                if self.reconcile(generation != reconciled).await.is_ok() {
                    (reconciled, due) = (generation, Instant::now() + RECONCILE_EVERY);
                }
                self.forget_expired();
            }
            self.unregister_removed_users().await;
            sleep(REST).await;
            tokio::select! {
                Ok(()) = changes.changed() => {}
                true = async { membership.wait_for(|it| it.generation != reconciled).await.is_ok() } => {}
                () = sleep_until(due) => {}
            }
        }
    }

    /// `third_party` says that a trusted core has sent it on the user's behalf.
    pub(crate) async fn register(
        &self,
        server: &Server,
        caller: &Caller,
        third_party: bool,
    ) -> Result<Registered, Refusal> {
        let request = &server.request;
        let named: Option<Identity> = request.address("To").and_then(|to| to.uri.parse().ok());
        // A softphone is often set up with the server's address as its domain.
        let is_login =
            |named: &Identity| caller.user.as_ref().is_some_and(|it| it.login == named.user());
        if !named.is_some_and(|named| {
            is_login(&named) || Caller::of(&self.directory, named).id == caller.id
        }) {
            return Err(Refusal::new(403, "a user can register only itself"));
        }
        let release_13 = self.config.is_release_13(request);
        let registration = Registration { request, flow: server.flow, third_party, release_13 };
        let (contacts, is_new) = self.change(&caller.id, registration).await?;
        let what = if contacts.is_empty() { "unregistered" } else { "registered" };
        info!(target: "mcptt_audit", user = %caller.id, peer = %server.flow.peer, contacts = contacts.len(), "{what}");
        let response = server.response(200).with_each("Contact", contacts);
        Ok(Registered { response: response.with_each("Path", request.all("Path")), is_new })
    }

    /// Where `user` can be reached: at what it has registered on any gateway, or else through the proxy.
    pub(crate) async fn locate(&self, user: &Caller) -> Result<Vec<Contact>, Refusal> {
        if self.directory.is_removed(&user.id) {
            return Err(Refusal::new(404, "the user has been removed"));
        }
        let mut bindings = self.read(&user.id).await.unwrap_or_else(|_| self.own(&user.id));
        bindings.expire(now());
        let contacts = Vec::from_iter(bindings.iter().map(|binding| binding.contact_of(user)));
        match &self.config.proxy {
            _ if !contacts.is_empty() => Ok(contacts),
            Some(proxy) => Ok(vec![Contact::by_route(proxy.clone(), user)]),
            None => Err(Refusal::new(
                if user.user.is_some() { 480 } else { 404 },
                "it is not registered",
            )),
        }
    }

    /// Carries out a REGISTER. Lists what is then bound, and says whether any of that is new.
    async fn change(
        &self,
        id: &Identity,
        registration: Registration<'_>,
    ) -> Result<(Vec<String>, bool), Refusal> {
        let no_store = |_| Refusal::from(ControlError::no_store());
        let _turn = self.turn(id).await;
        let mut before = self.read(id).await.map_err(no_store)?;
        let now = now();
        before.expire(now);
        let after = before.after(registration, now)?;
        if after != before {
            let is_new = !self.own.borrow().contains_key(id) && after.seconds_left(now).is_some();
            if is_new && self.own.borrow().len() >= MAX_USERS {
                return Err(Refusal::new(
                    503,
                    format!("a gateway registers at most {MAX_USERS} users"),
                ));
            }
            self.write(id, &after).await.map_err(no_store)?;
            self.own.borrow_mut().insert(id.clone(), after.clone());
        }
        Ok((after.listed(now).collect(), after.has_more_than(&before)))
    }

    /// Copies the store's registrations, and gives it back those that it lacks. After a `loss` of
    /// writes, that includes those of which it has an earlier version.
    async fn reconcile(&self, loss: bool) -> Result<(), StoreError> {
        let before = self.own.borrow().clone();
        let rows = self.store.records()?.expiring(Table::Contacts).await?;
        let mut lost: HashSet<_> = before.keys().collect();
        for (count, (key, value)) in rows.into_iter().enumerate() {
            let (Ok(id), Ok(stored)) = (key.parse(), Bindings::decode(&value, now())) else {
                continue;
            };
            let known = before.get(&id);
            if !loss || known.is_none_or(|it| it.seconds_left(now()) <= stored.seconds_left(now()))
            {
                lost.remove(&id);
                let mut own = self.own.borrow_mut();
                // A REGISTER that has come meanwhile is newer.
                if own.get(&id) == known && (known.is_some() || own.len() < MAX_USERS) {
                    own.insert(id, stored);
                }
            }
            if count % 1000 == 999 {
                yield_now().await;
            }
        }
        let restore = async |id| {
            let (_turn, own) = (self.turn(id).await, self.own(id));
            match own.seconds_left(now())
                > self.stored(id).await?.and_then(|it| it.seconds_left(now()))
            {
                true => self.write(id, &own).await,
                false => Ok(()),
            }
        };
        stream::iter(lost).map(Ok).try_for_each_concurrent(RESTORED_AT_ONCE, restore).await
    }

    async fn unregister_removed_users(&self) {
        let gone: Vec<_> =
            self.own.borrow_mut().extract_if(|id, _| self.directory.is_removed(id)).collect();
        for (id, _) in gone.iter().filter(|(_, bindings)| bindings.seconds_left(now()).is_some()) {
            let _turn = self.turn(id).await;
            info!(target: "mcptt_audit", user = %id, "unregistered, since the user has been removed");
            // If this fails, it expires within the hour, and a removed user is never invited.
            let _ = self.write(id, &Bindings::default()).await;
        }
    }

    fn forget_expired(&self) {
        let now = now();
        self.own.borrow_mut().retain(|_, bindings| bindings.seconds_left(now).is_some());
    }

    async fn turn(&self, id: &Identity) -> MutexGuard<'_, ()> {
        self.turns[self.hasher.hash_one(id) as usize % TURNS].lock().await
    }

    fn own(&self, id: &Identity) -> Bindings {
        self.own.borrow().get(id).cloned().unwrap_or_default()
    }

    async fn read(&self, id: &Identity) -> Result<Bindings, StoreError> {
        Ok(self.stored(id).await?.unwrap_or_else(|| self.own(id)))
    }

    async fn stored(&self, id: &Identity) -> Result<Option<Bindings>, StoreError> {
        let stored = self.store.records()?.get(Table::Contacts, id.as_str()).await?;
        Ok(stored.map(|value| Bindings::decode(&value, now()).unwrap_or_default()))
    }

    async fn write(&self, id: &Identity, bindings: &Bindings) -> Result<(), StoreError> {
        let time = Duration::from_secs(bindings.seconds_left(now()).unwrap_or(MAX_SECONDS));
        let records = self.store.records()?;
        records
            .put(Table::Contacts, id.as_str(), &bindings.encode(), Put::For(time))
            .await
            .map(drop)
    }
}

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}
