//! Adding to files that no other process writes. On NFS, two hosts' appends can overwrite each other.

use std::collections::HashMap;
use std::fs::{DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::Instant;

use crate::archive::{Archive, DIRECTORY_MODE, FILE_MODE, HOUR, part};

const BLOCK: u64 = 4096;
/// Files are forgotten this many at a time, or each hour. One that is wanted again gets another part.
const GENERATION: usize = 32_768;

pub(crate) struct Appender<'a> {
    archive: &'a Archive,
    /// By the path of its first part: in this generation, and in the one before.
    own: [HashMap<PathBuf, Own>; 2],
    generation_began: Instant,
}

/// A part that this process has made. It may since have been deleted, and its name be another's.
struct Own {
    path: PathBuf,
    inode: u64,
    length: u64,
}

impl<'a> Appender<'a> {
    pub(crate) fn new(archive: &'a Archive) -> Self {
        Self { archive, own: Default::default(), generation_began: Instant::now() }
    }

    /// Adds all of `bytes` or none to this process's part of a file. A new part begins with `start`.
    pub(crate) fn append(&mut self, first: &Path, start: &[u8], bytes: &[u8]) -> io::Result<()> {
        let known = self.own.iter_mut().find_map(|it| it.remove(first));
        let (mut file, mut own) = match known.map(reopen).transpose()?.flatten() {
            Some(opened) => opened,
            None => self.create(first)?,
        };
        let bytes = [if own.length == 0 { start } else { &[] }, bytes].concat();
        let written = file.write_all(&bytes);
        if written.is_ok() {
            let length = own.length + bytes.len() as u64;
            let blocks = length.div_ceil(BLOCK) - own.length.div_ceil(BLOCK);
            self.archive.growth.fetch_add(blocks * BLOCK, Ordering::Relaxed);
            self.archive.unsynced.note(&own.path);
            own.length = length;
        } else {
            // If this fails too, its length shows that, and the next write makes another part.
            let _ = file.set_len(own.length);
        }
        if self.own[0].len() >= GENERATION || self.generation_began.elapsed() > HOUR {
            self.own[1] = std::mem::take(&mut self.own[0]);
            self.generation_began = Instant::now();
        }
        self.own[0].insert(first.into(), own);
        written
    }

    /// Makes the first part that does not exist. Of two hosts that try one name, only one succeeds.
    fn create(&self, first: &Path) -> io::Result<(File, Own)> {
        let hour = first.parent().expect("it is in an hour's directory");
        if !hour.is_dir() {
            DirBuilder::new().recursive(true).mode(DIRECTORY_MODE).create(hour)?;
            self.archive.unsynced.note(&self.archive.root);
        }
        let mut number = 1;
        loop {
            let path = part(first, number);
            match OpenOptions::new().append(true).create_new(true).mode(FILE_MODE).open(&path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
                opened => {
                    let file = opened?;
                    self.archive.unsynced.note(hour);
                    let inode = file.metadata()?.ino();
                    return Ok((file, Own { path, inode, length: 0 }));
                }
            }
        }
    }
}

/// Opens a part, if it is still as this process left it.
fn reopen(own: Own) -> io::Result<Option<(File, Own)>> {
    let file = match OpenOptions::new().append(true).open(&own.path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        opened => opened?,
    };
    let found = file.metadata()?;
    Ok(((found.ino(), found.len()) == (own.inode, own.length)).then_some((file, own)))
}

#[cfg(test)]
mod tests {
    use prometheus::IntCounter;

    use super::*;
    use crate::archive::parts;

    #[test]
    fn two_writers_never_share_a_file_even_once_it_has_been_deleted() {
        let root = tempfile::tempdir().unwrap();
        let archive = Archive::new(root.path().into(), None, IntCounter::new("a", "b").unwrap());
        let (mut one, mut other) = (Appender::new(&archive), Appender::new(&archive));
        let path = root.path().join("hour/a.voice");
        let contents =
            || Vec::from_iter(parts(&path).map(|(part, _)| std::fs::read_to_string(part).unwrap()));
        for _ in 0..2 {
            one.append(&path, b">", b"1").unwrap();
            other.append(&path, b">", b"2").unwrap();
        }
        assert_eq!(contents(), [">11", ">22"]);

        std::fs::remove_dir_all(root.path().join("hour")).unwrap();
        other.append(&path, b">", b"2").unwrap();
        one.append(&path, b">", b"1").unwrap();
        assert_eq!(contents(), [">2", ">1"]);
    }
}
