//! Saying why a radio's packets have no effect, from the gateway's counts of what it drops.

use std::net::SocketAddr;

use super::api::Api;

/// The reasons that mean trouble, and what each tells a user.
const REASONS: [(&str, &str); 9] = [
    (
        "unknown_source",
        "they came from an address that is no participant's, as a few do while a gateway \
         restarts. Otherwise a NAT or proxy must give them the IP address that it gives the API's requests, or the server needs --nat-learning any",
    ),
    (
        "ambiguous_source",
        "they could have been from several radios behind one IP address. The server may need more \
         --media-ports",
    ),
    ("unauthentic", "their sender has a floor key, and did not use it"),
    ("payload_type", "their payload type is not the one that was negotiated"),
    ("talker_rate", "a talker sent more than the server's --talker-rate"),
    ("overload", "it cannot keep up"),
    ("no_owner", "their call has no node"),
    ("backlog", "no node answered them in time"),
    ("send_failed", "its network would not take them"),
];

/// The gateway's counts at one moment. They are for all of its radios, not only ours.
pub(super) struct Drops {
    api: Api,
    counts: Option<[u64; REASONS.len()]>,
}

impl Drops {
    pub(super) async fn read(api: &Api) -> Self {
        let asker = api.clone();
        let metrics =
            tokio::task::spawn_blocking(move || asker.text("GET", "/metrics", None)).await;
        let counts = metrics.ok().and_then(Result::ok);
        let counts = counts.map(|text| REASONS.map(|(reason, _)| count(&text, reason)));
        Self { api: api.clone(), counts }
    }

    /// A sentence for each reason for which the server has dropped packets since it was last asked.
    /// If there is none, and a floor address has gone `unanswered`, the network is to blame.
    pub(super) async fn explain(&mut self, unanswered: Option<SocketAddr>) -> Vec<String> {
        let mut reasons = self.new_reasons().await;
        if reasons.is_empty() {
            reasons.extend(unanswered.map(no_path));
        }
        reasons
    }

    async fn new_reasons(&mut self) -> Vec<String> {
        let before = std::mem::replace(self, Self::read(&self.api).await).counts;
        let Some((before, now)) = before.zip(self.counts) else { return Vec::new() };
        let sentence = |((reason, why), (before, now)): ((&str, &str), (u64, u64))| {
            // A count that has fallen is a new gateway's.
            let more = now.checked_sub(before).unwrap_or(now);
            (more > 0).then(|| format!("the server dropped {more} packets as {reason}: {why}"))
        };
        REASONS.into_iter().zip(before.into_iter().zip(now)).filter_map(sentence).collect()
    }
}

fn no_path(floor: SocketAddr) -> String {
    let advice = if floor.ip().is_loopback() {
        "Only radios on its own host can use that address; see its --advertise-ip"
    } else {
        "Check its --advertise-ip, and that firewalls let its --media-ports through"
    };
    format!("UDP does not seem to get to the server at {floor} and back. {advice}")
}

fn count(metrics: &str, reason: &str) -> u64 {
    let series = format!("mcptt_packets_dropped_total{{reason=\"{reason}\"}} ");
    let value = metrics.lines().find_map(|line| line.strip_prefix(&series));
    value.and_then(|it| it.parse().ok()).unwrap_or(0)
}
