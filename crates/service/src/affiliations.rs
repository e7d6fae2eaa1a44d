//! The groups that each client wants to hear (TS 24.379 clause 9).

use std::collections::BTreeSet;
use std::sync::Arc;

use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Full, Record};
use mcptt_documents::Identity;
use serde::{Deserialize, Serialize};

use crate::{MAX_CLIENTS, MAX_CLIENTS_OF_A_USER, PUBLICATION_TIME, Refusal, Service, user_prefix};

/// The most groups that one client is affiliated to.
pub const MAX_AFFILIATIONS: usize = 128;

/// One client's. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Affiliation {
    /// Its user's MCPTT ID.
    pub user: Identity,
    /// Its client ID.
    pub client: String,
    /// The entity tag (RFC 3903) by which it refers to this, until it withdraws its publication.
    pub tag: Option<String>,
    /// Its groups. Its user was a member of each when it was added.
    pub groups: BTreeSet<Identity>,
    /// The `p-id` of the PUBLISH that last changed it.
    pub publication: Option<String>,
}

impl Record for Affiliation {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Affiliations;
    const LIMIT: usize = MAX_CLIENTS;

    fn key(&self) -> String {
        user_prefix(&self.user) + &self.client
    }
}

table! {
    /// All clients' affiliations.
    Affiliations of Affiliation
}

impl Affiliations {
    /// Those of a user's clients, the latest last.
    pub fn of(&self, user: &Identity) -> Vec<Arc<Affiliation>> {
        self.with_prefix(&user_prefix(user))
    }

    /// Whether a member is affiliated to `group`. One who has never published is, to all its groups.
    pub fn includes(&self, user: &Identity, group: &Identity) -> bool {
        let clients = self.of(user);
        clients.is_empty() || clients.iter().any(|client| client.groups.contains(group))
    }

    /// The same, but before saying no, it asks what other gateways have just been told.
    pub async fn confirm(&self, user: &Identity, group: &Identity) -> bool {
        if !self.is_loaded() || !self.includes(user, group) {
            let _ = self.catch_up().await;
        }
        self.includes(user, group)
    }

    /// Keeps one client's.
    pub fn put(&self, affiliation: Affiliation) -> Result<(), Full> {
        let prefix = user_prefix(&affiliation.user);
        self.0.put(affiliation, PUBLICATION_TIME)?;
        self.trim(&prefix, MAX_CLIENTS_OF_A_USER);
        Ok(())
    }

    /// Affiliates a member without its asking: on `client` if that has published, or else on its latest.
    /// Says whether it is affiliated now.
    fn add(&self, user: &Identity, client: Option<&str>, group: &Identity) -> bool {
        let own = self.of(user).into_iter().max_by_key(|it| Some(it.client.as_str()) == client);
        let Some(own) = own.filter(|it| !it.groups.contains(group)) else { return true };
        let mut more = Affiliation { publication: None, ..Arc::unwrap_or_clone(own) };
        more.groups.insert(group.clone());
        more.groups.len() <= MAX_AFFILIATIONS && self.put(more).is_ok()
    }
}

impl Service {
    /// Affiliates a member who has not asked for that. If it is new to the group, it is told of its alerts.
    pub fn affiliate(
        &self,
        user: &Identity,
        client: Option<&str>,
        group: &Identity,
    ) -> Result<(), Refusal> {
        let was_affiliated = self.affiliations.includes(user, group);
        if !self.affiliations.add(user, client, group) && !was_affiliated {
            return Err(Refusal::TooManyAffiliations);
        } else if !was_affiliated {
            self.remind(user, group);
        }
        Ok(())
    }
}
