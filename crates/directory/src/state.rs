//! What the files and the tables are gathered into, for lookups. No lock is held across I/O or parsing.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use mcptt_documents::{Group, Identity};
use mcptt_host::metrics::Registrar;
use mcptt_proto::ProcessId;
use parking_lot::RwLock;
use prometheus::{IntGauge, Registry};
use tokio::sync::{Mutex, Semaphore, broadcast, watch};

use crate::catalogue::Catalogue;
use crate::users::Users;
use crate::{BadFile, Concern, Source, Sources, Token};

/// The most changes that wait their turn. More are refused.
const MAX_WAITING: usize = 256;
/// A listener that falls further behind is told that anything may have changed.
const MAX_UNREAD: usize = 4096;

pub(crate) struct State {
    pub(crate) catalogue: RwLock<Catalogue>,
    group_count: IntGauge,
    pub(crate) users: RwLock<Users>,
    pub(crate) has_users_file: bool,
    pub(crate) users_file_edits: watch::Sender<()>,
    /// By their digests.
    pub(crate) tokens: RwLock<HashMap<String, Arc<Token>>>,
    pub(crate) bad_files: RwLock<Arc<[BadFile]>>,
    pub(crate) bad_file_count: IntGauge,
    pub(crate) concerns: broadcast::Sender<Concern>,
    /// Of the passwords that are set here.
    pub(crate) realm: String,
    /// A change takes a place, and then waits its turn.
    pub(crate) room: Arc<Semaphore>,
    pub(crate) turn: Mutex<()>,
    /// Only one roster is read at a time, since it takes much memory.
    pub(crate) importing: Arc<Mutex<()>>,
}

impl State {
    pub(crate) fn new(sources: &Sources, registry: &Registry) -> Self {
        let metrics = Registrar(registry);
        Self {
            catalogue: RwLock::default(),
            group_count: metrics.gauge("groups", "Groups known here"),
            users: RwLock::default(),
            has_users_file: sources.users.is_some(),
            users_file_edits: watch::Sender::default(),
            tokens: RwLock::default(),
            bad_files: RwLock::default(),
            bad_file_count: metrics.gauge("bad_files", "Group and users files with an error"),
            concerns: broadcast::Sender::new(MAX_UNREAD),
            realm: sources.realm.clone(),
            room: Semaphore::new(MAX_WAITING).into(),
            turn: Mutex::default(),
            importing: Arc::default(),
        }
    }

    pub(crate) fn announce(&self, concern: Concern) {
        let _ = self.concerns.send(concern);
    }

    /// Gives `source` this version of a group, or none, in place of its own and of the `former` source's.
    pub(crate) fn set_group(
        &self,
        id: &Identity,
        former: Option<Source>,
        source: Source,
        group: Option<&Arc<Group>>,
    ) {
        let mut catalogue = self.catalogue.write();
        let before = catalogue.get(id).map(|it| it.group);
        former.inspect(|former| catalogue.remove(former, id));
        match group {
            Some(group) => catalogue.insert(source, Arc::clone(group)),
            None => catalogue.remove(&source, id),
        }
        self.group_count.set(catalogue.len() as i64);
        self.announce_group(before, catalogue.get(id).map(|it| it.group));
    }

    /// Which gateways hold a lease decides whose version of a group is in force.
    pub(crate) fn set_live(&self, live: BTreeSet<ProcessId>) {
        if self.catalogue.read().live != live {
            let mut catalogue = self.catalogue.write();
            let before = catalogue.all();
            catalogue.live = live;
            for before in before.into_iter().map(|it| it.group) {
                let after = catalogue.get(&before.id).map(|it| it.group);
                self.announce_group(Some(before), after);
            }
        }
    }

    fn announce_group(&self, before: Option<Arc<Group>>, after: Option<Arc<Group>>) {
        if before.as_ref().map(Arc::as_ptr) != after.as_ref().map(Arc::as_ptr) {
            self.announce(Concern::Group(before.into_iter().chain(after).collect()));
        }
    }
}
