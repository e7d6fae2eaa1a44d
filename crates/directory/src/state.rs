//! What the threads write and lookups read. No lock is held across I/O or parsing.

use std::collections::HashMap;
use std::sync::Arc;

use mcptt_cluster::metrics::Registrar;
use mcptt_documents::Identity;
use mcptt_wire::srtcp::MasterKey;
use parking_lot::RwLock;
use prometheus::{IntGauge, Registry};

use crate::BadFile;
use crate::catalogue::Catalogue;
use crate::users::Users;

pub(crate) struct State {
    pub(crate) catalogue: RwLock<Catalogue>,
    pub(crate) users: RwLock<Users>,
    /// Those set through the API.
    pub(crate) keys: RwLock<HashMap<Identity, MasterKey>>,
    pub(crate) bad_files: RwLock<Arc<[BadFile]>>,
    pub(crate) bad_file_count: IntGauge,
}

impl State {
    pub(crate) fn new(registry: &Registry) -> Self {
        let metrics = Registrar(registry);
        Self {
            catalogue: Catalogue::new(metrics.gauge("groups", "Groups known here")).into(),
            users: RwLock::default(),
            keys: RwLock::default(),
            bad_files: RwLock::default(),
            bad_file_count: metrics.gauge("bad_files", "Group and users files with an error"),
        }
    }
}
