//! What the threads write and lookups read. No lock is held across I/O or parsing.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use mcptt_documents::{Group, Identity, Warning};
use mcptt_host::metrics::Registrar;
use mcptt_wire::srtcp::MasterKey;
use parking_lot::RwLock;
use prometheus::{IntGauge, Registry};
use tokio::sync::watch;

use crate::{BadFile, Token};
use crate::catalogue::Catalogue;
use crate::users::Users;

pub(crate) struct State {
    pub(crate) catalogue: RwLock<Catalogue>,
    pub(crate) users: RwLock<Users>,
    /// Those set through the API.
    pub(crate) keys: RwLock<HashMap<Identity, MasterKey>>,
    /// By name.
    pub(crate) tokens: RwLock<BTreeMap<String, Token>>,
    pub(crate) bad_files: RwLock<Arc<[BadFile]>>,
    pub(crate) bad_file_count: IntGauge,
    pub(crate) unreadable_count: IntGauge,
    /// The store has been read once.
    pub(crate) is_loaded: AtomicBool,
    pub(crate) changes: watch::Sender<()>,
}

impl State {
    pub(crate) fn new(registry: &Registry) -> Self {
        let metrics = Registrar(registry);
        Self {
            catalogue: Catalogue::new(metrics.gauge("groups", "Groups known here")).into(),
            users: RwLock::default(),
            keys: RwLock::default(),
            tokens: RwLock::default(),
            bad_files: RwLock::default(),
            bad_file_count: metrics.gauge("bad_files", "Group and users files with an error"),
            unreadable_count: metrics.gauge(
                "unreadable_records",
                "Stored groups, users, keys and tokens that cannot be read",
            ),
            is_loaded: AtomicBool::new(false),
            changes: watch::Sender::new(()),
        }
    }

    pub(crate) fn announce_change(&self) {
        self.changes.send_replace(());
    }

    pub(crate) fn warnings(&self, group: &Group) -> Vec<Warning> {
        let users = self.users.read();
        group.warnings_given(|id| users.find(id).is_some(), users.ids())
    }
}
