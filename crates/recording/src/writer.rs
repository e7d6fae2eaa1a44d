//! Taking recordings to the disk.

use std::cmp::Reverse;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::SystemTime;

use mcptt_floor::Urgency;
use tracing::{debug, error, info};

use crate::appender::Appender;
use crate::archive::{Archive, Shared, index_path};
use crate::register::Registration;
use crate::{Voice, index, retention, voice_file};

/// Half a minute of PCMU.
const ROOM_AT_ONCE: u64 = 256 << 10;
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

pub(crate) fn run(archive: &Archive, registration: Registration, Jobs(jobs, backlog): &Jobs) {
    let mut writer = Writer { archive, appender: Appender::new(archive), registration };
    if let Some((latest, _)) = archive.hours().unwrap_or_default().pop() {
        writer.register(latest);
    }
    let mut is_failing = false;
    for job in jobs {
        let outcome = match job {
            Job::Voice(recording, voice) => {
                backlog.bytes.fetch_sub(voice.capacity(), Ordering::Relaxed);
                writer.write_voice(&recording, &voice)
            }
            Job::Index(_done) => {
                backlog.rounds.fetch_sub(1, Ordering::Relaxed);
                writer.write_index()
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

struct Writer<'a> {
    archive: &'a Archive,
    appender: Appender<'a>,
    registration: Registration,
}

impl Writer<'_> {
    /// After a failure, only a call for help is tried again.
    fn write_voice(&mut self, shared: &Shared, voice: &[u8]) -> Option<io::Result<()>> {
        let (id, urgency) = {
            let recording = shared.lock();
            let urgency = recording.urgency();
            (!recording.has_failed || urgency != Urgency::Normal)
                .then_some((recording.id, urgency))?
        };
        let (start, bytes) = voice_file::stored_form(id, voice, self.archive.vault.as_ref());
        let written = self.append(&self.archive.voice_path(id), start, &bytes, urgency);
        if written.is_err() {
            shared.lock().has_failed = true;
            self.archive.note(shared, Voice::Dropped);
        }
        Some(written)
    }

    /// Only a failure is told of. A line can fit where voice does not, so a success proves nothing.
    fn write_index(&mut self) -> Option<io::Result<()>> {
        let archive = self.archive;
        let mut waiting: Vec<_> = archive.unindexed.lock().values().cloned().collect();
        // An ordinary line that finds no room must not keep these waiting.
        waiting.sort_by_cached_key(|it| Reverse(it.lock().urgency()));
        for shared in waiting {
            let recording = shared.lock().clone();
            let path = index_path(&archive.hour_of(recording.id), recording.id.shard());
            let line = index::line(archive, &recording);
            if let Err(error) = self.append(&path, b"", line.as_bytes(), recording.urgency()) {
                return Some(Err(error));
            }
            self.register(recording.id.began());
            let mut unindexed = archive.unindexed.lock();
            if *shared.lock() == recording {
                unindexed.remove(&recording.id);
            }
        }
        None
    }

    /// On a full disk, ordinary recordings make room for a call for help, and for nothing else. So
    /// another program that fills the disk does not wipe them out.
    fn append(
        &mut self,
        path: &Path,
        start: &[u8],
        bytes: &[u8],
        urgency: Urgency,
    ) -> io::Result<()> {
        let is_full =
            |it: &io::Error| matches!(it.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded);
        match self.appender.append(path, start, bytes) {
            Err(error) if is_full(&error) && urgency != Urgency::Normal => {
                retention::make_room(self.archive, ROOM_AT_ONCE);
                self.appender.append(path, start, bytes)
            }
            outcome => outcome,
        }
    }

    /// If this fails, it is tried again with the next line of the index.
    fn register(&mut self, began: SystemTime) {
        if let Err(error) = self.registration.cover(self.archive, began) {
            debug!(%error, "the directory of recordings cannot be listed for other gateways");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Recording, RecordingId, Turn};

    #[test]
    fn while_the_disk_takes_nothing_the_queue_fills_and_then_refuses() {
        let (queue, jobs) = queue();
        let recording = Recording {
            name: None,
            domains: Default::default(),
            id: RecordingId::first_at(0),
            turn: Turn::default(),
            urgency: String::new(),
            voice: Voice::Recorded,
            is_playable: false,
            has_failed: false,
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
