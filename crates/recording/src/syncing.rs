//! Getting what has been written from Linux's memory to the disk, so that a power cut does not lose it.

use std::collections::HashMap;
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tracing::error;

use crate::archive::{Archive, VOICE_EXTENSION};

const LOOK_EVERY: Duration = Duration::from_millis(200);
/// A file that has not grown for this long is synced. So is a turn's voice, then, soon after its end.
const QUIET: Duration = Duration::from_millis(250);
/// The longest that voice waits while its turn goes on. Syncing every talker's more often would keep
/// a spinning disk from those that have ended.
const VOICE_WAIT: Duration = Duration::from_secs(5);
/// The same for an index or a directory, which many turns share.
const OTHER_WAIT: Duration = Duration::from_millis(500);
/// Past this, the disk is stuck, and further files are left to Linux.
const MAX_UNSYNCED: usize = 65_536;

/// The files and directories that have changed, with when each first and last did.
#[derive(Default)]
pub(crate) struct Unsynced(Mutex<HashMap<PathBuf, (Instant, Instant)>>);

impl Unsynced {
    pub(crate) fn note(&self, path: &Path) {
        let (mut all, now) = (self.0.lock(), Instant::now());
        if let Some((_, last)) = all.get_mut(path) {
            *last = now;
        } else if all.len() < MAX_UNSYNCED {
            all.insert(path.into(), (now, now));
        }
    }

    fn take_due(&self, now: Instant) -> Vec<PathBuf> {
        let is_due = |path: &PathBuf, (first, last): &mut (Instant, Instant)| {
            let is_voice = path.extension().is_some_and(|it| it == VOICE_EXTENSION);
            *last + QUIET <= now || *first + if is_voice { VOICE_WAIT } else { OTHER_WAIT } <= now
        };
        self.0.lock().extract_if(is_due).map(|(path, _)| path).collect()
    }
}

pub(crate) fn run(archive: &Archive) {
    loop {
        std::thread::sleep(LOOK_EVERY);
        sync(archive, Instant::now());
    }
}

/// Syncs everything, for a process that is ending.
pub(crate) fn finish(archive: &Archive) {
    sync(archive, Instant::now() + QUIET);
}

fn sync(archive: &Archive, now: Instant) {
    for path in archive.unsynced.take_due(now) {
        let is_directory = path.is_dir();
        let opened = File::options().read(is_directory).append(!is_directory).open(&path);
        if let Err(error) = opened.and_then(|file| file.sync_all())
            && error.kind() != ErrorKind::NotFound
        {
            archive.dropped.inc();
            error!(file = %path.display(), %error, "recordings cannot be written");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn voice_is_synced_once_it_stops_growing_and_an_index_even_while_it_grows() {
        let (unsynced, start) = (Unsynced::default(), Instant::now());
        let at = |millis| start + Duration::from_millis(millis);
        let files = [("over.voice", 700), ("talking.voice", 900), ("busy.jsonl", 900)];
        unsynced.0.lock().extend(files.map(|(name, last)| (name.into(), (start, at(last)))));
        let mut due = unsynced.take_due(at(1000));
        due.sort();
        assert_eq!(due, ["busy.jsonl", "over.voice"].map(PathBuf::from));
        unsynced.0.lock().values_mut().for_each(|(_, last)| *last = at(5000));
        assert_eq!(unsynced.take_due(at(5000)), [PathBuf::from("talking.voice")]);
    }
}
