//! Counting the cluster's calls by asking the nodes, and asking one to give its calls up.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_cluster::ProcessId;
use mcptt_cluster::control::ControlError;
use mcptt_cluster::link::ToNode;
use mcptt_cluster::placement::Condition;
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

        let mut gateways: BTreeMap<_, _> = self
            .view
            .borrow()
            .gateways()
            .chain([&self.config.process.id])
            .map(|id| (id.clone(), 0))
            .collect();
        let mut nodes = Vec::new();
        for (node, answer) in questions {
            let Ok(Ok(counts)) = timeout_at(deadline, answer).await else { continue };
            nodes.push((node, counts.iter().map(|(_, calls)| calls).sum()));
            for (gateway, calls) in counts.into_iter().filter(|(_, calls)| *calls > 0) {
                *gateways.entry(gateway).or_default() += calls;
            }
        }
        nodes.sort();
        let state = self.state();
        let draining = state
            .nodes
            .values()
            .map(|it| &it.candidate)
            .filter(|it| it.condition == Condition::Draining);
        Census {
            nodes,
            gateways: gateways.into_iter().collect(),
            draining: draining.map(|it| it.node.id.clone()).collect(),
        }
    }

    pub(super) fn drain(&self, name: &ProcessId, on: bool) -> Result<bool, ControlError> {
        let state = &mut *self.state();
        let (mut named, others): (Vec<_>, Vec<_>) =
            state.nodes.values_mut().partition(|it| it.candidate.node.id == *name);
        if on
            && !named.is_empty()
            && others.iter().all(|it| it.candidate.condition != Condition::Ready)
        {
            return Err(ControlError::Conflict(match named.len() {
                1 => "no other node could take its calls".into(),
                count => format!("{count} nodes have this ID, and no other could take their calls"),
            }));
        }
        for node in &mut named {
            node.sender.send(&ToNode::Drain(on));
            if on {
                // Before it says so itself, or the next request could drain the last node too.
                node.candidate.condition = Condition::Draining;
            }
        }
        Ok(!named.is_empty())
    }
}
