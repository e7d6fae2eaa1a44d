//! Who is obeyed for a call.

use mcptt_proto::frames::{Report, ToNode};
use mcptt_proto::{CallId, FencingToken, Instance};

use crate::core::effect::{Effect, LinkId};
use crate::core::shared::Parts;
use crate::core::update::CallUpdate;

pub(super) struct Owner {
    pub(super) call: CallId,
    /// The highest that has attached.
    pub(super) token: FencingToken,
    /// Whose that is, until it is released.
    pub(super) holder: Option<Instance>,
    /// The holder's link, while it is attached.
    pub(super) link: Option<LinkId>,
}

impl Owner {
    pub(super) fn new(call: CallId) -> Self {
        Self { call, token: FencingToken::default(), holder: None, link: None }
    }

    pub(super) fn set(
        &mut self,
        token: FencingToken,
        holder: Option<Instance>,
        shared: &mut Parts,
    ) {
        self.token = token;
        self.holder = holder;
        shared.standbys.tell_of(&self.call, || CallUpdate::Owner(token, holder));
    }

    /// Tells the owner, if one is attached.
    pub(super) fn report(&self, report: Report, shared: &mut Parts) {
        if let Some(link) = self.link {
            let frame = ToNode::Report(self.call.clone(), self.token, report);
            shared.effects.push(Effect::ToNode(link, frame));
        }
    }
}
