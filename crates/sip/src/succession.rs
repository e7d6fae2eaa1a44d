//! Which gateway carries on the work of one that is gone.

use std::collections::HashMap;
use std::time::Duration;

use mcptt_cluster::membership::View;
use mcptt_proto::ProcessId;
use tokio::sync::watch;
use tokio::time::Instant;

/// A gateway's lease has run out by then and its calls have moved, unless it restarts.
pub(crate) const GONE_AFTER: Duration = Duration::from_secs(3);

pub(crate) struct Succession {
    me: ProcessId,
    membership: watch::Receiver<View>,
    /// The gateways that have held a lease lately, and when each last did.
    seen: HashMap<ProcessId, Instant>,
    /// Since when the store has been answering.
    informed_since: Instant,
}

impl Succession {
    pub(crate) fn new(me: ProcessId, membership: watch::Receiver<View>) -> Self {
        Self { me, membership, seen: HashMap::new(), informed_since: Instant::now() }
    }

    /// Tells whether what a gateway holds is now this one's to do. It must be asked every second or so.
    pub(crate) fn look(&mut self) -> impl Fn(&ProcessId) -> bool {
        let (view, now) = (self.membership.borrow(), Instant::now());
        if !view.reachable {
            self.informed_since = now;
        }
        self.seen.extend(view.gateways().map(|live| (live.clone(), now)));
        self.seen.retain(|_, seen| now < *seen + GONE_AFTER);
        let is_heir =
            self.seen.keys().min() == Some(&self.me) && self.informed_since + GONE_AFTER <= now;
        let (me, seen) = (&self.me, &self.seen);
        move |holder| holder == me || is_heir && !seen.contains_key(holder)
    }
}
