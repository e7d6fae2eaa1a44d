//! Who is obeyed for a call.

use mcptt_cluster::link::{Report, ToNode};
use mcptt_cluster::{CallId, Instance, Tenure};

use crate::core::replication::CallUpdate;
use crate::core::shared::Shared;
use crate::core::{Effect, LinkId};

pub(super) struct Owner {
    pub(super) call: CallId,
    /// The highest that has attached.
    pub(super) tenure: Tenure,
    /// Whose that is, until it is released.
    pub(super) holder: Option<Instance>,
    /// The holder's link, while it is attached.
    pub(super) link: Option<LinkId>,
}

impl Owner {
    pub(super) fn new(call: CallId) -> Self {
        Self { call, tenure: Tenure::default(), holder: None, link: None }
    }

    pub(super) fn set(&mut self, tenure: Tenure, holder: Option<Instance>, shared: &mut Shared) {
        self.tenure = tenure;
        self.holder = holder;
        shared.standbys.tell_of(&self.call, || CallUpdate::Owner(tenure, holder));
    }

    /// Tells the owner, if one is attached.
    pub(super) fn report(&self, report: Report, shared: &mut Shared) {
        if let Some(link) = self.link {
            let frame = ToNode::Report(self.call.clone(), self.tenure, report);
            shared.effects.push(Effect::ToNode(link, frame));
        }
    }
}
