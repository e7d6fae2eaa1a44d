//! The database file, and the thread that writes it. Part of the stored format.
//!
//! Each record is under its table's name and its key. With its value goes the Unix second at which it
//! expires, or 0.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use tempfile::NamedTempFile;
use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};

use crate::store::StoreError;

const NAME: &str = "mcptt.redb";
const VERSION: u64 = 1;
const FORMAT: TableDefinition<(), u64> = TableDefinition::new("format");
const RECORDS: TableDefinition<(&str, &str), (u64, &[u8])> = TableDefinition::new("records");
/// The records are all in memory anyway.
const CACHE_BYTES: usize = 4 << 20;
/// The most writes that wait, which then share one transaction.
const MAX_WAITING: usize = 16_384;
/// Expired records are removed after this many transactions.
const PURGE_EVERY: u32 = 10_000;

/// A record, or its removal.
pub(crate) struct Entry {
    pub(crate) table: String,
    pub(crate) key: String,
    pub(crate) value: Option<Bytes>,
    /// How long it has left, if it expires.
    pub(crate) life: Option<Duration>,
}

type Write = (Vec<Entry>, Option<oneshot::Sender<Result<(), StoreError>>>);

#[derive(Debug)]
pub(crate) struct Writer(mpsc::Sender<Write>);

impl Writer {
    /// Opens or makes the file in `directory`, and returns all that it has.
    pub(crate) fn open(directory: &Path) -> Result<(Self, Vec<Entry>), String> {
        let text = |error: &dyn std::error::Error| error.to_string();
        DirBuilder::new().recursive(true).mode(0o700).create(directory).map_err(|it| text(&it))?;
        let path = directory.join(NAME);
        if !path.try_exists().map_err(|it| text(&it))? {
            create(directory, &path).map_err(|why| format!("{NAME} cannot be made: {why}"))?;
        }
        let opened = open(&path).and_then(|database| Ok((version(&database)?, database)));
        let database = match opened {
            Ok((VERSION, database)) => database,
            Ok((other, _)) => {
                return Err(format!("it is of format {other}, and this release reads {VERSION}"));
            }
            Err(redb::Error::DatabaseAlreadyOpen) => {
                return Err("another server is using it: give each its own --data".into());
            }
            Err(redb::Error::Corrupted(why)) => {
                return Err(format!(
                    "{NAME} is damaged ({why}): put a whole copy in its place, or move it away and restore a backup"
                ));
            }
            Err(error) => return Err(format!("{NAME} cannot be opened: {error}")),
        };
        // So that a power cut cannot lose the file's name.
        File::open(directory).and_then(|it| it.sync_all()).map_err(|it| text(&it))?;
        let entries = read(&database).map_err(|it| text(&it))?;
        let (sender, inbox) = mpsc::channel(MAX_WAITING);
        let thread = std::thread::Builder::new().name("disk".into());
        thread.spawn(move || keep_writing(&path, database, inbox)).map_err(|it| text(&it))?;
        Ok((Self(sender), entries))
    }

    /// Returns when all of these are on the disk, or none is.
    pub(crate) async fn write(&self, entries: Vec<Entry>) -> Result<(), StoreError> {
        let (reply, answer) = oneshot::channel();
        let _ = self.0.send((entries, Some(reply))).await;
        answer.await.map_err(|_| StoreError::Failed("the disk's thread has stopped".into()))?
    }

    /// For what must not wait for the disk, and can be lost.
    pub(crate) fn write_behind(&self, entry: Entry) {
        let _ = self.0.try_send((vec![entry], None));
    }
}

/// The file gets its name only once it is whole, so a full disk leaves nothing to refuse later.
fn create(directory: &Path, path: &Path) -> Result<(), redb::Error> {
    let new = NamedTempFile::new_in(directory)?;
    let database = Database::builder().create_file(new.reopen()?)?;
    let transaction = database.begin_write()?;
    transaction.open_table(FORMAT)?.insert((), VERSION)?;
    transaction.open_table(RECORDS)?;
    transaction.commit()?;
    drop(database);
    match new.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => {
            Err(failure.error.into())
        }
        _ => Ok(()),
    }
}

