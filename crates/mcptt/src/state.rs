//! What this user's servers keep on this host when they are not told where: their data, and the API token.

use std::fs::DirBuilder;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use ring::rand::SystemRandom;
use tempfile::NamedTempFile;

const TOKEN_FILE: &str = "api-token";
/// The [`directory`] of the systemd unit.
const OF_THE_SERVICE: &str = "/var/lib/mcptt";

/// As the XDG Base Directory Specification has it, which says to ignore a relative path.
pub(crate) fn directory() -> Result<PathBuf> {
    let given = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|it| it.is_absolute());
    let state = given.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    Ok(state.context("this user has no home, and XDG_STATE_HOME is not set")?.join("mcptt"))
}

/// The token of this user's servers. The first to ask makes it.
pub(crate) fn own_token() -> Result<String> {
    let directory = directory()?;
    let path = directory.join(TOKEN_FILE);
    let read_or_make = || {
        if !path.try_exists()? {
            make_token(&directory, &path)?;
        }
        read_token(&path)
    };
    read_or_make().with_context(|| path.display().to_string())
}

/// The token that a server on this host has made, if this user may read one.
pub(crate) fn local_token() -> Option<String> {
    let directories = directory().into_iter().chain([OF_THE_SERVICE.into()]);
    directories.into_iter().find_map(|it| read_token(&it.join(TOKEN_FILE)).ok())
}

/// Only its owner can read the file, which appears whole or not at all.
fn make_token(directory: &Path, path: &Path) -> Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
    let random = ring::rand::generate::<[u8; 24]>(&SystemRandom::new());
    let mut file = NamedTempFile::new_in(directory)?;
    writeln!(file, "{}", hex::encode(random.expect("the system has randomness").expose()))?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => Err(failure.into()),
        _ => Ok(()),
    }
}

fn read_token(path: &Path) -> Result<String> {
    let token = std::fs::read_to_string(path)?.trim().to_owned();
    ensure!(!token.is_empty(), "it is empty: delete it, and a new token is made");
    Ok(token)
}
