//! Transactions (RFC 3261 clause 17). The stack repeats, absorbs and times out their messages.

use rsipstack::sip::{SipMessage, prelude::HeadersExt};
use rsipstack::transaction::Transaction;

use super::transport::Outbox;
use super::{Message, Stack};
use crate::{Dialog, Flow, token};

/// A new request. It costs no state unless it is [begun](Self::begin).
pub struct Incoming {
    /// What it says.
    pub request: Message,
    /// How it came.
    pub flow: Flow,
    pub(super) stack: Stack,
}

impl Incoming {
    /// Answers once and forgets, so that strangers can neither fill memory nor cause repeats.
    pub fn dismiss(self, response: Message) {
        self.stack.send(self.flow, response);
    }

    /// Starts its transaction. It must be called before the next request is taken.
    pub async fn begin(self) -> Server {
        let Self { request, flow, stack } = self;
        let inner = stack.server_transaction(&request, flow).await;
        stack.0.begun.lock().insert(&request);
        Server { request, flow, tag: token(), inner: inner.into(), stack }
    }
}

/// A request that is being answered.
pub struct Server {
    /// What it says.
    pub request: Message,
    /// How it came.
    pub flow: Flow,
    /// Our tag, if it starts a dialog.
    pub tag: String,
    inner: Box<Transaction>,
    stack: Stack,
}

impl Server {
    /// A response with this status.
    pub fn response(&self, status: u16) -> Message {
        self.request.response(status, &self.tag)
    }

    /// Sends a response. One that is lost is asked for again.
    pub async fn send(&mut self, response: Message) {
        if response.status() >= 300 {
            self.stack.0.begun.lock().remove(&self.request);
        }
        if let SipMessage::Response(response) = response.sealed() {
            let _ = self.inner.respond(response).await;
        }
    }

    /// Answers repeats of the request, until the peer cancels it.
    pub async fn cancelled(&mut self) {
        if self.inner.receive().await.is_none() {
            std::future::pending().await
        }
    }

    /// Sends the final response. For an INVITE it is repeated until the ACK, which is returned.
    pub async fn finish(mut self, response: Message) -> Option<Message> {
        self.send(response).await;
        self.acknowledged().await
    }

    /// The second half of [`finish`](Self::finish).
    pub async fn acknowledged(mut self) -> Option<Message> {
        while let Some(message) = self.inner.receive().await.map(Message) {
            if message.is("ACK") {
                return Some(message);
            }
        }
        None
    }

    /// The same, for those who need not know of the ACK.
    pub fn conclude(self, response: Message) {
        tokio::spawn(self.finish(response));
    }
}

/// A request that waits for its responses.
pub struct Client {
    pub(super) stack: Stack,
    pub(super) request: Message,
    /// Absent if the request could not be sent.
    pub(super) inner: Option<(Box<Transaction>, Flow)>,
    /// The connection that it went by, until a response shows that it arrived.
    pub(super) connection: Option<Outbox>,
}

impl Client {
    /// How the request went.
    pub fn flow(&self) -> Option<Flow> {
        self.inner.as_ref().map(|(_, flow)| *flow)
    }

    /// The next response: 408 if none comes, and 503 if the peer cannot be reached.
    pub async fn next(&mut self) -> Message {
        let Some((inner, _)) = &mut self.inner else { return self.request.response(503, "") };
        let broken = async {
            match &self.connection {
                Some(connection) => connection.closed().await,
                None => std::future::pending().await,
            }
        };
        let response = tokio::select! {
            biased;
            response = inner.receive() => response.map_or_else(|| self.request.response(408, ""), Message),
            () = broken => self.request.response(503, ""),
        };
        self.connection = None;
        response
    }

    /// The final response.
    pub async fn outcome(&mut self) -> Message {
        loop {
            let response = self.next().await;
            if response.status() >= 200 {
                return response;
            }
        }
    }

    /// Gives up an INVITE: cancels it, and hangs up if it is answered all the same. `direct` is as
    /// for [`Dialog::accepted`].
    pub async fn abandon(mut self, direct: Option<Flow>) {
        // 9.1: only a request that has had a provisional response can be cancelled.
        let heard = self.inner.as_ref().is_some_and(|(inner, _)| inner.last_response.is_some());
        let mut response = if heard { self.request.response(100, "") } else { self.next().await };
        if response.status() < 200 {
            let number = self.request.0.cseq_header().and_then(|it| it.seq()).unwrap_or_default();
            let cancel = ["Via", "Route", "From", "To", "Call-ID"].into_iter().fold(
                Message::request("CANCEL", self.request.uri())
                    .with("CSeq", format!("{number} CANCEL")),
                |cancel, name| cancel.with_each(name, self.request.all(name)),
            );
            let mut cancel = self.stack.client_transaction(self.flow(), cancel).await;
            let ended = tokio::time::timeout(super::TRANSACTION_TIME, self.outcome());
            response = tokio::join!(cancel.outcome(), ended).1.unwrap_or(response);
        }
        if response.is_success() {
            decline(self.stack, response, direct).await;
        }
    }
}

/// Ends a dialog that an unwanted 2xx has made (13.2.2.4).
pub(super) async fn decline(stack: Stack, response: Message, direct: Option<Flow>) {
    if let Some(mut dialog) = Dialog::accepted(&response, direct) {
        dialog.acknowledge(&stack).await;
        dialog.hang_up(&stack).await;
    }
}
