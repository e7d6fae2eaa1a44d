//! A call and its participants, as signalling sees them.

use std::ops::Bound;

use mcptt_cluster::store::Header;
use mcptt_floor::{LegId, Request, Talker};
use mcptt_proto::ParticipantId;
use mcptt_proto::control::{CallView, Negotiated, ParticipantView, RequestView, TalkerView};

use super::live::Live;

impl Live {
    pub(super) fn call_view(&self, header: &Header) -> CallView {
        let floor = self.general.floor();
        let request = |request: &Request| RequestView {
            participant: self.children[&request.leg()].id.clone(),
            user: request.user.clone(),
            priority: request.priority,
            location: request.location.clone(),
        };
        let talker = |talker: &Talker| TalkerView {
            request: request(&talker.request),
            ssrc: talker.ssrc,
            overriding: talker.overriding,
            revoked: talker.revoked,
        };
        let controller = floor.controller().and_then(|leg| self.entry(leg)?.transport.merge);
        let above = controller.as_ref().map(|it| &it.call);
        let below = self.tally.merges.iter().filter(|it| Some(*it) != above);
        CallView {
            settings: self.general.settings().clone(),
            state: floor.state(),
            urgency: floor.urgency,
            talkers: floor.talkers().iter().map(talker).collect(),
            queue: floor.queue().map(request).collect(),
            participants: self.children.len(),
            constituents: below.cloned().collect(),
            controller,
            declarers: self.terms.declarers(),
            lifetime: self.terms.lifetime,
            voice: self.tally.voice(self.terms.modes),
            owner: header.owner.id.clone(),
            epoch: header.token.epoch,
            gateway: header.gateway.clone(),
        }
    }

    pub(super) fn participant_view(&self, leg: LegId) -> Option<ParticipantView> {
        let (entry, member) = self.entry(leg).zip(self.general.roster().get(&leg))?;
        Some(ParticipantView {
            id: entry.id,
            member: member.clone(),
            transport: entry.transport,
            local: entry.binding.map(|binding| binding.local),
            granted: self.talker(leg).map(|it| it.ssrc),
            revision: entry.negotiated.revision,
        })
    }

    pub(super) fn page(&self, after: Option<ParticipantId>, limit: usize) -> Vec<ParticipantView> {
        self.legs_after(after).take(limit).filter_map(|leg| self.participant_view(leg)).collect()
    }

    pub(super) fn dialogs(
        &self,
        after: Option<ParticipantId>,
        limit: usize,
    ) -> Vec<(ParticipantView, Negotiated)> {
        let dialog = |leg| {
            let mut negotiated =
                Some(self.entry(leg)?.negotiated).filter(|it| it.dialog.is_some())?;
            negotiated.floor_key = None;
            Some((self.participant_view(leg)?, negotiated))
        };
        self.legs_after(after).filter_map(dialog).take(limit).collect()
    }

    fn legs_after(&self, after: Option<ParticipantId>) -> impl Iterator<Item = LegId> {
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        self.names.range((start, Bound::Unbounded)).map(|(_, leg)| *leg)
    }

    pub(super) fn talker(&self, leg: LegId) -> Option<&Talker> {
        self.general.floor().talkers().iter().find(|talker| talker.request.leg() == leg)
    }
}
