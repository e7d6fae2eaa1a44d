//! A registrar (RFC 3261 clause 10.3), so that a site without an IMS can invite its users.

mod bindings;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures_util::{StreamExt, TryStreamExt, stream};
use mcptt_cluster::control::ControlError;
use mcptt_cluster::store::{Put, Store, StoreError, Table};
use mcptt_documents::Identity;
use mcptt_ua::Server;
use tokio::sync::{Mutex, MutexGuard};
use tokio::task::yield_now;
use tracing::info;

pub(crate) use self::bindings::Contact;
use self::bindings::{Bindings, MAX_SECONDS, Registration};
use crate::access::Caller;
use crate::front::Front;
use crate::refusal::Refusal;

const MAX_USERS: usize = 200_000;
/// How many users' contacts can be changed at once.
const TURNS: usize = 256;
const RESTORED_AT_ONCE: usize = 32;

/// Users' contacts. All gateways share them through the store.
///
/// A user who unregisters leaves an empty record there. So a record that the store lacks was lost.
pub(crate) struct Registrar {
    store: Arc<dyn Store>,
    /// A copy of the store's, for when it is away or has lost them.
    own: RefCell<HashMap<Identity, Bindings>>,
    /// A change is a read and then a write, so one user's must take turns.
    turns: [Mutex<()>; TURNS],
    hasher: RandomState,
}

impl Front {
    pub(crate) async fn register(self: Rc<Self>, server: Server, caller: Caller) {
        let request = &server.request;
        let named: Option<Identity> = request.address("To").and_then(|to| to.uri.parse().ok());
        // A softphone is often set up with the server's address as its domain.
        let is_login =
            |named: &Identity| caller.user.as_ref().is_some_and(|it| it.login == named.user());
        if !named.is_some_and(|named| is_login(&named) || self.caller(named).id == caller.id) {
            return self.refuse(server, &Refusal::new(403, "a user can register only itself"));
        }
        let third_party = self.registered_by_core(request, server.flow).is_some();
        let registration = Registration { request, flow: server.flow, third_party };
        match self.registrar.change(&caller.id, registration).await {
            Ok(contacts) => {
                let what = if contacts.is_empty() { "unregistered" } else { "registered" };
                info!(target: "mcptt_audit", user = %caller.id, peer = %server.flow.peer, contacts = contacts.len(), "{what}");
                let response = server.response(200).with_each("Contact", contacts);
                let response = response.with_each("Path", request.all("Path"));
                server.conclude(response);
            }
            Err(refusal) => self.refuse(server, &refusal),
        }
    }
}

impl Registrar {
    pub(crate) fn new(store: Arc<dyn Store>) -> Self {
        let turns = std::array::from_fn(|_| Mutex::new(()));
        Self { store, own: RefCell::default(), turns, hasher: RandomState::new() }
    }

    /// Where `user` has registered, on any gateway. Without the store, the copy is used.
    pub(crate) async fn contacts(&self, user: &Caller) -> Vec<Contact> {
        let mut bindings = self.read(&user.id).await.unwrap_or_else(|_| self.own(&user.id));
        bindings.expire(now());
        let contacts = bindings.iter().map(|binding| match binding.contact.clone() {
            core if binding.is_core => {
                Contact { flow: core.flow, ..Contact::through(&core.uri, user) }
            }
            device => device,
        });
        contacts.collect()
    }

    /// Carries out a REGISTER, and lists what is then bound.
    async fn change(
        &self,
        id: &Identity,
        registration: Registration<'_>,
    ) -> Result<Vec<String>, Refusal> {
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
        Ok(after.listed(now).collect())
    }

    /// Copies the store's registrations, and gives it back those that it lacks. After a `loss` of
    /// writes, that includes those of which it has an earlier version.
    pub(crate) async fn reconcile(&self, loss: bool) -> Result<(), StoreError> {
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

    /// Unregisters the users that `is_gone` picks.
    pub(crate) async fn remove(&self, is_gone: impl Fn(&Identity) -> bool) {
        let gone: Vec<_> = self.own.borrow_mut().extract_if(|id, _| is_gone(id)).collect();
        for (id, _) in gone.iter().filter(|(_, bindings)| bindings.seconds_left(now()).is_some()) {
            let _turn = self.turn(id).await;
            info!(target: "mcptt_audit", user = %id, "unregistered, since the user has been removed");
            // If this fails, it expires within the hour, and a removed user is never invited.
            let _ = self.write(id, &Bindings::default()).await;
        }
    }

    pub(crate) fn forget_expired(&self) {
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

impl Contact {
    /// A user whom the server at the URI `proxy` knows how to reach.
    fn through(proxy: &str, user: &Caller) -> Self {
        let has_lr = mcptt_ua::SipUri::parse(proxy).is_some_and(|it| it.parameter("lr").is_some());
        Self::by_route(format!("<{proxy}{}>", if has_lr { "" } else { ";lr" }), user)
    }

    /// The same, for the value of a Route header.
    pub(crate) fn by_route(route: String, user: &Caller) -> Self {
        Self { uri: user.public_uri(), path: vec![route], flow: None, mcptt: true }
    }
}

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}
