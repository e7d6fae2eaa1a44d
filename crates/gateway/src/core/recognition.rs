//! Keeping a leg's two streams, and its call's owner, told of what has been found out about it.

use std::net::{IpAddr, SocketAddr};

use mcptt_cluster::Tenure;
use mcptt_cluster::link::{Binding, Identity, Observations, Report, Revision};
use mcptt_floor::LegId;

use super::ports::Ports;
use super::{Call, Core};
use crate::sources::{Clues, Findings};

/// What an owner has said of a leg. It comes before the leg is bound, and outlasts a change of that.
pub(super) struct Introduction {
    /// Its `observed` is what that owner knows by now.
    pub(super) identity: Identity,
    /// Whose word it was. Another owner may be of a release that knows no [`Report::Observed`].
    pub(super) tenure: Tenure,
}

impl Call {
    pub(super) fn identity(&self, leg: LegId) -> Identity {
        self.introductions.get(&leg).map(|it| it.identity).unwrap_or_default()
    }

    /// What one of a leg's streams can be known by, given the findings of its `other`.
    pub(super) fn clues(
        &self,
        leg: LegId,
        signalling_ip: Option<IpAddr>,
        other: Findings,
    ) -> Clues {
        let identity = self.identity(leg);
        Clues {
            signalling_ip,
            signalled_ssrcs: [identity.audio_ssrc, identity.floor_ssrc],
            other_ip: other.learned.map(|address| address.ip()),
            other: other.observed,
            relays: identity.relays,
        }
    }
}

impl Core {
    /// Lets both of a leg's streams be learned afresh.
    pub(super) fn relearn(&self, call: &mut Call, ports: &mut Ports, leg: LegId) {
        let Some(bound) = call.legs.get(&leg) else { return };
        if let Some(signalled) = bound.transport.floor {
            ports.floor[bound.pair].reopen(signalled);
        }
        if let Some(signalled) = bound.transport.media {
            self.media.sources[bound.pair].lock().reopen(signalled);
        }
        self.share_findings(call, ports, leg);
    }

    /// Gives each of a leg's streams the findings of the other, and the owner those that it lacks.
    pub(super) fn share_findings(&self, call: &mut Call, ports: &mut Ports, leg: LegId) {
        let Some(bound) = call.legs.get(&leg) else { return };
        let (transport, local) = (&bound.transport, bound.local);
        let floor_table = &mut ports.floor[bound.pair];
        let mut media_table = self.media.sources[bound.pair].lock();
        let floor = transport.floor.and_then(|it| floor_table.findings(it)).unwrap_or_default();
        let media = transport.media.and_then(|it| media_table.findings(it)).unwrap_or_default();
        if let Some(signalled) = transport.floor {
            floor_table.set_clues(signalled, call.clues(leg, transport.signalling_ip, media));
        }
        if let Some(signalled) = transport.media {
            media_table.set_clues(signalled, call.clues(leg, transport.signalling_ip, floor));
        }
        drop(media_table);

        let binding = Binding { local, floor_source: floor.learned, media_source: media.learned };
        let mut observed = Observations::default();
        (observed.floor, observed.media) = (floor.observed, media.observed);
        // An older node could not read a snapshot that holds them.
        let storable =
            observed != Observations::default() && self.revision.get() >= Revision::IDENTITIES;
        call.report_findings(leg, binding, storable.then_some(observed));
    }
}

impl Call {
    fn report_findings(&mut self, leg: LegId, binding: Binding, observed: Option<Observations>) {
        let introduction = self.introductions.get_mut(&leg).filter(|it| it.tenure == self.tenure);
        let observed = observed.filter(|_| introduction.is_some());
        let known =
            introduction.and_then(|it| std::mem::replace(&mut it.identity.observed, observed));
        let bound = self.legs.get_mut(&leg).expect("its findings were just read");
        if bound.reported.replace(binding) != Some(binding) || known != observed {
            self.report(match observed {
                Some(observed) => Report::Observed(leg, binding, observed),
                None => Report::Bound(leg, Ok(binding)),
            });
        }
    }

    pub(super) fn set_floor_source(&mut self, leg: LegId, source: Option<SocketAddr>) {
        if let Some(bound) = self.legs.get_mut(&leg) {
            bound.floor_source = source;
        }
    }
}
