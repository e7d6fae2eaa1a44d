//! The thread that follows the store. It also makes the API's changes, so that none races with it.

use std::sync::Arc;
use std::time::Instant;

use mcptt_cluster::membership::View;
use mcptt_cluster::store::{Lease, Records, Store, StoreError};
use mcptt_cluster::{Process, codec};
use mcptt_documents::{Group, Identity};
use mcptt_wire::srtcp::MasterKey;
use tokio::sync::{mpsc, watch};
use tokio::time::{MissedTickBehavior, interval};
use tracing::warn;

use super::exchange::Exchange;
use super::replica::{Content, Replica};
use super::{Change, ChangeError, Passes, Stored};
use crate::files::OwnGroups;
use crate::state::State;
use crate::{POLL_EVERY, Source};

pub(super) struct Follower {
    me: Process,
    state: Arc<State>,
    membership: watch::Receiver<View>,
    own: watch::Receiver<Arc<OwnGroups>>,
    passes: Arc<Passes>,
    exchange: Exchange,
    groups: Replica<Arc<Group>>,
    keys: Replica<MasterKey>,
    /// The last pass failed, and that has been logged.
    failing: bool,
}

impl Follower {
    pub(super) fn new(
        me: Process,
        state: Arc<State>,
        membership: watch::Receiver<View>,
        own: watch::Receiver<Arc<OwnGroups>>,
        passes: Arc<Passes>,
    ) -> Self {
        let exchange = Exchange::new(me.id.clone(), state.clone());
        let (groups, keys) = (Replica::new(state.clone()), Replica::new(state.clone()));
        Self { me, state, membership, own, passes, exchange, groups, keys, failing: false }
    }

    pub(super) async fn run(mut self, store: &dyn Store, mut inbox: mpsc::Receiver<Change>) {
        let mut ticks = interval(POLL_EVERY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let passes = self.passes.clone();
        loop {
            tokio::select! {
                change = inbox.recv() => match change {
                    Some(change) => self.change(store, change).await,
                    None => return,
                },
                _ = ticks.tick() => self.pass(store).await,
                () = passes.wanted.notified() => self.pass(store).await,
                Ok(()) = self.own.changed() => self.pass(store).await,
                // A store that has come back or been emptied is refilled at once.
                Ok(()) = self.membership.changed() => self.pass(store).await,
            }
        }
    }

    async fn pass(&mut self, store: &dyn Store) {
        self.passes.count.send_modify(|(begun, _)| *begun += 1);
        if self.membership.borrow().reachable {
            let outcome = self.sync(store).await;
            if let (Err(error), false) = (&outcome, self.failing) {
                warn!(%error, "cannot follow the store: the groups in memory stay in force");
            }
            self.failing = outcome.is_err();
        }
        self.passes.count.send_modify(|(_, ended)| *ended += 1);
    }

    async fn sync(&mut self, store: &dyn Store) -> Result<(), StoreError> {
        let store = store.records()?;
        // Each is tried even if another fails, since a full store still answers reads.
        let groups = self.groups.sync(store).await;
        let files = self.exchange_files(store).await;
        groups.and(files).and(self.keys.sync(store).await)
    }

    async fn exchange_files(&mut self, store: &dyn Records) -> Result<(), StoreError> {
        let live = self.membership.borrow().gateways().cloned().collect();
        let own = self.own.borrow().clone();
        // A standby's files may differ from the active gateway's, and the two have one ID.
        let is_standbys = |lease: &Lease| lease.process == self.me && lease.link.is_none();
        let is_gateways = |lease: &Lease| lease.process == self.me && lease.link.is_some();
        let leases = self.membership.borrow().leases.clone();
        self.exchange.stand_by(leases.iter().any(is_standbys) && !leases.iter().any(is_gateways));
        self.exchange.sync(store, own, live, Instant::now()).await
    }

    async fn change(&mut self, store: &dyn Store, change: Change) {
        match change {
            Change::PutGroup(id, document, replace, reply) => {
                _ = reply.send(self.put_group(store, &id, &document, replace).await);
            }
            Change::DeleteGroup(id, reply) => _ = reply.send(self.delete_group(store, &id).await),
            Change::PutKey(id, key, replace, reply) => {
                _ = reply.send(self.put_key(store, &id, key, replace).await);
            }
            Change::DeleteKey(id, reply) => _ = reply.send(self.delete_key(store, &id).await),
        }
    }

    /// Fails at once while the store is away, or a queue of changes would each wait out its deadline.
    fn reach<'a>(&self, store: &'a dyn Store) -> Result<&'a dyn Records, StoreError> {
        match self.membership.borrow().reachable {
            true => store.records(),
            false => Err(StoreError("it cannot be reached".into())),
        }
    }

    async fn put_group(
        &mut self,
        store: &dyn Store,
        id: &Identity,
        document: &[u8],
        replace: bool,
    ) -> Result<(Arc<Group>, Stored), ChangeError> {
        let group = Arc::new(Group::parse_as(id, document)?);
        let store = self.reach(store)?;
        self.check_not_in_file(store, id).await?;
        Ok((group.clone(), self.groups.put(store, id, (group, document), replace).await?))
    }

    /// What the API stored can be deleted even after a file has come to outrank it.
    async fn delete_group(&mut self, store: &dyn Store, id: &Identity) -> Result<(), ChangeError> {
        let store = self.reach(store)?;
        if self.groups.delete(store, id).await? {
            return Ok(());
        }
        self.check_not_in_file(store, id).await?;
        Err(ChangeError::Missing(Arc::<Group>::NOUN))
    }

    async fn check_not_in_file(
        &mut self,
        store: &dyn Records,
        id: &Identity,
    ) -> Result<(), ChangeError> {
        self.exchange_files(store).await?;
        match self.state.catalogue.read().file_defining(id) {
            Some(Source::File(name)) => Err(ChangeError::InFile(format!("the file {name}"))),
            Some(Source::Gateway(name)) => Err(ChangeError::InFile(format!("a file of {name}"))),
            Some(Source::Api) | None => Ok(()),
        }
    }

    async fn put_key(
        &mut self,
        store: &dyn Store,
        id: &Identity,
        key: MasterKey,
        replace: bool,
    ) -> Result<Stored, ChangeError> {
        let bytes = codec::encode(&key).expect("a key is far below the size limit");
        self.keys.put(self.reach(store)?, id, (key, &bytes), replace).await
    }

    async fn delete_key(&mut self, store: &dyn Store, id: &Identity) -> Result<(), ChangeError> {
        let deleted = self.keys.delete(self.reach(store)?, id).await?;
        deleted.then_some(()).ok_or(ChangeError::Missing(MasterKey::NOUN))
    }
}
