//! Answering gateways' questions about the recordings on this one's disk. That includes its own.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use mcptt_gateway::Consultation;
use serde::{Deserialize, Serialize};

use crate::archive::{Archive, HOUR};
use crate::collector::Flusher;
use crate::recording::{LONGEST, SHARDS, millis, shard_of};
use crate::{Query, Recording, RecordingId, Voice, index, voice_file};

/// A search that has taken this long says how far it has got.
const SEARCH_TIME: Duration = Duration::from_millis(500);
/// So that a recording does not hold up the link that it crosses.
pub(crate) const PIECE_BYTES: usize = 256 << 10;

/// It goes between gateways as JSON.
#[derive(Serialize, Deserialize)]
pub(crate) enum Question {
    /// The answer is a [`Page`].
    Search(Query),
    /// The answer is a piece of a voice file, from this offset on.
    Voice(RecordingId, u64),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Page {
    /// The newest first.
    pub(crate) recordings: Vec<Recording>,
    /// Those below this have not all been looked at.
    pub(crate) stopped_at: Option<RecordingId>,
}

pub(crate) fn serve(archive: &Archive, questions: &Receiver<Consultation>, flusher: &Flusher) {
    for Consultation { question, answer } in questions {
        if answer.is_closed() {
            continue;
        }
        flusher.flush();
        let outcome =
            serde_json::from_slice(&question).map_err(io::Error::other).and_then(|it| match it {
                Question::Search(query) => Ok(serde_json::to_vec(&search(archive, &query)?)?),
                Question::Voice(id, offset) => read_piece(archive, id, offset),
            });
        let _ = answer.send(
            outcome.map(Into::into).map_err(|it| format!("the recordings cannot be read: {it}")),
        );
    }
}

fn search(archive: &Archive, query: &Query) -> io::Result<Page> {
    let started = Instant::now();
    // First, since the writer may move one from here to the index meanwhile.
    let unindexed: BTreeMap<_, _> =
        archive.unindexed.lock().iter().map(|(id, it)| (*id, it.lock().clone())).collect();
    let shards = query.call.as_deref().map(shard_of).map_or(0..SHARDS, |shard| shard..shard + 1);
    let as_written = |text: &String| serde_json::to_string(text).expect("it is text");
    let words: Vec<_> = query.call.iter().chain(&query.user).map(as_written).collect();

    let (mut found, mut stopped_at) = (BTreeMap::new(), None);
    for (began, hour) in archive.hours()?.into_iter().rev() {
        let first = RecordingId::first_at(millis(began));
        if query.from.is_some_and(|from| began + HOUR + LONGEST < from) {
            break;
        } else if query.until.is_some_and(|it| it < began)
            || query.before.is_some_and(|it| it <= first)
        {
            continue;
        }
        shards.clone().try_for_each(|shard| index::read(&hour, shard, &words, &mut found))?;
        found.retain(|_, recording| query.matches(recording));
        if found.len() > query.limit || started.elapsed() > SEARCH_TIME {
            stopped_at = Some(first);
            break;
        }
    }
    unindexed
        .values()
        .filter(|it| query.matches(it))
        .for_each(|it| index::merge_into(&mut found, it.clone()));

    // One more than is wanted shows that there are more.
    let mut recordings: Vec<_> = found.into_values().rev().take(query.limit + 1).collect();
    for recording in &mut recordings {
        let file = archive.voice_path(recording.id).metadata();
        recording.is_playable =
            file.as_ref().is_ok_and(|it| it.len() > voice_file::START.len() as u64);
        // Until its end is in the index, its voice may still be waiting for the disk.
        let is_written = recording.turn.until.is_some() && !unindexed.contains_key(&recording.id);
        if file.is_err() && is_written && recording.voice == Voice::Recorded {
            recording.voice = Voice::Deleted;
        }
    }
    Ok(Page { recordings, stopped_at })
}

/// It is empty past the end, or if this gateway has no such file.
fn read_piece(archive: &Archive, id: RecordingId, offset: u64) -> io::Result<Vec<u8>> {
    let mut piece = Vec::new();
    match File::open(archive.voice_path(id)) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        opened => {
            let mut file = opened?;
            file.seek(SeekFrom::Start(offset))?;
            file.take(PIECE_BYTES as u64).read_to_end(&mut piece)?;
        }
    }
    Ok(piece)
}
