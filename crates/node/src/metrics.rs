//! A node's metrics.

use mcptt_host::metrics::Registrar;
use mcptt_wire::{DenyCause, Kind, RevokeCause};
use prometheus::{Histogram, IntCounter, IntCounterVec, IntGauge, Registry};

pub(crate) struct Metrics {
    pub(crate) calls: IntGauge,
    pub(crate) participants: IntGauge,
    pub(crate) queued: IntGauge,
    pub(crate) gateways: IntGauge,
    pub(crate) received: ByKind,
    pub(crate) sent: ByKind,
    pub(crate) dropped: IntCounterVec,
    pub(crate) grants: IntCounter,
    pub(crate) denies: IntCounterVec,
    pub(crate) revokes: IntCounterVec,
    pub(crate) restarts: IntCounterVec,
    pub(crate) adoptions: IntCounter,
    pub(crate) unreadable: IntCounter,
    pub(crate) snapshot_lag: Histogram,
}

/// Counters by message type, looked up once.
pub(crate) struct ByKind(Vec<(Kind, IntCounter)>);

impl ByKind {
    fn new(make: Registrar<'_>, name: &str, help: &str) -> Self {
        let counters = make.counters(name, help, "type", Kind::ALL.iter().map(|kind| kind.name()));
        Self(Kind::ALL.iter().map(|k| (*k, counters.with_label_values(&[k.name()]))).collect())
    }

    pub(crate) fn count(&self, kind: Kind) {
        if let Some((_, counter)) = self.0.iter().find(|(known, _)| *known == kind) {
            counter.inc();
        }
    }
}

impl Metrics {
    pub(crate) fn new(registry: &Registry) -> Self {
        let make = Registrar(registry);
        Self {
            calls: make.gauge("calls", "Calls that this node owns."),
            participants: make.gauge("participants", "Participants in those calls."),
            queued: make.gauge("queue_depth", "Floor requests queued in those calls."),
            gateways: make.gauge("linked_gateways", "Gateways that this node is linked to."),
            received: ByKind::new(make, "floor_messages_received_total", "Floor messages in."),
            sent: ByKind::new(make, "floor_messages_sent_total", "Floor messages out."),
            dropped: make.counters(
                "floor_messages_dropped_total",
                "Floor messages that reached this node and were not handled.",
                "reason",
                ["malformed", "rate_limit", "unencodable"],
            ),
            grants: make.counter("floor_grants_total", "Times that the floor was granted."),
            denies: make.counters(
                "floor_denies_total",
                "Floor requests denied, by the cause in Floor Deny.",
                "cause",
                DenyCause::NAMED.iter().map(|cause| cause.0.to_string()),
            ),
            revokes: make.counters(
                "floor_revokes_total",
                "Talkers revoked, by the cause in Floor Revoke.",
                "cause",
                RevokeCause::NAMED.iter().map(|cause| cause.0.to_string()),
            ),
            restarts: make.counters(
                "actor_restarts_total",
                "Actors restarted after a panic.",
                "actor",
                ["call", "participant"],
            ),
            adoptions: make.counter("adoptions_total", "Calls that this node took from another."),
            unreadable: make.counter(
                "snapshots_unreadable_total",
                "Calls left alone because this release cannot read their snapshot.",
            ),
            snapshot_lag: make
                .seconds("snapshot_lag_seconds", "Time from a decision until the store has it."),
        }
    }

    /// Counts a cause. One without a name counts as 255, so that a peer cannot add labels.
    pub(crate) fn count_cause(counters: &IntCounterVec, cause: u16, named: bool) {
        counters.with_label_values(&[if named { cause } else { 255 }.to_string()]).inc();
    }
}

/// One call's part of a gauge, which is taken back when the call goes, however it does.
pub(crate) struct Share(IntGauge, i64);

impl Share {
    pub(crate) fn of(gauge: &IntGauge) -> Self {
        Self(gauge.clone(), 0)
    }

    pub(crate) fn set(&mut self, value: usize) {
        let value = i64::try_from(value).unwrap_or(i64::MAX);
        self.0.add(value - std::mem::replace(&mut self.1, value));
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.set(0);
    }
}
