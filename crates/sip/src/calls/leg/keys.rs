//! A phone's keys, when they come by INFO. Those in RTP never leave the gateway's media threads.

use mcptt_floor::Urgency;
use mcptt_proto::control::{Command, ControlError};
use mcptt_ua::Message;

use super::Leg;
use crate::contents::Parts;
use crate::refusal::Refusal;

/// The key that `request` tells of, if it is such a request. No standard describes either type of body.
pub(super) fn key_in(request: &Message) -> Option<String> {
    let parts = Parts::of(request).ok()?;
    if let Some(body) = parts.each("application/dtmf").next() {
        return Some(String::from_utf8_lossy(body).trim().into());
    }
    let body = String::from_utf8_lossy(parts.each("application/dtmf-relay").next()?);
    let mut fields = body.lines().filter_map(|line| line.split_once('='));
    let signal = fields.find(|(name, _)| name.trim().eq_ignore_ascii_case("signal"));
    Some(signal.map_or("", |(_, key)| key.trim()).into())
}

impl Leg {
    /// The gateway plays the phone the outcome, as a tone.
    pub(super) async fn take_key(&self, key: &str) -> Result<(), Refusal> {
        let id = self.view.id.clone();
        // Some phones write the key's number in RFC 4733.
        let command = match key {
            "*" | "10" => Command::RequestFloor(id, Some(u8::MAX), Urgency::Normal),
            "#" | "11" => Command::ReleaseFloor(id),
            _ => return Ok(()),
        };
        match self.execute(command).await {
            // It has floor control of its own, or the call has none.
            Ok(_) | Err(ControlError::Conflict(_)) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}
