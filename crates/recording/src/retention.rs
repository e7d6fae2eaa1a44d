//! Deleting recordings, by age and by size. It touches only files that have our names.

use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant, SystemTime};

use mcptt_floor::Urgency;
use prometheus::IntGauge;
use tracing::{info, warn};

use crate::Settings;
use crate::archive::{Archive, HOUR, INDEX_EXTENSION, VOICE_EXTENSION};
use crate::index::Entries;
use crate::recording::{SHARDS, URGENCIES};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// Unless what this gateway has written makes it due sooner.
const SWEEP_EVERY: Duration = Duration::from_secs(60);

pub(crate) fn run(archive: &Archive, settings: &Settings, size: &IntGauge) {
    let mut settled = HashMap::new();
    loop {
        archive.growth.store(0, Ordering::Relaxed);
        let (kept, swept) =
            (sweep(archive, settings, &mut settled, SystemTime::now()), Instant::now());
        loop {
            std::thread::sleep(LOOK_EVERY);
            let growth = archive.growth.load(Ordering::Relaxed);
            size.set((kept + growth) as i64);
            if swept.elapsed() > SWEEP_EVERY || growth > 0 && kept + growth > settings.max_bytes {
                break;
            }
        }
    }
}

/// What an hour holds.
struct Holdings {
    size: u64,
    /// All that is this urgent, or less so, has been deleted.
    cleared: Option<Urgency>,
}

/// Returns the size of what is left. `settled` remembers the hours that no longer grow.
fn sweep(
    archive: &Archive,
    settings: &Settings,
    settled: &mut HashMap<PathBuf, Holdings>,
    now: SystemTime,
) -> u64 {
    let (mut hours, mut known) = (Vec::new(), std::mem::take(settled));
    for (began, hour) in archive.hours().unwrap_or_default() {
        if began + HOUR + settings.max_age < now {
            delete(&hour, files(&hour), u64::MAX, "old");
        } else {
            let measure = || Holdings { size: size_of_hour(&hour), cleared: None };
            hours.push((began, known.remove(&hour).unwrap_or_else(measure), hour));
        }
    }
    let mut total: u64 = hours.iter().map(|(_, held, _)| held.size).sum();
    // A tenth more is freed than must be, or each new turn would lead to another sweep.
    let goal = if total > settings.max_bytes { settings.max_bytes / 10 * 9 } else { u64::MAX };
    for (urgency, _) in URGENCIES {
        for (_, held, hour) in &mut hours {
            if total > goal && held.cleared < Some(urgency) {
                let files = files_up_to(archive, hour, urgency);
                delete(hour, files, total - goal, "over the size");
                // Measured again, since another gateway may have deleted some too.
                let size = size_of_hour(hour);
                total = total + size - std::mem::replace(&mut held.size, size);
                held.cleared = if total > goal { Some(urgency) } else { held.cleared };
            }
        }
    }
    let lasting = hours.into_iter().filter(|(began, ..)| *began + 2 * HOUR < now);
    settled.extend(lasting.map(|(_, held, hour)| (hour, held)));
    total
}

fn size_of_hour(hour: &Path) -> u64 {
    files(hour).iter().map(|(_, size)| size).sum()
}

/// Deletes the oldest ordinary recordings, until so many bytes are free or none is left.
pub(crate) fn make_room(archive: &Archive, mut wanted: u64) {
    let mut hours = archive.hours().unwrap_or_default().into_iter();
    while let Some((_, hour)) = hours.next().filter(|_| wanted > 0) {
        let files = files_up_to(archive, &hour, Urgency::Normal);
        wanted = wanted.saturating_sub(delete(&hour, files, wanted, "an emergency on a full disk"));
    }
}

