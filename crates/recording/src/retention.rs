//! Deleting the oldest recordings, by age and by size. It touches only files that have our names.

use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant, SystemTime};

use prometheus::IntGauge;
use tracing::{info, warn};

use crate::Settings;
use crate::archive::{Archive, HOUR, INDEX_EXTENSION, VOICE_EXTENSION};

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

/// Returns the size of what is left. `settled` remembers that of each hour which no longer grows.
fn sweep(
    archive: &Archive,
    settings: &Settings,
    settled: &mut HashMap<PathBuf, u64>,
    now: SystemTime,
) -> u64 {
    let mut hours = Vec::new();
    for (began, hour) in archive.hours().unwrap_or_default() {
        let known = settled.remove(&hour);
        if began + HOUR + settings.max_age < now {
            delete(&hour, u64::MAX, "old");
        } else {
            let size = known.unwrap_or_else(|| files(&hour).iter().map(|it| it.1).sum());
            hours.push((began, hour, size));
        }
    }
    let mut total: u64 = hours.iter().map(|(.., size)| size).sum();
    // A tenth more is freed than must be, or each new turn would lead to another sweep.
    let goal = if total > settings.max_bytes { settings.max_bytes / 10 * 9 } else { u64::MAX };
    for (began, hour, size) in hours {
        if total > goal {
            total = total.saturating_sub(delete(&hour, total - goal, "over the size"));
        } else if began + 2 * HOUR < now {
            settled.insert(hour, size);
        }
    }
    total
}

/// Deletes an hour's oldest files until so many bytes are free, and says how many are.
fn delete(hour: &Path, wanted: u64, why: &str) -> u64 {
    let mut freed = 0;
    for (file, size) in files(hour) {
        if freed >= wanted {
            break;
        }
        match fs::remove_file(&file) {
            Ok(()) => freed += size,
            // Another gateway may share the directory.
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => freed += size,
            Err(error) => warn!(file = %file.display(), %error, "cannot be deleted"),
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
        let archive = Archive::new(root.path().into(), IntCounter::new("a", "b").unwrap());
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
