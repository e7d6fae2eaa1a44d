//! Noticing that a file has changed. Polling works on every file system and through symlinks.

use std::fs::{self, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::OFlags;

use super::Fault;

/// Device, inode, size, and the times of the last write and of the last change of any kind.
type Stamp = Option<(u64, u64, u64, [i64; 4])>;

#[derive(Default)]
pub(super) struct Watch {
    seen: Option<Stamp>,
    taken: Option<Stamp>,
}

impl Watch {
    /// The file's contents, if they have changed. Unless `at_once`, the change must have lasted
    /// since the look before, so that a file is not read while it is being written or swapped.
    pub(super) fn poll(
        &mut self,
        path: &Path,
        max_bytes: usize,
        at_once: bool,
    ) -> Option<Result<Vec<u8>, Fault>> {
        let stamp = Some(fs::metadata(path).ok().map(|it| {
            let times = [it.mtime(), it.mtime_nsec(), it.ctime(), it.ctime_nsec()];
            (it.dev(), it.ino(), it.len(), times)
        }));
        let settled = std::mem::replace(&mut self.seen, stamp) == stamp || at_once;
        if !settled || self.taken == stamp {
            return None;
        }
        let contents = read(path, max_bytes);
        // A failure is tried again, since it may be this process's and not the file's.
        self.taken = stamp.filter(|_| contents.is_ok());
        Some(contents)
    }
}

pub(super) fn read(path: &Path, max_bytes: usize) -> Result<Vec<u8>, Fault> {
    let too_large = || io::Error::other(format!("it is over {max_bytes} bytes"));
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file").into());
    } else if metadata.len() > max_bytes as u64 {
        return Err(too_large().into());
    }
    // It may have become a FIFO since.
    let file =
        OpenOptions::new().read(true).custom_flags(OFlags::NONBLOCK.bits() as i32).open(path)?;
    let mut bytes = Vec::new();
    match file.take(max_bytes as u64 + 1).read_to_end(&mut bytes)? {
        size if size > max_bytes => Err(too_large().into()),
        _ => Ok(bytes),
    }
}
