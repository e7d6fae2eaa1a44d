//! Where each user last said that it was.

use std::time::Duration;

use mcptt_cluster::store::Table;
use mcptt_cluster::table::{Full, Record, SharedTable};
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
    const TABLE: Table = Table::Locations;
    const LIMIT: usize = MAX_CLIENTS;

    fn key(&self) -> String {
        self.user.to_string()
    }
}

/// All users' last locations.
#[derive(Clone)]
pub struct Locations(pub SharedTable<Location>);

impl Locations {
    /// `user` is here now.
    pub fn report(&self, user: &Identity, coordinates: Coordinates) -> Result<(), Full> {
        self.0.put(Location { user: user.clone(), coordinates, at: now() }, KEPT_FOR)
    }
}
