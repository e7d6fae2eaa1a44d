//! The floor record: one line for each time that someone held the floor.

use std::collections::HashMap;
use std::time::SystemTime;

use mcptt_cluster::CallId;
use mcptt_cluster::control::{Event, Happening};
use mcptt_floor::Change;
use serde::Serialize;
use utoipa::ToSchema;

use super::event::reason;
use super::timestamp;

/// More than the talkers of a full gateway. Only ends that were missed could fill it.
const MAX_CALLS: usize = 100_000;
const MAX_TALKERS: usize = 64;

/// One user's hold on the floor.
#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct Turn {
    call: String,
    participant: String,
    mcptt_id: String,
    /// When it was granted (RFC 3339); `null` if that is older than the gateway remembers.
    from: Option<String>,
    /// When it ended; `null` while it lasts, or if the call left this gateway meanwhile.
    until: Option<String>,
    priority: Option<u8>,
    /// As the `reason` of a `released` event.
    ended_by: Option<&'static str>,
    /// The cause in its Floor Revoke, if it was told to stop.
    revoke_cause: Option<u16>,
    /// How often the call changed nodes meanwhile.
    takeovers: u32,
}

/// Makes turns of events.
#[derive(Default)]
pub(crate) struct Turns(HashMap<CallId, Vec<Turn>>);

impl Turns {
    /// The turns that `event` ends.
    pub(crate) fn handle(
        &mut self,
        time: SystemTime,
        Event { call, party, what }: Event,
    ) -> Vec<Turn> {
        let (participant, mcptt_id) =
            party.map(|(id, user)| (id.to_string(), user)).unwrap_or_default();
        let mut open = self.0.remove(&call).unwrap_or_default();
        let at =
            open.iter().position(|it| it.participant == participant && it.mcptt_id == mcptt_id);
        let new = Turn { call: call.to_string(), participant, mcptt_id, ..Turn::default() };
        let end = |turn, why| Turn { until: Some(timestamp(time)), ended_by: Some(why), ..turn };
        let mut ended = Vec::new();
        match (what, at) {
            (Happening::Floor(Change::Granted { priority, .. }), None)
                if open.len() < MAX_TALKERS =>
            {
                open.push(Turn { from: Some(timestamp(time)), priority: Some(priority), ..new });
            }
            (Happening::Floor(Change::Revoked(cause)), Some(at)) => {
                open[at].revoke_cause = Some(cause.0)
            }
            (Happening::Floor(Change::Released(why)), at) => {
                ended.push(end(at.map_or(new, |at| open.remove(at)), reason(why)))
            }
            (Happening::Takeover(..), _) => open.iter_mut().for_each(|turn| turn.takeovers += 1),
            // A call of this name left this gateway, and how its turns ended was not seen here.
            (Happening::Created, _) => ended.append(&mut open),
            (Happening::Ended, _) => {
                ended.extend(open.drain(..).map(|turn| end(turn, "call_ended")))
            }
            _ => {}
        }
        if !open.is_empty() && self.0.len() < MAX_CALLS {
            self.0.insert(call, open);
        }
        ended
    }

    /// The turns that have not ended.
    pub(crate) fn open(self) -> impl Iterator<Item = Turn> {
        self.0.into_values().flatten()
    }
}
