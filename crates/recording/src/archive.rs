//! The directory of recordings.
//!
//! It has a directory for each hour, such as `2026-12-24T21`. That holds a `.voice` file for each
//! recording that began in that hour, and their index. Files are only appended to, so a kill leaves
//! nothing to repair. Each has one writer, so gateways can share the directory: a second writer makes
//! a further [`part`].

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, SystemTime};

use mcptt_cluster::store::Vault;
use parking_lot::Mutex;
use prometheus::IntCounter;

use crate::syncing::Unsynced;
use crate::{Recording, RecordingId, Voice, timestamp};

pub(crate) const HOUR: Duration = Duration::from_secs(3600);
pub(crate) const VOICE_EXTENSION: &str = "voice";
pub(crate) const INDEX_EXTENSION: &str = "jsonl";
pub(crate) const DIRECTORY_MODE: u32 = 0o750;
pub(crate) const FILE_MODE: u32 = 0o640;
/// The most recordings that wait for the index. The oldest then leave no trace but in the metric.
const MAX_UNINDEXED: usize = 50_000;

/// A recording that the collector and the writer may both change.
pub(crate) type Shared = Arc<Mutex<Recording>>;

pub(crate) struct Archive {
    pub(crate) root: PathBuf,
    /// Seals what is written, if there is a data secret.
    pub(crate) vault: Option<Vault>,
    pub(crate) unsynced: Unsynced,
    /// Those that have changed since the index was told of them. A search finds them here, even
    /// while the disk is full.
    pub(crate) unindexed: Mutex<BTreeMap<RecordingId, Shared>>,
    /// About how much the disk has been given, since retention last took this.
    pub(crate) growth: AtomicU64,
    pub(crate) dropped: IntCounter,
}

impl Archive {
    pub(crate) fn new(root: PathBuf, vault: Option<Vault>, dropped: IntCounter) -> Self {
        let (unsynced, unindexed, growth) = Default::default();
        Self { root, vault, unsynced, unindexed, growth, dropped }
    }

    /// Changes a recording, and has the index told.
    pub(crate) fn change(&self, recording: &Shared, change: impl FnOnce(&mut Recording)) {
        let id = {
            let mut recording = recording.lock();
            change(&mut recording);
            recording.id
        };
        let mut unindexed = self.unindexed.lock();
        unindexed.insert(id, Arc::clone(recording));
        if unindexed.len() > MAX_UNINDEXED {
            unindexed.pop_first();
        }
    }

    /// Notes this of a recording's voice, unless something that outranks it is known.
    pub(crate) fn note(&self, recording: &Shared, voice: Voice) {
        if recording.lock().voice < voice {
            self.dropped.inc_by((voice == Voice::Dropped).into());
            self.change(recording, |recording| recording.voice = recording.voice.max(voice));
        }
    }

    /// When each hour that has recordings began, and its directory; the oldest first.
    pub(crate) fn hours(&self) -> io::Result<Vec<(SystemTime, PathBuf)>> {
        let entries = std::fs::read_dir(&self.root)?.flatten().filter_map(|entry| {
            let name = entry.file_name().into_string().ok()?;
            Some((humantime::parse_rfc3339(&format!("{name}:00:00Z")).ok()?, entry.path()))
        });
        let mut hours: Vec<_> = entries.collect();
        hours.sort();
        Ok(hours)
    }

    pub(crate) fn hour_of(&self, id: RecordingId) -> PathBuf {
        self.root.join(&timestamp(id.began())[.."2026-12-24T21".len()])
    }

    pub(crate) fn voice_path(&self, id: RecordingId) -> PathBuf {
        self.hour_of(id).join(format!("{id}.{VOICE_EXTENSION}"))
    }
}

pub(crate) fn index_path(hour: &Path, shard: u8) -> PathBuf {
    hour.join(format!("index-{shard:02}.{INDEX_EXTENSION}"))
}

/// The parts of `a.voice` are itself, `a.2.voice`, `a.3.voice` and so on.
pub(crate) fn part(first: &Path, number: u32) -> PathBuf {
    let extension = first.extension().unwrap_or_default().display();
    if number == 1 { first.into() } else { first.with_extension(format!("{number}.{extension}")) }
}

/// Those of a file's parts that exist, with their lengths.
pub(crate) fn parts(first: &Path) -> impl Iterator<Item = (PathBuf, u64)> {
    let with_length = |path: PathBuf| path.metadata().ok().map(|it| (path, it.len()));
    (1..).map(|number| part(first, number)).map_while(with_length)
}
