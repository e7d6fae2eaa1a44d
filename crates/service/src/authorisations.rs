//! The clients that have asked for service (TS 24.379 clause 7.3), with their settings.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Full, Record};
use mcptt_documents::{AnswerMode, Identity};
use serde::{Deserialize, Serialize};

use crate::{MAX_CLIENTS, MAX_CLIENTS_OF_A_USER, PUBLICATION_TIME, user_prefix};

/// One client's. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Authorisation {
    /// Its user's MCPTT ID.
    pub user: Identity,
    /// Its client ID.
    pub client: String,
    /// The entity tag (RFC 3903) by which it refers to this.
    pub tag: String,
    /// How it answers, if it has said.
    pub answer_mode: Option<AnswerMode>,
    /// Where its request came from, which tells it from its user's other devices.
    pub source: SocketAddr,
    /// It has asked for no end.
    pub is_lasting: bool,
}

impl Record for Authorisation {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Authorisations;
    const LIMIT: usize = MAX_CLIENTS;

    fn key(&self) -> String {
        user_prefix(&self.user) + &self.client
    }
}

table! {
    /// All clients' authorisations.
    Authorisations of Authorisation
}

impl Authorisations {
    /// Those of a user's clients, the latest last.
    pub fn of(&self, user: &Identity) -> Vec<Arc<Authorisation>> {
        self.with_prefix(&user_prefix(user))
    }

    /// Keeps one for this long, or for [`PUBLICATION_TIME`] if that is less.
    pub fn put(&self, authorisation: Authorisation, time: Duration) -> Result<(), Full> {
        let prefix = user_prefix(&authorisation.user);
        self.0.put(authorisation, time.min(PUBLICATION_TIME))?;
        self.trim(&prefix, MAX_CLIENTS_OF_A_USER);
        Ok(())
    }

    /// How the device of `user` at `address` answers. If no client is known there, the latest counts.
    pub fn answer_mode(&self, user: &Identity, address: SocketAddr) -> Option<AnswerMode> {
        let likeness =
            |it: &Arc<Authorisation>| (it.source == address, it.source.ip() == address.ip());
        self.of(user).into_iter().max_by_key(likeness)?.answer_mode
    }
}
