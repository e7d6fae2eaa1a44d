//! The SIP stack, and what the front says of itself through it.

use mcptt_ua::{Incoming, Message, Protocol, Server, Stack, token};
use tracing::info;

use crate::metrics::Metrics;
use crate::refusal::Refusal;

pub(crate) const ALLOW: &str =
    "INVITE, ACK, BYE, CANCEL, OPTIONS, UPDATE, PRACK, INFO, MESSAGE, REGISTER, PUBLISH, SUBSCRIBE";

pub(crate) struct Endpoint {
    pub(crate) stack: Stack,
    pub(crate) metrics: Metrics,
}

impl Endpoint {
    /// The URI at which a peer reaches `user` here. `secure` asks for a `sips:` one.
    pub(crate) fn uri(&self, user: &str, protocol: Protocol, secure: bool) -> String {
        let uri = secure.then(|| self.stack.secure_uri(user)).flatten();
        uri.unwrap_or_else(|| self.stack.uri(user, protocol))
    }

    /// Sends the final response to a request that is not an INVITE. It has left when this returns.
    pub(crate) async fn answer(&self, mut server: Server, response: Message) {
        server.send(response).await;
        tokio::spawn(server.acknowledged());
    }

    pub(crate) fn refuse(&self, server: Server, refusal: &Refusal) {
        let response = self.refusal(&server.request, &server.tag, refusal);
        server.conclude(response);
    }

    /// Refuses a request that has not been begun.
    pub(crate) fn dismiss(&self, incoming: Incoming, refusal: &Refusal) {
        let response = self.refusal(&incoming.request, &token(), refusal);
        incoming.dismiss(response);
    }

    fn refusal(&self, request: &Message, tag: &str, refusal: &Refusal) -> Message {
        let Refusal { status, why, .. } = refusal;
        let (method, from) = (request.method(), request.address("From").map(|it| it.uri));
        // A challenge is how every login starts.
        if *status != 401 {
            info!(target: "mcptt_audit", method, from, to = request.uri(), status, why, "SIP request refused");
        }
        self.metrics.refusals.with_label_values(&[status.to_string()]).inc();
        refusal.explain(request.response(*status, tag), self.stack.host())
    }
}

pub(crate) fn capabilities(message: Message) -> Message {
    message.with("Allow", ALLOW).with("Supported", "timer")
}
