//! An hour's index: a JSON line for each change to a recording. Part of the stored format.
//!
//! Under a data secret, a line is that JSON sealed, as Base64 between two [`SEAL`]s.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mcptt_cluster::store::Vault;

use crate::archive::{Archive, index_path, parts};
use crate::{Recording, RecordingId};

const SEAL: char = '~';
const PLACE: &str = "index";

/// What some files of the index say.
#[derive(Default)]
pub(crate) struct Entries {
    pub(crate) recordings: BTreeMap<RecordingId, Recording>,
    /// They also have lines that are sealed with a secret that this gateway lacks.
    pub(crate) has_locked: bool,
}

pub(crate) fn line(archive: &Archive, recording: &Recording) -> String {
    let json = serde_json::to_string(recording).expect("its keys are text");
    // The newline comes first, so that a line which a power cut has cut short spoils no other.
    match vault_of(archive, &archive.hour_of(recording.id)) {
        Some(vault) => {
            format!("\n{SEAL}{}{SEAL}", STANDARD.encode(vault.seal(PLACE, json.as_bytes())))
        }
        None => format!("\n{json}"),
    }
}

fn vault_of(archive: &Archive, hour: &Path) -> Option<Vault> {
    Some(archive.vault.as_ref()?.only_for(&format!("index {}", hour.file_name()?.display())))
}

impl Entries {
    /// Adds what one of an hour's shards says. Only lines that are `wanted` are read.
    pub(crate) fn read(
        &mut self,
        archive: &Archive,
        hour: &Path,
        shard: u8,
        wanted: &impl Fn(&str) -> bool,
    ) -> io::Result<()> {
        let vault = vault_of(archive, hour);
        for (part, _) in parts(&index_path(hour, shard)) {
            let bytes = match std::fs::read(part) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                read => read?,
            };
            for line in String::from_utf8_lossy(&bytes).lines() {
                match line.strip_prefix(SEAL).and_then(|rest| rest.strip_suffix(SEAL)) {
                    Some(sealed) => match open(sealed, vault.as_ref()) {
                        Some(json) => self.read_line(&json, wanted),
                        None => self.has_locked = true,
                    },
                    None => self.read_line(line, wanted),
                }
            }
        }
        Ok(())
    }

    fn read_line(&mut self, json: &str, wanted: &impl Fn(&str) -> bool) {
        if wanted(json)
            && let Ok(recording) = serde_json::from_str(json)
        {
            self.add(recording);
        }
    }

    pub(crate) fn add(&mut self, recording: Recording) {
        match self.recordings.get_mut(&recording.id) {
            Some(known) => known.merge(recording),
            None => drop(self.recordings.insert(recording.id, recording)),
        }
    }
}

fn open(sealed: &str, vault: Option<&Vault>) -> Option<String> {
    String::from_utf8(vault?.open(PLACE, &STANDARD.decode(sealed).ok()?)?).ok()
}
