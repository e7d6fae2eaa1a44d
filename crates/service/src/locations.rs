//! Where each user last said that it was.

use std::time::Duration;

use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Full, Record};
use mcptt_documents::{Coordinates, Identity};
use mcptt_host::now;
use serde::{Deserialize, Serialize};

use crate::MAX_CLIENTS;

const KEPT_FOR: Duration = Duration::from_secs(24 * 3600);

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Location {
    /// Whose it is.
    pub user: Identity,
    /// Where.
    pub coordinates: Coordinates,
    /// When it was reported.
    pub at: u64,
}

impl Record for Location {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Locations;
    const LIMIT: usize = MAX_CLIENTS;

    fn key(&self) -> String {
        self.user.to_string()
    }
}

table! {
    /// All users' last locations.
    Locations of Location
}

impl Locations {
    /// `user` is here now.
    pub fn report(&self, user: &Identity, coordinates: Coordinates) -> Result<(), Full> {
        self.put(Location { user: user.clone(), coordinates, at: now() }, KEPT_FOR)
    }
}
