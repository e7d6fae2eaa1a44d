//! Finding recordings on all the gateways of a cluster.

use std::collections::BTreeMap;
use std::time::SystemTime;

use bytes::Bytes;
use futures_util::future::join_all;
use mcptt_cluster::ProcessId;
use mcptt_cluster::control::ControlError;
use mcptt_gateway::CallControl;
use serde::{Deserialize, Serialize};

use crate::questions::{PIECE_BYTES, Page, Question};
use crate::{Recording, RecordingId, index};

/// Twice what one gateway puts in a recording, since its standby may have added to it.
const MAX_VOICE_BYTES: usize = 20 << 20;

/// Which recordings are wanted. Gateways exchange it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Query {
    /// Only those of this call.
    pub call: Option<String>,
    /// Only those of this MCPTT ID.
    pub user: Option<String>,
    /// Only those that had not ended before this.
    pub from: Option<SystemTime>,
    /// Only those that had begun by this.
    pub until: Option<SystemTime>,
    /// The `next` of the page before.
    pub before: Option<RecordingId>,
    /// At most so many.
    pub limit: usize,
}

impl Query {
    pub(crate) fn matches(&self, Recording { id, turn, .. }: &Recording) -> bool {
        let ended = turn.until.as_ref().and_then(|until| humantime::parse_rfc3339(until).ok());
        let latest_end = ended.unwrap_or(id.began() + crate::recording::LONGEST);
        self.call.as_ref().is_none_or(|call| *call == turn.call)
            && self.user.as_ref().is_none_or(|user| *user == turn.mcptt_id)
            && self.from.is_none_or(|from| from <= latest_end)
            && self.until.is_none_or(|until| id.began() <= until)
            && self.before.is_none_or(|before| *id < before)
    }
}

/// A page of recordings.
pub struct Found {
    /// The newest first.
    pub recordings: Vec<Recording>,
    /// Where the next page begins. A search that takes long ends early, so this page may be short.
    pub next: Option<RecordingId>,
    /// The gateways that could not be asked, and why.
    pub unanswered: Vec<(ProcessId, ControlError)>,
    /// Whether any gateway that has answered makes recordings.
    pub is_recording: bool,
}

/// Asks every gateway. Those that share a directory give the same recordings, which are listed once.
pub async fn search(control: &CallControl, query: &Query) -> Found {
    let question = Question::Search(query.clone());
    let ask = async |gateway| (ask(control, &gateway, &question).await, gateway);
    let mut found =
        Found { recordings: Vec::new(), next: None, unanswered: Vec::new(), is_recording: false };
    let mut all = BTreeMap::new();
    for (answer, gateway) in join_all(control.gateways().into_iter().map(ask)).await {
        let read = |bytes: Bytes| {
            serde_json::from_slice::<Page>(&bytes).map_err(|_| ControlError::not_upgraded())
        };
        match answer.and_then(|answer| answer.map(read).transpose()) {
            Ok(Some(Page { recordings, stopped_at })) => {
                found.is_recording = true;
                found.next = found.next.max(stopped_at);
                recordings.into_iter().for_each(|recording| index::merge_into(&mut all, recording));
            }
            Ok(None) => {}
            Err(error) => found.unanswered.push((gateway, error)),
        }
    }
    // Below where any gateway has stopped, the list would have holes.
    found.recordings = all.into_values().rev().take_while(|it| Some(it.id) >= found.next).collect();
    if found.recordings.len() > query.limit {
        found.recordings.truncate(query.limit);
        found.next = found.recordings.last().map(|recording| recording.id);
    }
    found
}

/// The longest voice file of this ID that any gateway has. It is empty if none has one.
pub async fn find_voice(control: &CallControl, id: RecordingId) -> Result<Vec<u8>, ControlError> {
    let fetch = async |gateway| {
        let mut file = Vec::new();
        loop {
            let piece = ask(control, &gateway, &Question::Voice(id, file.len() as u64)).await?;
            let piece = piece.unwrap_or_default();
            file.extend(&piece);
            if piece.len() < PIECE_BYTES || file.len() > MAX_VOICE_BYTES {
                return Ok(file);
            }
        }
    };
    let answers = join_all(control.gateways().into_iter().map(fetch)).await;
    // A failure counts only if nobody has the file.
    let rank = |answer: &Result<Vec<u8>, _>| answer.as_ref().map_or(1, |file| 2 * file.len());
    answers.into_iter().max_by_key(rank).unwrap_or(Ok(Vec::new()))
}

async fn ask(
    control: &CallControl,
    gateway: &ProcessId,
    question: &Question,
) -> Result<Option<Bytes>, ControlError> {
    let question = serde_json::to_vec(question).expect("its times are after 1970");
    control.consult(gateway.clone(), question.into()).await
}