fn open(path: &Path) -> Result<Database, redb::Error> {
    let file = OpenOptions::new().read(true).write(true).open(path)?;
    check_length(&file)?;
    Ok(Database::builder().set_cache_size(CACHE_BYTES).create_file(file)?)
}

/// redb would take an empty file for a new one, and panics at one that is shorter than its header
/// says. The offsets are those of its design document.
fn check_length(file: &File) -> Result<(), redb::Error> {
    let (length, mut header) = (file.metadata()?.len(), [0; 32]);
    if length < header.len() as u64 {
        return Err(redb::Error::Corrupted(format!("it is cut short, at {length} bytes")));
    }
    file.read_exact_at(&mut header, 0)?;
    let [page_size, header_pages, data_pages, full_regions, last_pages] = [12, 16, 20, 24, 28]
        .map(|at| u128::from(u32::from_le_bytes(*header[at..].first_chunk().expect("it fits"))));
    let last_region = if last_pages > 0 { header_pages + last_pages } else { 0 };
    let whole = page_size * (1 + full_regions * (header_pages + data_pages) + last_region);
    if !header.starts_with(b"redb") {
        Err(redb::Error::Corrupted("it has no header".into()))
    } else if u128::from(length) < whole {
        Err(redb::Error::Corrupted(format!("it is cut short, at {length} of {whole} bytes")))
    } else {
        Ok(())
    }
}

fn version(database: &Database) -> Result<u64, redb::Error> {
    Ok(database.begin_read()?.open_table(FORMAT)?.get(())?.map_or(0, |it| it.value()))
}

fn read(database: &Database) -> Result<Vec<Entry>, redb::Error> {
    let (mut entries, now) = (Vec::new(), mcptt_host::now() / 1000);
    for record in database.begin_read()?.open_table(RECORDS)?.iter()? {
        let (name, content) = record?;
        let ((table, key), (end, value)) = (name.value(), content.value());
        if end == 0 || end > now {
            let life = (end > 0).then(|| Duration::from_secs(end - now));
            let value = Some(Bytes::copy_from_slice(value));
            entries.push(Entry { table: table.into(), key: key.into(), value, life });
        }
    }
    Ok(entries)
}

fn keep_writing(path: &Path, database: Database, mut inbox: mpsc::Receiver<Write>) {
    let (mut database, mut writes, mut is_failing) = (Some(database), Vec::new(), false);
    for count in (0..PURGE_EVERY).cycle() {
        if inbox.blocking_recv_many(&mut writes, MAX_WAITING) == 0 {
            return;
        }
        // After an error, the library must open the file again before it writes.
        let outcome = database.take().map_or_else(|| open(path), Ok).and_then(|opened| {
            commit(&opened, writes.iter().flat_map(|(entries, _)| entries), count == 0)?;
            database = Some(opened);
            Ok(())
        });
        let outcome = outcome.map_err(|error| {
            StoreError::Failed(format!("cannot write {}: {error}", path.display()))
        });
        match (&outcome, std::mem::replace(&mut is_failing, outcome.is_err())) {
            (Err(error), false) => warn!(%error, "nothing can be stored"),
            (Ok(()), true) => info!("the data directory can be written again"),
            _ => {}
        }
        for reply in writes.drain(..).filter_map(|(_, reply)| reply) {
            let _ = reply.send(outcome.clone());
        }
    }
}

fn commit<'a>(
    database: &Database,
    entries: impl Iterator<Item = &'a Entry>,
    purge: bool,
) -> Result<(), redb::Error> {
    let (transaction, now) = (database.begin_write()?, mcptt_host::now() / 1000);
    let mut records = transaction.open_table(RECORDS)?;
    if purge {
        records.retain(|_, (end, _)| end == 0 || end > now)?;
    }
    for Entry { table, key, value, life } in entries {
        let (name, end) =
            ((table.as_str(), key.as_str()), life.map_or(0, |life| now + life.as_secs()));
        match value {
            Some(value) => records.insert(name, (end, &**value))?,
            None => records.remove(name)?,
        };
    }
    drop(records);
    Ok(transaction.commit()?)
}
