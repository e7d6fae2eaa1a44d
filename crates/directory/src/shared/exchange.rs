//! Gateways share the groups in their files. Only a file's own gateway writes its record.
//!
//! Each writes a seal after its groups. A group that is missing under a seal has been removed; one
//! that is missing without a seal was lost by the store, and is about to be written again.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_cluster::store::{Put, Records, StoreError, Table};
use mcptt_documents::{Group, Identity};
use mcptt_proto::ProcessId;
use tracing::{info, warn};

use crate::{MAX_GROUPS, Source};
use crate::files::OwnGroups;
use crate::state::State;
use super::format::{Document, VERSION};

const TABLE: Table = Table::GroupFiles;
/// Stands where a group's ID would.
const SEAL: &str = "sealed";
/// How long a gateway's groups outlive its lease: enough for its host to restart.
pub(super) const LONG_GONE: Duration = Duration::from_secs(600);

/// One gateway's records in the index: the digest of each group, and of the seal.
type Published<'a> = BTreeMap<&'a str, &'a str>;

/// What is known of another gateway.
#[derive(Default)]
struct Peer {
    /// The digest of each record, and its group. If that cannot be read, the last one stays in force.
    groups: BTreeMap<Identity, (String, Option<Arc<Group>>)>,
    missing_since: Option<Instant>,
}

pub(super) struct Exchange {
    me: ProcessId,
    state: Arc<State>,
    own: Arc<OwnGroups>,
    peers: BTreeMap<ProcessId, Peer>,
    /// Of the index that all this agrees with.
    stamp: String,
    is_standby: bool,
}

impl Exchange {
    pub(super) fn new(me: ProcessId, state: Arc<State>) -> Self {
        Self {
            me,
            state,
            own: Arc::default(),
            peers: BTreeMap::new(),
            stamp: String::new(),
            is_standby: false,
        }
    }

    /// A standby takes the groups of other gateways, but publishes none until it takes over.
    pub(super) fn stand_by(&mut self, is_standby: bool) {
        if std::mem::replace(&mut self.is_standby, is_standby) != is_standby {
            self.stamp.clear();
        }
    }

    /// Publishes `own`, and takes the groups of other gateways, of which `live` hold a lease.
    pub(super) async fn sync(
        &mut self,
        store: &dyn Records,
        own: Arc<OwnGroups>,
        live: BTreeSet<ProcessId>,
        now: Instant,
    ) -> Result<(), StoreError> {
        for (id, peer) in &mut self.peers {
            peer.missing_since = (!live.contains(id)).then(|| peer.missing_since.unwrap_or(now));
        }
        self.state.catalogue.write().live = live;
        let is_long_gone = |peer: &Peer| peer.missing_since.is_some_and(|at| now - at >= LONG_GONE);
        let gone = self.peers.iter().filter(|(_, peer)| is_long_gone(peer));
        let gone: Vec<_> = gone.map(|(id, _)| id.clone()).collect();
        if !Arc::ptr_eq(&self.own, &own) || !gone.is_empty() {
            self.own = own;
            self.stamp.clear();
        }
        let Some(index) = store.index(TABLE, &self.stamp).await? else { return Ok(()) };
        self.stamp.clear();
        let mut all = BTreeMap::<ProcessId, Published<'_>>::new();
        for (key, digest) in &index.digests {
            if let Some((id, Ok(gateway))) =
                key.split_once(' ').map(|(id, rest)| (id, rest.parse()))
            {
                all.entry(gateway).or_default().insert(id, digest);
            }
        }
        let published = all.remove(&self.me).unwrap_or_default();
        let wrote = !self.is_standby && self.publish(store, &published).await?;
        for gateway in gone {
            self.retire(store, &gateway, &all.remove(&gateway).unwrap_or_default()).await?;
        }
        // Gateways mostly have the same files, which then need be neither fetched nor held twice.
        let own = self.own.values().map(|(_, it)| (it.value.digest.clone(), it.group.clone()));
        let theirs = self.peers.values().flat_map(|peer| peer.groups.values().cloned());
        let mut parsed = own.chain(theirs.filter_map(|(digest, it)| Some((digest, it?)))).collect();
        for (gateway, published) in all {
            self.take(store, gateway, &published, &mut parsed).await?;
        }
        // After a write of ours, an emptied store could look like the index that we started from.
        if !wrote {
            self.stamp = index.stamp;
        }
        Ok(())
    }

