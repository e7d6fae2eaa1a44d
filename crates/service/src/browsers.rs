//! The radios that are open in browsers.

use std::collections::HashSet;
use std::time::Duration;

use mcptt_cluster::store::Table;
use mcptt_cluster::table::{Full, Record, SharedTable};
use mcptt_host::now;
use mcptt_proto::{CallId, ParticipantId};
use serde::{Deserialize, Serialize};

use crate::MAX_CLIENTS;

/// How long a browser that is tuned to a group may take to join its call.
pub const BROWSER_JOIN_TIME: Duration = Duration::from_secs(2);
/// Long enough for some gateway to notice a lapse, and take the participant out of its call.
const KEPT_FOR: Duration = Duration::from_secs(3600);

/// One page, tuned to one group. Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Browser {
    /// The group's call, which need not be running.
    pub call: CallId,
    /// What it joins that call as.
    pub participant: ParticipantId,
    /// Whose it is.
    pub user: String,
    /// Tells its present connection from an earlier one, which may not yet know that it is over.
    pub connection: u64,
    /// It has lapsed unless its gateway renews this in time.
    pub until: u64,
}

impl Record for Browser {
    const TABLE: Table = Table::Browsers;
    const LIMIT: usize = MAX_CLIENTS;

    fn key(&self) -> String {
        format!("{}{}", prefix(&self.call), self.participant)
    }
}

/// An ID has no control characters.
fn prefix(call: &CallId) -> String {
    format!("{call}\t")
}

/// Those of all gateways.
#[derive(Clone)]
pub struct Browsers(pub SharedTable<Browser>);

impl Browsers {
    /// Has `browser` lapse after `time`, unless this is done again.
    pub fn hold(&self, browser: &Browser, time: Duration) -> Result<(), Full> {
        self.0.put(Browser { until: now() + time.as_millis() as u64, ..browser.clone() }, KEPT_FOR)
    }

    /// Whether its page has since made another connection.
    pub fn is_replaced(&self, browser: &Browser) -> bool {
        self.0.get(&browser.key()).is_some_and(|held| held.connection != browser.connection)
    }

    /// The users whose pages would join `call` as soon as it starts.
    pub fn tuned_to(&self, call: &CallId) -> HashSet<String> {
        let all = self.0.with_prefix(&prefix(call));
        all.iter().filter(|browser| browser.until > now()).map(|it| it.user.clone()).collect()
    }
}