/// Deletes an hour's `files` in their order until so many bytes are free, and says how many are.
fn delete(hour: &Path, files: Vec<(PathBuf, u64)>, wanted: u64, why: &str) -> u64 {
    let mut freed = 0;
    // The parts of a file go together.
    for parts in files.chunk_by(|a, b| a.0.file_prefix() == b.0.file_prefix()) {
        if freed >= wanted {
            break;
        }
        for (file, size) in parts {
            match fs::remove_file(file) {
                Ok(()) => freed += size,
                // Another gateway may share the directory.
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => freed += size,
                Err(error) => warn!(file = %file.display(), %error, "cannot be deleted"),
            }
        }
    }
    // It stays if anything is left in it.
    let _ = fs::remove_dir(hour);
    if freed > 0 {
        info!(hour = %hour.display(), freed, why, "deleted recordings");
    }
    freed
}

/// An hour's files and their sizes: voice from the oldest on, and then the index.
fn files(hour: &Path) -> Vec<(PathBuf, u64)> {
    let entries = fs::read_dir(hour).into_iter().flatten().flatten().filter_map(|entry| {
        let path = entry.path();
        path.extension().filter(|it| *it == VOICE_EXTENSION || *it == INDEX_EXTENSION)?;
        Some((path, entry.metadata().ok()?.blocks() * 512))
    });
    let mut files: Vec<_> = entries.collect();
    files.sort();
    files
}

/// Those of them that are at most this urgent. The index is as urgent as the most urgent turn in it,
/// and what it cannot tell of might be an emergency.
fn files_up_to(archive: &Archive, hour: &Path, most: Urgency) -> Vec<(PathBuf, u64)> {
    // In this order, since a recording is in memory before it has a file, and then moves to the index.
    let (mut files, mut entries) = (files(hour), Entries::default());
    let unindexed: Vec<_> = archive.unindexed.lock().values().map(|it| it.lock().clone()).collect();
    let is_read = (0..SHARDS).all(|shard| entries.read(archive, hour, shard, &|_| true).is_ok());
    let in_hour = unindexed.into_iter().filter(|it| archive.hour_of(it.id) == hour);
    in_hour.for_each(|recording| entries.add(recording));

    let unknown = if is_read && !entries.has_locked { Urgency::Normal } else { Urgency::Emergency };
    let of_index = entries.recordings.values().map(|it| it.urgency()).fold(unknown, Urgency::max);
    files.retain(|(path, _)| {
        let id = path.file_prefix().and_then(|name| name.to_str()?.parse().ok());
        most >= match id.and_then(|id| entries.recordings.get(&id)) {
            Some(recording) => recording.urgency(),
            None if path.extension().is_some_and(|it| it == INDEX_EXTENSION) => of_index,
            None => unknown,
        }
    });
    files
}

#[cfg(test)]
mod tests {
    use prometheus::IntCounter;

    use super::*;

    #[test]
    fn the_oldest_go_by_age_and_then_by_size_and_others_files_stay() {
        let root = tempfile::tempdir().unwrap();
        let names = [
            "2026-01-01T00/1.voice",
            "2026-01-01T00/index-00.jsonl",
            "2026-01-01T00/notes.txt",
            "2026-01-02T00/2.voice",
            "2026-01-02T00/index-00.jsonl",
            "2026-01-02T05/3.voice",
            "2026-01-02T05/4.voice",
            "2026-01-02T05/index-00.jsonl",
            "kept/5.voice",
        ];
        for path in names.map(|name| root.path().join(name)) {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, vec![1; 1 << 16]).unwrap();
        }
        let archive = Archive::new(root.path().into(), None, IntCounter::new("a", "b").unwrap());
        let now = humantime::parse_rfc3339("2026-01-02T05:30:00Z").unwrap();
        let left = |max_bytes| {
            let settings =
                Settings { directory: root.path().into(), max_age: 24 * HOUR, max_bytes };
            sweep(&archive, &settings, &mut HashMap::new(), now);
            names.map(|name| u8::from(root.path().join(name).exists()))
        };
        assert_eq!(left(5 << 16), [0, 0, 1, 1, 1, 1, 1, 1, 1]);
        assert_eq!(left(3 << 16), [0, 0, 1, 0, 0, 0, 1, 1, 1]);
    }
}
