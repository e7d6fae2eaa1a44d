//! Reading the store for calls that no gateway will offer, because it lost them with their owner.

use std::rc::Rc;
use std::time::Duration;

use mcptt_cluster::store::{Header, Listing, StoreError};
use mcptt_proto::{CallId, Process};
use rustc_hash::FxHashSet;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, timeout};

use super::Manager;
use super::claiming::Reason;
use super::linking::GONE_AFTER;
use crate::call::ToCall;

/// Every change of membership causes a sweep; this one is for what none of them foresaw.
const SWEEP_EVERY: Duration = Duration::from_secs(30);
/// Lets a new link learn its peers, and gateways offer their orphans, before the store is read.
const SWEEP_DELAY: Duration = Duration::from_millis(250);
/// A page takes Redis about a millisecond, during which it serves nobody else.
const PAGE: usize = 200;

impl Manager {
    pub(super) async fn keep_sweeping(self: Rc<Self>) {
        let started = Instant::now();
        loop {
            let _ = timeout(SWEEP_EVERY, self.sweep.notified()).await;
            sleep(SWEEP_DELAY).await;
            let able = self.shared.has_store() && !self.state().draining;
            if able && self.sweep_once(started).await != Ok(true) {
                sleep(Duration::from_secs(1)).await;
                self.sweep.notify_one();
            }
        }
    }

    /// Says whether every record has been dealt with.
    async fn sweep_once(self: &Rc<Self>, started: Instant) -> Result<bool, StoreError> {
        let (mut after, mut settled, mut unreadable) = (None, true, FxHashSet::default());
        for ended in self.shared.store.ended().await? {
            self.state().ended.insert(ended);
        }
        loop {
            let (page, next) = self.shared.store.list(after.as_ref(), PAGE).await?;
            for Listing { call, header, .. } in page {
                if self.state().unreadable.get(&call) == Some(&header.token.incarnation) {
                    unreadable.insert(call);
                } else if self.state().ended.contains(&call, header.token.incarnation) {
                    self.shared.store.delete(&call, &header).await?;
                } else {
                    settled &= self.check(call, header, started);
                }
            }
            after = next;
            if after.is_none() {
                self.state().unreadable.retain(|call, _| unreadable.contains(call));
                return Ok(settled);
            }
            // A store in memory never waits, and floor messages share this thread.
            yield_now().await;
        }
    }

    fn check(self: &Rc<Self>, call: CallId, header: Header, started: Instant) -> bool {
        let me = &self.shared.config.process;
        let ours = self.state().calls.get(&call).map(|owned| owned.header.clone());
        if let Some(ours) = ours {
            // With a link, it is the gateway that says so.
            let lost = ours.token < header.token && header.owner != *me;
            if lost && self.state().link(&ours.gateway).is_none() && self.shared.config.is_fenced()
            {
                self.remove(&call, ToCall::Forget);
            }
            return true;
        }
        if header.owner != *me && self.is_alive(&header.owner) {
            return true;
        }

        let state = self.state();
        let (linked, known) =
            (state.link(&header.gateway).is_some(), state.gateways.contains_key(&header.gateway));
        drop(state);
        let gateway = match (linked, known) {
            (true, _) => Some(header.gateway),
            (false, false) if started.elapsed() >= GONE_AFTER => self.state().best_gateway(&call),
            _ => None,
        };
        let Some(gateway) = gateway else { return false };
        let best = Self::best_node(&self.state(), &call, &gateway).map(|best| best.node == *me);
        // Other nodes take a record of ours to be in good hands.
        if header.owner == *me || best == Some(true) {
            self.claim(call, header.token, gateway, Reason::Sweep);
        }
        false
    }

    /// A node that has lost the store has no lease, but its gateways still vouch for it.
    fn is_alive(&self, node: &Process) -> bool {
        self.shared.view.borrow().leases.iter().any(|lease| lease.process == *node)
            || self.state().links().any(|(_, link)| link.peers.0.iter().any(|it| it.node == *node))
    }
}
