//! `mcptt backup` and `mcptt restore`: all that was stored through the API.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use mcptt_directory::{Inventory, MAX_BACKUP_BYTES};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::api::{Server, segment};
use crate::output::{self, counted, plain};
use crate::settings;

#[derive(Args)]
pub(crate) struct Backup {
    /// The backup's file; - is standard output or input
    file: PathBuf,
    #[command(flatten)]
    server: Server,
}

#[derive(Args)]
pub(crate) struct Restore {
    #[command(flatten)]
    backup: Backup,
    /// Undo later changes, and bring back the users, groups and tokens that have been removed since
    #[arg(long)]
    overwrite: bool,
    /// Restore only the user, group or token with this ID or name
    #[arg(long, value_name = "ID")]
    only: Option<String>,
}

pub(crate) fn backup(Backup { file, server }: &Backup) -> Result<()> {
    let bytes = server.connect()?.transfer("GET", "/v1/backup", &[])?;
    let backup = mcptt_directory::Backup::open(&bytes)?;
    if file == Path::new("-") {
        return output::raw(&bytes);
    }
    replace(file, &bytes).with_context(|| file.display().to_string())?;
    let advice = match backup.is_sealed {
        true => "Restoring it needs MCPTT_DATA_SECRET, so keep that somewhere else.",
        false => "The server has no MCPTT_DATA_SECRET to encrypt it with, so keep it secret.",
    };
    output::line(format_args!("{} has {}. {advice}", file.display(), words(&backup.inventory)))
}

pub(crate) fn restore(
    Restore { backup: Backup { file, server }, overwrite, only }: &Restore,
) -> Result<()> {
    let bytes = read_file(file, MAX_BACKUP_BYTES)?;
    let backup =
        mcptt_directory::Backup::open(&bytes).with_context(|| file.display().to_string())?;
    // The server may have another secret than the backup. If this command has none, the server's must do.
    let records = backup.records(settings::vault()?.as_ref()).ok();
    let opened = records.map(|records| mcptt_directory::Backup::write(&records, None));
    let only = only.as_ref().map(|id| format!("&only={}", segment(id))).unwrap_or_default();
    let path = format!("/v1/backup?overwrite={overwrite}{only}");
    let done = server.connect()?.transfer("PUT", &path, opened.as_ref().unwrap_or(&bytes))?;
    let done: Value = serde_json::from_slice(&done)?;
    for kept in done["kept"].as_array().into_iter().flatten() {
        let what = if kept["removed"] == true { "removed" } else { "changed" };
        output::note(format_args!(
            "The {} {} has been {what} since the backup, and stays so",
            plain(&kept["kind"]),
            plain(&kept["id"])
        ));
    }
    let [groups, users, keys, tokens, kept] = ["groups", "users", "keys", "tokens", "kept_count"]
        .map(|it| done[it].as_u64().unwrap_or(0) as usize);
    if kept > 0 && !overwrite {
        output::note(format_args!(
            "Kept {}. --overwrite undoes them all, or with --only one.",
            counted(kept, "later change")
        ));
    }
    output::line(format_args!("Restored {}", words(&Inventory { groups, users, keys, tokens })))
}

/// An earlier file of this name stays until the new one is whole. Only its owner can read that.
fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    // A device or a pipe must be written to, not replaced.
    if path.metadata().is_ok_and(|it| !it.is_file()) {
        return Ok(std::fs::write(path, bytes)?);
    }
    let folder = path.with_file_name(".");
    let mut file = NamedTempFile::new_in(&folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(File::open(folder)?.sync_all()?)
}

/// A file, or standard input for `-`.
pub(super) fn read_file(path: &Path, max_bytes: usize) -> Result<Vec<u8>> {
    let name = || path.display().to_string();
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => Box::new(File::open(path).with_context(name)?),
    };
    let mut bytes = Vec::new();
    source.take(max_bytes as u64 + 1).read_to_end(&mut bytes).with_context(name)?;
    ensure!(bytes.len() <= max_bytes, "{} is over {max_bytes} bytes", name());
    Ok(bytes)
}

fn words(Inventory { groups, users, keys, tokens }: &Inventory) -> String {
    let [groups, users, keys, tokens] =
        [(groups, "group"), (users, "user"), (keys, "floor key"), (tokens, "token")]
            .map(|(count, thing)| counted(*count, thing));
    format!("{groups}, {users}, {keys} and {tokens}")
}
