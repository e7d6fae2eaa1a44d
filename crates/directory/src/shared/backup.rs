//! Backing up all that came through the API, and restoring it to any deployment.

use std::fmt::Write;

use bytes::Bytes;
use mcptt_cluster::store::{Records, Vault};

use super::backup_file::{MAX_RECORDS_BYTES, damaged};
use super::content::Content;
use super::replica::{Draft, Replica};
use super::{Backup, ChangeError, Inventory, Tables};

/// The table, key and content of each record of a backup.
struct Lines<'a>(Vec<[&'a str; 3]>);

impl<'a> Lines<'a> {
    fn of(records: &'a str) -> Result<Self, ChangeError> {
        let record = |line: &'a str| line.split('\t').collect::<Vec<_>>().try_into().ok();
        records.lines().map(record).collect::<Option<_>>().map(Self).ok_or_else(damaged)
    }

    /// Its records for this replica, which has room for them.
    fn drafts<T: Content>(&self, replica: &Replica<T>) -> Result<Vec<Draft<T>>, ChangeError> {
        let records = || self.0.iter().filter(|[table, ..]| *table == T::TABLE.name());
        replica.check_room(records().map(|[_, key, _]| *key))?;
        let draft = |[_, key, digits]: &[&str; 3]| {
            let bad = |why| {
                ChangeError::Backup(format!(
                    "the backup's {} {key:.250?} cannot be read: {why}",
                    T::NOUN
                ))
            };
            let bytes = hex::decode(digits).map_err(|_| bad("it is not hexadecimal".into()))?;
            Ok(((*key).to_owned(), T::read(key, &bytes).map_err(bad)?, bytes.into()))
        };
        records().map(draft).collect()
    }
}

impl Tables {
    pub(crate) async fn backup(
        &mut self,
        store: &dyn Records,
        vault: Option<&Vault>,
    ) -> Result<Bytes, ChangeError> {
        self.sync(store).await?;
        let mut text = String::new();
        write(&self.groups, &mut text)?;
        write(&self.users, &mut text)?;
        write(&self.keys, &mut text)?;
        write(&self.tokens, &mut text)?;
        Ok(Backup::write(&text, vault).into())
    }

    /// Adds a backup's records, in place of any with their keys. Nothing is written until all are read.
    pub(crate) async fn restore(
        &mut self,
        store: &dyn Records,
        file: Bytes,
        vault: Option<&Vault>,
    ) -> Result<Inventory, ChangeError> {
        let records = Backup::open(&file)?.records(vault)?;
        let backup = Lines::of(&records)?;
        self.sync(store).await?;
        let (groups, users) = (backup.drafts(&self.groups)?, backup.drafts(&self.users)?);
        let (keys, tokens) = (backup.drafts(&self.keys)?, backup.drafts(&self.tokens)?);
        if groups.len() + users.len() + keys.len() + tokens.len() < backup.0.len() {
            return Err(ChangeError::Backup(
                "the backup has records of a kind that only a newer release reads".into(),
            ));
        }
        let mut others = self.state.users.read().stored.clone();
        users.iter().for_each(|(_, user, _)| others.remove(&user.id));
        for (id, user, _) in &users {
            others.check_names(user).map_err(|(field, why)| {
                ChangeError::Clash(field, format!("of {id} in the backup: {why}"))
            })?;
        }
        self.users.put_all(store, users).await?;
        self.keys.put_all(store, keys).await?;
        self.groups.put_all(store, groups).await?;
        self.tokens.put_all(store, tokens).await?;
        Ok(Inventory::of(&records))
    }
}

fn write<T: Content>(replica: &Replica<T>, text: &mut String) -> Result<(), ChangeError> {
    for key in replica.keys() {
        if let Some(content) = replica.bytes(key)? {
            let _ = writeln!(text, "{}\t{key}\t{}", T::TABLE.name(), hex::encode(content));
        }
        if text.len() > MAX_RECORDS_BYTES {
            return Err(ChangeError::Full(MAX_RECORDS_BYTES, "backup byte"));
        }
    }
    Ok(())
}
