//! Counting the cluster's calls, by asking the nodes.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_cluster::link::ToNode;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::Core;
use crate::Census;

/// A node that takes longer is left out: it is about to be found dead.
const PATIENCE: Duration = Duration::from_millis(500);

impl Core {
    pub(super) async fn census(&self) -> Census {
        let (ticket, deadline) = (self.ticket(), Instant::now() + PATIENCE);
        let mut questions = Vec::new();
        for node in self.state().nodes.values_mut() {
            let (asker, answer) = oneshot::channel();
            node.counts.insert(ticket, asker);
            node.sender.send(&ToNode::Census(ticket));
            questions.push((node.candidate.node.id.clone(), answer));
        }

        let leases = self.view.borrow().leases.clone();
        let alive = leases.into_iter().filter(|lease| lease.link.is_some()).map(|it| it.process.id);
        let mut gateways: BTreeMap<_, _> =
            alive.chain([self.config.process.id.clone()]).map(|id| (id, 0)).collect();
        let mut nodes = Vec::new();
        for (node, answer) in questions {
            let Ok(Ok(counts)) = timeout_at(deadline, answer).await else { continue };
            nodes.push((node, counts.iter().map(|(_, calls)| calls).sum()));
            for (gateway, calls) in counts.into_iter().filter(|(_, calls)| *calls > 0) {
                *gateways.entry(gateway).or_default() += calls;
            }
        }
        nodes.sort();
        Census { nodes, gateways: gateways.into_iter().collect() }
    }
}
