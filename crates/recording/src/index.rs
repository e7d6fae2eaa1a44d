//! An hour's index: a JSON line for each change to a recording. Part of the stored format.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::Path;

use crate::archive::{Archive, index_path};
use crate::{Recording, RecordingId};

pub(crate) fn add(archive: &Archive, recording: &Recording) -> io::Result<()> {
    let path = index_path(&archive.hour_of(recording.id), recording.id.shard());
    // The newline comes first, so that a line which a full disk has cut short spoils no other.
    let line = format!("\n{}", serde_json::to_string(recording).expect("its keys are text"));
    archive.append(&path, b"", line.as_bytes())
}

/// Adds what one file says of recordings to `found`. Only lines that hold all the `words` are read.
pub(crate) fn read(
    hour: &Path,
    shard: u8,
    words: &[String],
    found: &mut BTreeMap<RecordingId, Recording>,
) -> io::Result<()> {
    let bytes = match std::fs::read(index_path(hour, shard)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        read => read?,
    };
    let text = String::from_utf8_lossy(&bytes);
    let lines = text.lines().filter(|line| words.iter().all(|word| line.contains(word)));
    lines.filter_map(|line| serde_json::from_str(line).ok()).for_each(|it| merge_into(found, it));
    Ok(())
}

pub(crate) fn merge_into(found: &mut BTreeMap<RecordingId, Recording>, recording: Recording) {
    match found.get_mut(&recording.id) {
        Some(known) => known.merge(recording),
        None => drop(found.insert(recording.id, recording)),
    }
}
