//! Requests that a proxy has forked, and that arrive by two paths (RFC 3261 8.2.2.2, 17.2.3).

use std::hash::{BuildHasher, RandomState};

use mcptt_host::recent::Recent;

use super::{MAX_TRANSACTIONS, Message, TRANSACTION_TIME};
use crate::via::Via;

/// The requests outside any dialog that are being answered, or have been accepted, by their hashes.
pub(super) struct Begun {
    hasher: RandomState,
    paths: Recent<u64, Path>,
}

#[derive(Clone, Copy)]
struct Path {
    branch: u64,
    sent_by: u64,
}

impl Begun {
    pub(super) fn new() -> Self {
        Self { hasher: RandomState::new(), paths: Recent::new(MAX_TRANSACTIONS, TRANSACTION_TIME) }
    }

    pub(super) fn insert(&mut self, request: &Message) {
        if let Some((key, path)) = self.read(request) {
            self.paths.newer().insert(key, path);
        }
    }

    /// It was refused, so its sender may try it again.
    pub(super) fn remove(&mut self, request: &Message) {
        if let Some((key, _)) = self.read(request) {
            self.paths.remove(&key);
        }
    }

    /// Whether the request, or the INVITE that it cancels, has already come by another path.
    pub(super) fn came_otherwise(&mut self, request: &Message) -> bool {
        let Some((key, path)) = self.read(request) else { return false };
        self.paths.get(&key).is_some_and(|first| match path.branch == first.branch {
            true => path.sent_by != first.sent_by,
            // The registrar refuses a second copy by its CSeq.
            false => request.is("INVITE"),
        })
    }

    fn read(&self, request: &Message) -> Option<(u64, Path)> {
        if !request.0.is_request() || request.address("To")?.parameter("tag").is_some() {
            return None;
        }
        let (number, method) = request.sequence()?;
        let method = if method == "CANCEL" { "INVITE" } else { method };
        let key =
            (request.header("Call-ID")?, request.address("From")?.parameter("tag"), number, method);
        let via = Via::of(request)?;
        let sent_by = self.hasher.hash_one(via.sent_by.to_ascii_lowercase());
        let path = Path { branch: self.hasher.hash_one(via.branch()), sent_by };
        Some((self.hasher.hash_one(key), path))
    }
}
