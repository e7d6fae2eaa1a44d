//! The devices that are tuned to a group. They are not rung, but join its call by themselves.
//!
//! One is alive for as long as its gateway holds its connection. Nobody renews its record, so neither
//! a store that is away nor a clock that steps can make it look gone.

use std::collections::HashSet;
use std::time::Duration;

use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Full, Record};
use mcptt_proto::{CallId, Instance, ParticipantId, ProcessId};
use serde::{Deserialize, Serialize};

use crate::{Credential, MAX_CLIENTS};

/// How long one may take to join a call that has just started.
pub const LISTENER_JOIN_TIME: Duration = Duration::from_secs(2);
/// Longer than any connection lasts.
const KEPT_FOR: Duration = Duration::from_hours(366 * 24);

/// One connection, tuned to one group. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listener {
    /// The group's call, which need not be running.
    pub call: CallId,
    /// What it joins that call as.
    pub participant: ParticipantId,
    /// Whose it is.
    pub user: String,
    /// Tells its present connection from an earlier one, which may not yet know that it is over.
    pub connection: u64,
    /// The run of the gateway that holds that.
    pub run: Instance,
    /// That gateway. Format 1 has none, and a time in place of the run.
    pub gateway: Option<ProcessId>,
    /// What has admitted it.
    pub credential: Option<Credential>,
}

impl Record for Listener {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Browsers;
    const LIMIT: usize = MAX_CLIENTS;
    const FORMAT: u8 = 3;

    fn key(&self) -> String {
        format!("{}{}", prefix(&self.call), self.participant)
    }
}

/// An ID has no control characters.
fn prefix(call: &CallId) -> String {
    format!("{call}\t")
}

table! {
    /// Those of all gateways.
    Listeners of Listener
}

impl Listeners {
    /// Keeps one, in place of its earlier connection.
    pub fn add(&self, listener: &Listener) -> Result<(), Full> {
        self.put(listener.clone(), KEPT_FOR)
    }

    /// Whether its device has since made another connection.
    pub fn is_replaced(&self, listener: &Listener) -> bool {
        self.get(&listener.key()).is_some_and(|held| held.connection != listener.connection)
    }

    /// The users whose devices would join `call` as soon as it starts.
    pub fn tuned_to(&self, call: &CallId) -> HashSet<String> {
        self.with_prefix(&prefix(call)).iter().map(|it| it.user.clone()).collect()
    }
}
