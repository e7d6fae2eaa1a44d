//! A gateway's metrics.

use mcptt_host::metrics::Registrar;
use prometheus::{Histogram, IntCounter, IntCounterVec, IntGauge, Registry};

macro_rules! reasons {
    ($($(#[$doc:meta])* $reason:ident = $label:literal,)*) => {
        /// Why a datagram went no further.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Dropped { $($(#[$doc])* $reason,)* }
        const REASONS: &[&str] = &[$($label),*];
    };
}

reasons! {
    Malformed = "malformed",
    /// From no participant's address.
    UnknownSource = "unknown_source",
    /// From an address that could be that of several participants.
    Ambiguous = "ambiguous_source",
    KeepAlive = "keep_alive",
    /// RTP of a payload type that its sender did not negotiate.
    PayloadType = "payload_type",
    /// For a listener that did not negotiate its AMR mode.
    CodecMode = "codec_mode",
    /// It was to be converted, but there was no room or time for that.
    Unconverted = "unconverted",
    /// It was to be converted, but is not of its talker's codec.
    Undecodable = "undecodable",
    NotPermitted = "not_permitted",
    /// The call has had no owner for too long.
    NoOwner = "no_owner",
    /// Too many floor datagrams wait for an answer, or this one waited too long.
    Backlog = "backlog",
    BufferFull = "buffer_full",
    /// Voice beyond what one talker may send.
    TalkerRate = "talker_rate",
    /// An announcement that a later one replaced before its turn came.
    OutOfDate = "out_of_date",
    /// For a radio on the gateway's own subnet that does not answer ARP.
    Unreachable = "unreachable",
    SendFailed = "send_failed",
    /// Ordinary voice that was late, on a gateway that cannot keep up.
    Overload = "overload",
    /// Voice that waited in its socket while the gateway was frozen.
    Stale = "stale",
    /// From a leg with a floor key, but not SRTCP under that key.
    Unauthentic = "unauthentic",
    /// Authentic, but seen before, too old to tell, or the server's own.
    Replayed = "replayed",
    /// For a leg with a floor key, which had no SRTCP index in time.
    NoIndex = "no_index",
}

#[derive(Clone)]
pub(crate) struct Metrics {
    pub(crate) calls: IntGauge,
    pub(crate) ownerless: IntGauge,
    pub(crate) nodes: IntGauge,
    pub(crate) standbys: IntGauge,
    pub(crate) congested: IntGauge,
    pub(crate) received: IntCounter,
    pub(crate) forwarded: IntCounter,
    dropped: Vec<IntCounter>,
    pub(crate) converted_calls: IntGauge,
    pub(crate) conversion_time: Histogram,
    pub(crate) learned: IntCounter,
    pub(crate) answer_time: Histogram,
    pub(crate) takeovers: IntCounterVec,
    pub(crate) takeover_time: Histogram,
    pub(crate) fenced: IntCounter,
    pub(crate) refused_links: IntCounter,
}

impl Metrics {
    pub(crate) fn new(registry: &Registry) -> Self {
        let make = Registrar(registry);
        let help = "Datagrams that the gateway did not pass on.";
        let dropped = make.counters("packets_dropped_total", help, "reason", REASONS);
        Self {
            calls: make.gauge("gateway_calls", "Calls that this gateway carries."),
            ownerless: make.gauge("ownerless_calls", "Those of them that wait for an owner."),
            nodes: make.gauge("linked_nodes", "Nodes that are linked to this gateway."),
            standbys: make.gauge("gateway_standbys", "Standbys that are ready to take over."),
            congested: make.gauge(
                "gateway_congested",
                "1 while it refuses ordinary calls, for want of time to forward voice.",
            ),
            received: make.counter("packets_received_total", "Voice packets from talkers."),
            forwarded: make.counter("packets_forwarded_total", "Voice packets sent to listeners."),
            dropped: REASONS.iter().map(|reason| dropped.with_label_values(&[reason])).collect(),
            converted_calls: make
                .gauge("converted_calls", "Calls that count against --max-converted-calls."),
            conversion_time: make.seconds(
                "conversion_duration_seconds",
                "Time from a voice packet's arrival until it has left in its listeners' codecs.",
            ),
            learned: make.counter("nat_addresses_learned_total", "Streams found behind a NAT."),
            answer_time: make.seconds(
                "floor_request_duration_seconds",
                "Time from a Floor Request's arrival until its answer has left.",
            ),
            takeovers: make.counters(
                "takeovers_total",
                "Calls that got a new owner, after a failure or a handover.",
                "reason",
                ["failure", "handover"],
            ),
            takeover_time: make.seconds(
                "takeover_duration_seconds",
                "Time from when a call is known to have no owner until it has one.",
            ),
            fenced: make.counter("fenced_frames_total", "Frames refused as from a former owner."),
            refused_links: make.counter("links_refused_total", "Links that failed the handshake."),
        }
    }

    pub(crate) fn dropped(&self, reason: Dropped) -> &IntCounter {
        &self.dropped[reason as usize]
    }
}

/// Sets `gauge` to a count.
pub(crate) fn show(gauge: &IntGauge, count: usize) {
    gauge.set(count.try_into().unwrap_or(i64::MAX));
}