    /// Says whether anything had to be written.
    async fn publish(
        &self,
        store: &dyn Records,
        published: &Published<'_>,
    ) -> Result<bool, StoreError> {
        let (mut stale, mut wrote) = (published.clone(), false);
        for (id, (_, document)) in self.own.iter() {
            if stale.remove(id.as_str()) != Some(&document.value.digest) {
                let key = key(id.as_str(), &self.me);
                store.put(TABLE, &key, &document.value.bytes, Put::Always).await?;
                wrote = true;
            }
        }
        let sealed = stale.remove(SEAL).is_some();
        for id in stale.keys() {
            store.remove(TABLE, &key(id, &self.me)).await?;
        }
        if !sealed {
            store.put(TABLE, &key(SEAL, &self.me), &[VERSION], Put::Always).await?;
        }
        Ok(wrote || !sealed || !stale.is_empty())
    }

    async fn take(
        &mut self,
        store: &dyn Records,
        gateway: ProcessId,
        published: &Published<'_>,
        parsed: &mut HashMap<String, Arc<Group>>,
    ) -> Result<(), StoreError> {
        let (source, catalogue) = (Source::Gateway(gateway.clone()), &self.state.catalogue);
        let groups = &mut self.peers.entry(gateway.clone()).or_default().groups;
        if published.contains_key(SEAL) {
            let removed = groups.keys().filter(|id| !published.contains_key(id.as_str()));
            for id in removed.cloned().collect::<Vec<_>>() {
                catalogue.write().remove(&source, &id);
                self.state.announce_change();
                groups.remove(&id);
            }
        }
        let mut left_out = 0;
        for (id, digest) in published.iter().filter_map(|(id, it)| Some((id.parse().ok()?, *it))) {
            if groups.get(&id).is_some_and(|(known, _)| known == digest) {
                continue;
            } else if !catalogue.read().has_room_for(&id) {
                left_out += 1;
                continue;
            }
            let mut group = parsed.get(digest).filter(|group| group.id == id).cloned();
            if group.is_none() {
                let Some(stored) = store.get(TABLE, &key(id.as_str(), &gateway)).await? else {
                    continue;
                };
                let complain = |why| warn!(%id, %gateway, "cannot read a shared group: {why}");
                group = Document::read(&id, &stored).map_err(complain).ok().map(Arc::new);
            }
            if let Some(group) = &group {
                parsed.insert(digest.to_owned(), group.clone());
                catalogue.write().insert(source.clone(), group.clone());
                self.state.announce_change();
            }
            groups.insert(id, (digest.to_owned(), group));
        }
        if left_out > 0 {
            warn!(%gateway, left_out, "there may be at most {MAX_GROUPS} groups");
        }
        Ok(())
    }

    async fn retire(
        &mut self,
        store: &dyn Records,
        gateway: &ProcessId,
        published: &Published<'_>,
    ) -> Result<(), StoreError> {
        for id in published.keys() {
            store.remove(TABLE, &key(id, gateway)).await?;
        }
        let groups = self.peers.remove(gateway).unwrap_or_default().groups;
        for id in groups.keys() {
            self.state.catalogue.write().remove(&Source::Gateway(gateway.clone()), id);
        }
        if !groups.is_empty() {
            self.state.announce_change();
            info!(%gateway, groups = groups.len(), "forgot the files of a gateway that has gone");
        }
        Ok(())
    }
}

/// A group's ID has no spaces.
fn key(id: &str, gateway: &ProcessId) -> String {
    format!("{id} {gateway}")
}
