//! Taking recordings to the disk.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};

use tracing::{error, info};

use crate::archive::{Archive, Shared};
use crate::{Voice, index, voice_file};

/// The most voice that waits for the disk: over half a minute of a hundred talkers.
const MAX_WAITING_BYTES: usize = 32 << 20;
/// With so many rounds unfinished, the disk is slow, and nobody is made to wait for it.
const MAX_ROUNDS: usize = 3;

/// It is dropped once all that came before it has been written, or has failed to be.
pub(crate) type Done = Sender<()>;

enum Job {
    Voice(Shared, Vec<u8>),
    Index(Option<Done>),
}

/// What bounds the queue.
#[derive(Default)]
struct Backlog {
    bytes: AtomicUsize,
    rounds: AtomicUsize,
}

pub(crate) struct Queue(Sender<Job>, Arc<Backlog>);
pub(crate) struct Jobs(Receiver<Job>, Arc<Backlog>);

pub(crate) fn queue() -> (Queue, Jobs) {
    let (sender, receiver) = channel();
    let backlog = Arc::default();
    (Queue(sender, Arc::clone(&backlog)), Jobs(receiver, backlog))
}

impl Queue {
    /// Says whether there was room.
    pub(crate) fn offer(&self, recording: &Shared, voice: Vec<u8>) -> bool {
        let Self(jobs, backlog) = self;
        if backlog.bytes.load(Ordering::Relaxed) >= MAX_WAITING_BYTES {
            return false;
        }
        backlog.bytes.fetch_add(voice.capacity(), Ordering::Relaxed);
        jobs.send(Job::Voice(Arc::clone(recording), voice)).is_ok()
    }

    /// Has the index brought up to date. A job that is still queued will do for that, but not for
    /// someone who waits, since voice may have been queued behind it.
    pub(crate) fn finish_round(&self, done: Option<Done>) {
        let Self(jobs, backlog) = self;
        let most = if done.is_some() { MAX_ROUNDS } else { 1 };
        if backlog.rounds.load(Ordering::Relaxed) < most {
            backlog.rounds.fetch_add(1, Ordering::Relaxed);
            let _ = jobs.send(Job::Index(done));
        }
    }
}

pub(crate) fn run(archive: &Archive, Jobs(jobs, backlog): &Jobs) {
    let mut is_failing = false;
    for job in jobs {
        let outcome = match job {
            Job::Voice(recording, voice) => {
                backlog.bytes.fetch_sub(voice.capacity(), Ordering::Relaxed);
                write_voice(archive, &recording, &voice)
            }
            Job::Index(_done) => {
                backlog.rounds.fetch_sub(1, Ordering::Relaxed);
                write_index(archive)
            }
        };
        match outcome {
            Some(Err(error)) if !std::mem::replace(&mut is_failing, true) => {
                error!(%error, "recordings cannot be written");
            }
            Some(Ok(())) if std::mem::take(&mut is_failing) => {
                info!("recordings are written again")
            }
            _ => {}
        }
    }
}

/// After a failure the file may end inside a packet, so nothing more is added to it.
fn write_voice(archive: &Archive, recording: &Shared, voice: &[u8]) -> Option<io::Result<()>> {
    let id = Some(recording.lock()).filter(|it| !it.is_torn)?.id;
    let written = archive.append(&archive.voice_path(id), voice_file::START, voice);
    if written.is_err() {
        recording.lock().is_torn = true;
        archive.note(recording, Voice::Dropped);
    }
    Some(written)
}

/// Only a failure is told of. A line can fit where voice does not, so a success proves nothing.
fn write_index(archive: &Archive) -> Option<io::Result<()>> {
    let waiting: Vec<_> = archive.unindexed.lock().values().cloned().collect();
    for shared in waiting {
        let recording = shared.lock().clone();
        if let Err(error) = index::add(archive, &recording) {
            return Some(Err(error));
        }
        let mut unindexed = archive.unindexed.lock();
        if *shared.lock() == recording {
            unindexed.remove(&recording.id);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Recording, RecordingId, Turn};

    #[test]
    fn while_the_disk_takes_nothing_the_queue_fills_and_then_refuses() {
        let (queue, jobs) = queue();
        let recording = Recording {
            id: RecordingId::first_at(0),
            turn: Turn::default(),
            urgency: String::new(),
            voice: Voice::Recorded,
            is_playable: false,
            is_torn: false,
        };
        let recording = Arc::new(recording.into());
        let taken = (0..100).filter(|_| {
            queue.finish_round(None);
            queue.offer(&recording, vec![0; 1 << 20])
        });
        assert_eq!(taken.count(), MAX_WAITING_BYTES >> 20);
        assert_eq!(jobs.0.try_iter().filter(|job| matches!(job, Job::Index(_))).count(), 1);
    }

    #[test]
    fn someone_who_waits_is_queued_behind_a_round_unless_the_disk_is_far_behind() {
        let (queue, _jobs) = queue();
        queue.finish_round(None);
        let must_wait = [(); 3].map(|()| {
            let (done, flushed) = channel();
            queue.finish_round(Some(done));
            flushed.try_recv() == Err(std::sync::mpsc::TryRecvError::Empty)
        });
        assert_eq!(must_wait, [true, true, false]);
    }
}
