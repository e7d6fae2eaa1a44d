//! The cluster's list of the directories that hold recordings, so that a search knows which it lacks.
//!
//! A directory is known by an empty file in it, named `archive-` and a random ID. So gateways that
//! share it agree on that, and a copy of it is as good as the original.

use std::collections::BTreeSet;
use std::fs::OpenOptions;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::time::{Duration, SystemTime};

use mcptt_cluster::store::TableName;
use mcptt_cluster::table::{Dated, Record, Table};
use mcptt_proto::ProcessId;
use serde::{Deserialize, Serialize};

use crate::archive::{Archive, FILE_MODE, HOUR};
use crate::recording::{LONGEST, millis};

const MARKER: &str = "archive-";

/// Part of the stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Listed {
    /// The name of its marker.
    pub(crate) marker: String,
    /// The last to record in it.
    pub(crate) gateway: ProcessId,
    /// It has nothing later than this, in milliseconds since 1970.
    pub(crate) until: u64,
}

impl Record for Listed {
    type Envelope = Dated;

    const TABLE: TableName = TableName::Archives;
    const LIMIT: usize = 10_000;

    fn key(&self) -> String {
        self.marker.clone()
    }
}

/// Keeps one gateway's directory on the list, for as long as it may hold recordings.
pub(crate) struct Registration {
    pub(crate) table: Table<Listed>,
    pub(crate) gateway: ProcessId,
    pub(crate) max_age: Duration,
    /// The end of what has been listed.
    pub(crate) covered: SystemTime,
}

impl Registration {
    /// The directory has a recording that began at this time.
    pub(crate) fn cover(&mut self, archive: &Archive, began: SystemTime) -> io::Result<()> {
        if began < self.covered {
            return Ok(());
        }
        let marker = match markers(archive)?.pop_first() {
            Some(marker) => marker,
            None => {
                let marker = format!("{MARKER}{:016x}", fastrand::u64(..));
                let path = archive.root.join(&marker);
                OpenOptions::new().write(true).create_new(true).mode(FILE_MODE).open(path)?;
                archive.unsynced.note(&archive.root);
                marker
            }
        };
        self.covered = began + HOUR;
        let listed =
            Listed { marker, gateway: self.gateway.clone(), until: millis(self.covered + LONGEST) };
        if let Ok(life) = (self.covered + self.max_age).duration_since(SystemTime::now()) {
            self.table.put(listed, life).map_err(io::Error::other)?;
        }
        Ok(())
    }
}

/// A directory has several if others have been copied into it.
pub(crate) fn markers(archive: &Archive) -> io::Result<BTreeSet<String>> {
    let names = std::fs::read_dir(&archive.root)?.flatten().map(|it| it.file_name().into_string());
    Ok(names.flatten().filter(|name| name.starts_with(MARKER)).collect())
}

#[cfg(test)]
mod tests {
    use mcptt_proto::codec;

    use super::*;

    #[test]
    fn the_stored_record_keeps_its_bytes() {
        let record = Listed { marker: "m".into(), gateway: "g".parse().unwrap(), until: 7 };
        assert_eq!(hex::encode(codec::encode(&record).unwrap()), "01016d016707");
        assert_eq!(codec::decode::<Listed>(&hex::decode("01016d016707").unwrap()).unwrap(), record);
    }
}
