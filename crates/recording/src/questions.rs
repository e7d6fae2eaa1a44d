//! Answering gateways' questions about the recordings on this one's disk. That includes its own.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use mcptt_gateway::Consultation;
use serde::{Deserialize, Serialize};

use crate::archive::{Archive, HOUR, part, parts};
use crate::collector::Flusher;
use crate::index::Entries;
use crate::recording::{LONGEST, SHARDS, millis, shard_of};
use crate::{Query, Recording, RecordingId, Voice, register, voice_file};

/// A search that has taken this long says how far it has got.
const SEARCH_TIME: Duration = Duration::from_millis(500);
/// So that a recording does not hold up the link that it crosses.
pub(crate) const PIECE_BYTES: usize = 256 << 10;

/// It goes between gateways as JSON.
#[derive(Serialize, Deserialize)]
pub(crate) enum Question {
    /// The answer is a [`Page`].
    Search(Query),
    /// The answer is how many parts its voice file has.
    Parts(RecordingId),
    /// The answer is a piece of such a part, from this offset on.
    Voice(RecordingId, u32, u64),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Page {
    /// The newest first.
    pub(crate) recordings: Vec<Recording>,
    /// Those below this have not all been looked at.
    pub(crate) stopped_at: Option<RecordingId>,
    /// Some are left out, since they are sealed with a secret that the gateway lacks.
    pub(crate) has_locked: bool,
    /// Those of the directory that was searched.
    pub(crate) markers: BTreeSet<String>,
}

pub(crate) fn serve(archive: &Archive, questions: &Receiver<Consultation>, flusher: &Flusher) {
    for Consultation { question, answer } in questions {
        if answer.is_closed() {
            continue;
        }
        flusher.flush();
        let outcome = answer_to(archive, &question).map(Into::into);
        let _ = answer.send(outcome.map_err(|it| format!("the recordings cannot be read: {it}")));
    }
}

fn answer_to(archive: &Archive, question: &[u8]) -> io::Result<Vec<u8>> {
    match serde_json::from_slice(question).map_err(io::Error::other)? {
        Question::Search(query) => Ok(serde_json::to_vec(&search(archive, &query)?)?),
        Question::Parts(id) => Ok(serde_json::to_vec(&parts(&archive.voice_path(id)).count())?),
        Question::Voice(id, number, at) => read_piece(&part(&archive.voice_path(id), number), at),
    }
}

fn search(archive: &Archive, query: &Query) -> io::Result<Page> {
    let started = Instant::now();
    // First, since the writer may move one from here to the index meanwhile.
    let unindexed: BTreeMap<_, _> =
        archive.unindexed.lock().iter().map(|(id, it)| (*id, it.lock().clone())).collect();
    let shard = query.call.as_deref().map(shard_of).or(query.id.map(RecordingId::shard));
    let (shards, may_match) = (shard.map_or(0..SHARDS, |shard| shard..shard + 1), sieve(query));

    let (mut found, mut stopped_at) = (Entries::default(), None);
    for (began, hour) in archive.hours()?.into_iter().rev() {
        let first = RecordingId::first_at(millis(began));
        if query.from.is_some_and(|from| began + HOUR + LONGEST < from) {
            break;
        } else if query.until.is_some_and(|it| it < began)
            || query.before.is_some_and(|it| it <= first)
        {
            continue;
        }
        shards.clone().try_for_each(|shard| found.read(archive, &hour, shard, &may_match))?;
        found.recordings.retain(|_, recording| query.matches(recording));
        if found.recordings.len() > query.limit || started.elapsed() > SEARCH_TIME {
            stopped_at = Some(first);
            break;
        }
    }
    unindexed.values().filter(|it| query.matches(it)).for_each(|it| found.add(it.clone()));

    // One more than is wanted shows that there are more.
    let mut recordings: Vec<_> =
        found.recordings.into_values().rev().take(query.limit + 1).collect();
    for recording in &mut recordings {
        let longest = parts(&archive.voice_path(recording.id)).map(|(_, length)| length).max();
        recording.is_playable = longest > Some(voice_file::PLAIN.len() as u64);
        // Until its end is in the index, its voice may still be waiting for the disk.
        let is_written = recording.turn.until.is_some() && !unindexed.contains_key(&recording.id);
        if longest.is_none() && is_written && recording.voice == Voice::Recorded {
            recording.voice = Voice::Deleted;
        }
    }
    let markers = register::markers(archive)?;
    Ok(Page { recordings, stopped_at, has_locked: found.has_locked, markers })
}

/// Passes each line of the index that may match, which is far quicker than reading it.
fn sieve(query: &Query) -> impl Fn(&str) -> bool {
    let as_written = |text: &String| serde_json::to_string(text).expect("it is text");
    let words: Vec<_> =
        query.call.iter().map(as_written).chain(query.id.map(String::from)).collect();
    let talker = query.talker.as_ref().map(|it| (as_written(&it.mcptt_id), it));
    let name_in = |line: &str| {
        serde_json::Deserializer::from_str(line.split_once(r#","name":"#)?.1)
            .into_iter::<String>()
            .next()?
            .ok()
    };
    move |line| {
        words.iter().all(|word| line.contains(word))
            && talker.as_ref().is_none_or(|(id, talker)| {
                line.contains(id)
                    || talker.name.is_some()
                        && name_in(line).is_some_and(|it| talker.was_called(&it))
            })
    }
}

/// It is empty past the end, or if this gateway has no such file.
fn read_piece(path: &Path, offset: u64) -> io::Result<Vec<u8>> {
    let mut piece = Vec::new();
    match File::open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        opened => {
            let mut file = opened?;
            file.seek(SeekFrom::Start(offset))?;
            file.take(PIECE_BYTES as u64).read_to_end(&mut piece)?;
        }
    }
    Ok(piece)
}
