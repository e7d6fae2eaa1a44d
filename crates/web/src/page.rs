//! The WebSocket to one page, and the limits on what it may send.

use std::time::Duration;

use actix_web::{HttpRequest, HttpResponse, web};
use actix_ws::{AggregatedMessage, AggregatedMessageStream, CloseCode, ProtocolError, Session};
use bytes::Bytes;
use futures_util::FutureExt;
use mcptt_host::rate::RateLimit;
use tokio::time::{Instant, sleep_until, timeout};

use crate::protocol::{End, FromPage, ToPage};

/// A login with the longest name and password fits.
const MAX_MESSAGE_BYTES: usize = 4096;
/// A page sends 50 messages a second while it talks, and may send twice that.
const MESSAGE_INTERVAL: Duration = Duration::from_millis(10);
/// The emergency button costs this much more, since a whole group is told of each use.
const EMERGENCY_INTERVAL: Duration = Duration::from_millis(100);
/// It may get this far ahead of that, as after a stall of its network.
const BURST: Duration = Duration::from_secs(5);
/// The page takes three that are missed for a gateway that is frozen or gone.
const HEARTBEAT_EVERY: Duration = Duration::from_millis(150);
const PING_EVERY: Duration = Duration::from_secs(2);
/// A page that answers no ping for this long has gone, or reads too slowly to be of use.
const PATIENCE: Duration = Duration::from_secs(10);

/// The octets before the voice, and of the voice.
const VOICE_HEADER: usize = 6;
const VOICE_FRAME: usize = 160;

pub(crate) struct Page {
    sender: Session,
    messages: AggregatedMessageStream,
    limit: RateLimit,
    next_heartbeat: Instant,
    next_ping: Instant,
    answered: Instant,
}

pub(crate) enum Received {
    Message(FromPage),
    Voice { sequence: u16, timestamp: u32, payload: Bytes },
}

impl Page {
    pub(crate) fn accept(
        request: &HttpRequest,
        body: web::Payload,
    ) -> actix_web::Result<(HttpResponse, Self)> {
        let (response, sender, messages) = actix_ws::handle(request, body)?;
        let messages = messages.max_frame_size(MAX_MESSAGE_BYTES).aggregate_continuations();
        let now = Instant::now();
        let page = Self {
            sender,
            messages: messages.max_continuation_size(MAX_MESSAGE_BYTES),
            limit: RateLimit::default(),
            next_heartbeat: now + HEARTBEAT_EVERY,
            next_ping: now + PING_EVERY,
            answered: now,
        };
        Ok((response, page))
    }

    /// The next thing that the page sends. Heartbeats go to it meanwhile. It is safe to cancel.
    pub(crate) async fn receive(&mut self) -> Result<Received, End> {
        loop {
            let message = tokio::select! {
                message = self.messages.recv() => message.ok_or(End::Lost)?,
                () = sleep_until(self.next_heartbeat.min(self.next_ping)) => {
                    self.keep_alive()?;
                    continue;
                }
            };
            self.pay(MESSAGE_INTERVAL)?;
            match message {
                Ok(AggregatedMessage::Text(text)) => {
                    let message = serde_json::from_str(&text)
                        .map_err(|_| End::Fault("a message cannot be read"))?;
                    if matches!(message, FromPage::Emergency(_)) {
                        self.pay(EMERGENCY_INTERVAL)?;
                    }
                    return Ok(Received::Message(message));
                }
                Ok(AggregatedMessage::Binary(bytes)) => return voice(bytes),
                Ok(AggregatedMessage::Ping(bytes)) => drop(self.sender.pong(&bytes).now_or_never()),
                Ok(AggregatedMessage::Pong(_)) => self.answered = Instant::now(),
                Ok(AggregatedMessage::Close(reason)) => {
                    let is_meant = |code| matches!(code, CloseCode::Normal | CloseCode::Away);
                    let has_left = reason.is_none_or(|reason| is_meant(reason.code));
                    return Err(if has_left { End::Left } else { End::Lost });
                }
                Err(ProtocolError::Overflow) => return Err(End::Fault("a message is too large")),
                Err(ProtocolError::Io(_)) => return Err(End::Lost),
                Err(_) => return Err(End::Fault("it does not follow the WebSocket protocol")),
            }
        }
    }

    fn pay(&mut self, interval: Duration) -> Result<(), End> {
        let is_admitted = self.limit.admits(Instant::now(), interval, BURST);
        is_admitted.then_some(()).ok_or(End::Fault("it sends too fast"))
    }

    /// Neither message is worth waiting for room.
    fn keep_alive(&mut self) -> Result<(), End> {
        let now = Instant::now();
        if self.next_ping <= now {
            self.next_ping = now + PING_EVERY;
            self.sender.ping(b"").now_or_never();
        }
        if self.next_heartbeat <= now {
            self.send(&ToPage::Heartbeat).now_or_never();
        }
        if now < self.answered + PATIENCE { Ok(()) } else { Err(End::Lost) }
    }

    pub(crate) async fn send(&mut self, message: &ToPage) -> Result<(), End> {
        self.next_heartbeat = Instant::now() + HEARTBEAT_EVERY;
        let text = serde_json::to_string(message).expect("its keys are text");
        timeout(PATIENCE, self.sender.text(text)).await.ok().and_then(Result::ok).ok_or(End::Lost)
    }

    /// Voice for which there is no room is dropped: by then it would be late.
    pub(crate) fn play(&mut self, ssrc: u32, timestamp: u32, payload: &[u8]) {
        self.next_heartbeat = Instant::now() + HEARTBEAT_EVERY;
        let message = [&ssrc.to_be_bytes(), &timestamp.to_be_bytes(), payload].concat();
        self.sender.binary(message).now_or_never();
    }

    pub(crate) async fn close(mut self, end: &End) {
        let (code, why) = match end {
            End::Left => (CloseCode::Normal, None),
            End::Lost => (CloseCode::Again, None),
            End::Refused(why) => (CloseCode::Normal, Some(why.clone())),
            End::LoggedOut(why) => (CloseCode::Normal, Some(why.to_string())),
            End::Fault(what) => (CloseCode::Policy, Some(format!("the page is faulty: {what}"))),
        };
        if let Some(why) = why {
            let ends_login = matches!(end, End::LoggedOut(_));
            let _ = self.send(&ToPage::Refused { why, ends_login }).await;
        }
        let _ = timeout(PATIENCE, self.sender.close(Some(code.into()))).await;
    }
}

fn voice(mut bytes: Bytes) -> Result<Received, End> {
    if bytes.len() != VOICE_HEADER + VOICE_FRAME {
        return Err(End::Fault("its voice is not in frames of 20 ms"));
    }
    let payload = bytes.split_off(VOICE_HEADER);
    let sequence = u16::from_be_bytes([bytes[0], bytes[1]]);
    let timestamp = u32::from_be_bytes([bytes[2], bytes[3], bytes[4], bytes[5]]);
    Ok(Received::Voice { sequence, timestamp, payload })
}
