//! A caller's dialog before it is answered.

use std::time::Duration;

use mcptt_ua::{Message, Server};
use tokio::time::Instant;

use super::Leg;
use crate::refusal::Refusal;

/// T1 of RFC 3261, and the longest that it is doubled to.
const FIRST_REPEAT: Duration = Duration::from_millis(500);
const LAST_REPEAT: Duration = Duration::from_secs(16);

/// A 180 that is repeated until its PRACK comes (RFC 3262).
pub(super) struct Reliable {
    response: Message,
    /// The RAck that names it.
    name: [String; 3],
    sent: Instant,
    pause: Duration,
}

impl Leg {
    /// Tells the caller that its callee rings: reliably, if it requires that.
    pub(crate) async fn ring(&mut self, server: &mut Server, has_offered: bool) {
        let mut response = self.introduce(server.response(180));
        if server.request.lists("Require", "100rel") {
            if !has_offered {
                return; // It would have to carry our offer, which waits for the callee's answer.
            }
            let (number, (sequence, method)) =
                (fastrand::u32(1..1 << 31), server.request.sequence().unwrap_or_default());
            response = response.with("Require", "100rel").with("RSeq", number);
            self.reliable = Some(Box::new(Reliable {
                response: response.clone(),
                name: [number.to_string(), sequence.to_string(), method.to_owned()],
                sent: Instant::now(),
                pause: FIRST_REPEAT,
            }));
        }
        server.send(response).await;
    }

    /// When [`ring_again`](Self::ring_again) is due.
    pub(crate) fn next_ring(&self) -> Option<Instant> {
        self.reliable.as_ref().filter(|it| it.pause <= LAST_REPEAT).map(|it| it.sent + it.pause)
    }

    pub(crate) async fn ring_again(&mut self, server: &mut Server) {
        if let Some(reliable) = &mut self.reliable {
            (reliable.sent, reliable.pause) = (Instant::now(), 2 * reliable.pause);
            server.send(reliable.response.clone()).await;
        }
    }

    pub(super) fn take_prack(&mut self, prack: &Message) -> Result<(), Refusal> {
        let named = prack.header("RAck").unwrap_or_default();
        let acknowledged = self.reliable.take_if(|it| named.split_whitespace().eq(&it.name));
        acknowledged
            .map(drop)
            .ok_or_else(|| Refusal::new(481, "RAck names no response that waits for a PRACK"))
    }

    /// Answers what comes before the dialog is confirmed, until that is a BYE (RFC 3261 clause 15).
    pub(crate) async fn early_bye(&mut self) {
        while let Some(server) = self.listing.requests.recv().await {
            let is_bye = server.request.is("BYE");
            let outcome = match server.request.method() {
                "BYE" => Ok(()),
                "PRACK" => self.take_prack(&server.request),
                _ => Err(Refusal::new(500, "the call is not answered yet").with("Retry-After", 1)),
            };
            self.conclude(server, outcome);
            if is_bye {
                return;
            }
        }
    }
}
