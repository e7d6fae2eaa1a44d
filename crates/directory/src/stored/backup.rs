//! Backing up all that came through the API, and restoring it to any deployment.
//!
//! A record keeps its version, and a removal is a record too. So a restore knows what has changed since.

use std::fmt::Write;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::table::{Entry, Table, Transaction};

use super::backup_file::{Backup, Inventory, Line, MAX_RECORDS_BYTES, damaged};
use super::changing::check_room;
use super::format::{Content, read};
use super::{ChangeError, Leavers, StoredTables};
use crate::Directory;

/// How to restore.
#[derive(Clone, Default)]
pub struct Restore {
    /// Also bring back what has been changed or removed since.
    pub overwrite: bool,
    /// Only the records with this ID or name.
    pub only: Option<String>,
}

/// What a restore did.
#[derive(Debug)]
pub struct Restored {
    /// What is now as the backup has it.
    pub inventory: Inventory,
    /// What is not.
    pub kept: Vec<Kept>,
}

/// A later change, which a restore has left as it is.
#[derive(Debug, PartialEq)]
pub struct Kept {
    /// Such as "user".
    pub noun: &'static str,
    /// Its ID or name.
    pub key: String,
    /// It has been removed, and not just changed.
    pub is_removed: bool,
}

struct Restoring<'a> {
    how: &'a Restore,
    transaction: &'a mut Transaction,
    /// Those that no table has taken yet.
    lines: Vec<Line<'a>>,
    kept: Vec<Kept>,
}

impl Restoring<'_> {
    /// Returns the table's records that are now as the backup has them. What has no trace in the table
    /// may still be known to have been `removed_at` some version.
    fn table<T: Content>(
        &mut self,
        table: &Table<T>,
        removed_at: impl Fn(&T) -> Option<u64>,
    ) -> Result<Vec<Arc<T>>, ChangeError> {
        let lines: Vec<_> = self.lines.extract_if(.., |it| it.table == T::TABLE.name()).collect();
        let (mut restored, mut new) = (Vec::new(), 0);
        for line in lines.iter().filter(|it| self.how.only.as_ref().is_none_or(|key| key == it.key))
        {
            let (key, record, present) = (line.key, record::<T>(line)?, table.get(line.key));
            let removal = record.as_deref().filter(|_| present.is_none()).and_then(&removed_at);
            let is_later = Some(line.version) > table.version(key).max(removal);
            match record.clone() {
                _ if is_later => {
                    self.transaction.copy(
                        table,
                        key.into(),
                        Entry::lasting(line.version, record.clone()),
                    );
                }
                None => {}
                Some(record) if self.how.overwrite || present.as_ref() == Some(&record) => {
                    self.transaction.put(table, record);
                }
                Some(_) => {
                    self.kept.push(Kept {
                        noun: T::NOUN,
                        key: key.into(),
                        is_removed: present.is_none(),
                    });
                    continue;
                }
            }
            new += usize::from(record.is_some() && !table.has(key));
            restored.extend(record);
        }
        check_room(table, new).map(|()| restored)
    }
}

fn record<T: Content>(Line { key, content, .. }: &Line<'_>) -> Result<Option<Arc<T>>, ChangeError> {
    let bytes = hex::decode(content).map_err(|_| "it is not hexadecimal".to_owned());
    let record = bytes.and_then(|it| (!it.is_empty()).then(|| read(key, &it)).transpose());
    record.map_err(|why| {
        ChangeError::Backup(format!("the backup's {} {key:.250?} cannot be read: {why}", T::NOUN))
    })
}

impl Directory {
    /// All that is stored, as a file.
    pub async fn backup(&self) -> Result<Bytes, ChangeError> {
        self.change(|it, _| {
            let mut text = String::new();
            write(&it.stored.groups, &mut text)?;
            write(&it.stored.users, &mut text)?;
            write(&it.stored.keys, &mut text)?;
            write(&it.stored.tokens, &mut text)?;
            write(&it.stored.leavers, &mut text)?;
            Ok(Backup::write(&text, it.tables.vault()).into())
        })
        .await
    }

    /// Stores all that is in such a file and has not been changed since; or none of it.
    pub async fn restore(&self, file: Bytes, how: Restore) -> Result<Restored, ChangeError> {
        self.change(move |it, transaction| {
            let records = Backup::open(&file)?.records(it.tables.vault())?;
            let lines: Vec<_> =
                records.lines().map(Line::of).collect::<Option<_>>().ok_or_else(damaged)?;
            if let Some(key) = how.only.as_ref().filter(|key| lines.iter().all(|it| it.key != *key))
            {
                return Err(ChangeError::Field("only", format!("the backup has no {key:.250?}")));
            }
            let StoredTables { groups, keys, users, tokens, leavers, .. } = &it.stored;
            let mut all = Restoring { how: &how, transaction, lines, kept: Vec::new() };
            let left = |id: &_| leavers.version(&Leavers::key_of(id));
            let restored = all.table(users, |user| left(&user.id))?;
            let inventory = Inventory {
                users: restored.len(),
                groups: all.table(groups, |_| None)?.len(),
                keys: all.table(keys, |_| None)?.len(),
                tokens: all.table(tokens, |_| None)?.len(),
            };
            // Who has left since is remembered, whatever is brought back.
            let (kept, how) =
                (std::mem::take(&mut all.kept), Restore { overwrite: false, ..how.clone() });
            let mut rest = Restoring { how: &how, ..all };
            rest.table(leavers, |_| None)?;
            if !rest.lines.is_empty() {
                let why = "the backup has records of a kind that only a newer release reads";
                return Err(ChangeError::Backup(why.into()));
            }
            let mut others = it.state.users.read().stored.clone();
            restored.iter().for_each(|user| others.remove(&user.id));
            for user in &restored {
                others.check_names(user, |_| false).map_err(|(field, why)| {
                    ChangeError::Clash(field, format!("of {} in the backup: {why}", user.id))
                })?;
            }
            Ok(Restored { inventory, kept })
        })
        .await
    }
}

fn write<T: Content>(table: &Table<T>, text: &mut String) -> Result<(), ChangeError> {
    table.check_readable(None).map_err(ChangeError::Unreadable)?;
    let records = table.all().into_iter().map(|it| (it.key(), hex::encode(it.to_bytes())));
    for (key, content) in
        records.chain(table.removals().into_iter().map(|key| (key, String::new())))
    {
        let version = table.version(&key).unwrap_or_default();
        let _ = writeln!(text, "{}\t{key}\t{content}\t{version}", T::TABLE.name());
        if text.len() > MAX_RECORDS_BYTES {
            return Err(ChangeError::Full(MAX_RECORDS_BYTES, "backup byte"));
        }
    }
    Ok(())
}
