//! The front's metrics.

use mcptt_host::metrics::Registrar;
use prometheus::{Histogram, IntCounter, IntCounterVec, IntGauge, Registry};

pub(crate) struct Metrics {
    pub(crate) dialogs: IntGauge,
    pub(crate) subscriptions: IntGauge,

    pub(crate) restored: IntCounter,
    pub(crate) requests: IntCounterVec,
    pub(crate) refusals: IntCounterVec,
    pub(crate) invitations: IntCounterVec,
    pub(crate) malformed: IntCounter,
    pub(crate) setup_time: Histogram,
}

impl Metrics {
    pub(crate) fn new(registry: &Registry) -> Self {
        let make = Registrar(registry);
        Self {
            dialogs: make.gauge("sip_dialogs", "SIP dialogs that this gateway holds."),
            subscriptions: make
                .gauge("sip_subscriptions", "SIP subscriptions that this gateway notifies."),
            restored: make.counter(
                "sip_dialogs_restored_total",
                "Dialogs taken up after a restart, or from a gateway that is gone.",
            ),
            requests: make.counters(
                "sip_requests_total",
                "SIP requests received, but for ACK and CANCEL.",
                "method",
                [
                    "INVITE",
                    "BYE",
                    "REGISTER",
                    "OPTIONS",
                    "UPDATE",
                    "INFO",
                    "PUBLISH",
                    "SUBSCRIBE",
                    "MESSAGE",
                ],
            ),
            refusals: make.counters(
                "sip_refusals_total",
                "SIP requests that were refused or challenged.",
                "status",
                ["400", "401", "403", "404", "480", "481", "486", "488", "503"],
            ),
            invitations: make.counters(
                "sip_invitations_total",
                "Users who were to be invited to a call.",
                "outcome",
                ["joined", "failed"],
            ),
            malformed: make
                .counter("sip_malformed_total", "Messages that could not be read as SIP."),
            setup_time: make
                .seconds("sip_setup_duration_seconds", "Time from an INVITE to its 200 OK."),
        }
    }
}
