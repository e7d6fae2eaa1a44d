//! Backing up all that came through the API, and restoring it to any deployment.

use std::fmt::Write;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::table::{Table, Transaction};

use super::ChangeError;
use super::backup_file::{Backup, Inventory, MAX_RECORDS_BYTES, damaged};
use super::changing::check_room;
use super::format::{Content, read};
use crate::Directory;

/// The table, key and content of each record of a backup.
struct Lines<'a>(Vec<[&'a str; 3]>);

impl<'a> Lines<'a> {
    fn of(records: &'a str) -> Result<Self, ChangeError> {
        let record = |line: &'a str| line.split('\t').collect::<Vec<_>>().try_into().ok();
        records.lines().map(record).collect::<Option<_>>().map(Self).ok_or_else(damaged)
    }

    /// Adds its records for this table to `transaction`, and returns them.
    fn restore<T: Content>(
        &self,
        table: &Table<T>,
        transaction: &mut Transaction,
    ) -> Result<Vec<Arc<T>>, ChangeError> {
        let lines = || self.0.iter().filter(|[table, ..]| *table == T::TABLE.name());
        let new = lines().filter(|[_, key, _]| !table.has(key)).count();
        check_room(table, new)?;
        let restore = |[_, key, digits]: &[&str; 3]| {
            let bytes = hex::decode(digits).map_err(|_| "it is not hexadecimal".to_owned());
            let record = bytes.and_then(|bytes| read(key, &bytes)).map_err(|why| {
                ChangeError::Backup(format!(
                    "the backup's {} {key:.250?} cannot be read: {why}",
                    T::NOUN
                ))
            })?;
            transaction.put(table, Arc::clone(&record));
            Ok(record)
        };
        lines().map(restore).collect()
    }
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
            Ok(Backup::write(&text, it.tables.vault()).into())
        })
        .await
    }

    /// Stores all that is in such a file, in place of any records with the same keys; or none of it.
    pub async fn restore(&self, file: Bytes) -> Result<Inventory, ChangeError> {
        self.change(move |it, transaction| {
            let records = Backup::open(&file)?.records(it.tables.vault())?;
            let backup = Lines::of(&records)?;
            let users = backup.restore(&it.stored.users, transaction)?;
            let others = backup.restore(&it.stored.groups, transaction)?.len()
                + backup.restore(&it.stored.keys, transaction)?.len()
                + backup.restore(&it.stored.tokens, transaction)?.len();
            if users.len() + others < backup.0.len() {
                let why = "the backup has records of a kind that only a newer release reads";
                return Err(ChangeError::Backup(why.into()));
            }
            let mut others = it.state.users.read().stored.clone();
            users.iter().for_each(|user| others.remove(&user.id));
            for user in &users {
                others.check_names(user).map_err(|(field, why)| {
                    ChangeError::Clash(field, format!("of {} in the backup: {why}", user.id))
                })?;
            }
            Ok(Inventory::of(&records))
        })
        .await
    }
}

fn write<T: Content>(table: &Table<T>, text: &mut String) -> Result<(), ChangeError> {
    table.check_readable(None).map_err(ChangeError::Unreadable)?;
    for record in table.all() {
        let content = hex::encode(record.to_bytes());
        let _ = writeln!(text, "{}\t{}\t{content}", T::TABLE.name(), record.key());
        if text.len() > MAX_RECORDS_BYTES {
            return Err(ChangeError::Full(MAX_RECORDS_BYTES, "backup byte"));
        }
    }
    Ok(())
}
