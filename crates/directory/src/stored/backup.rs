//! Backing up all that came through the API, and restoring it to any deployment.
//!
//! A record keeps its version, and a removal is a record too. So a restore knows what has changed since.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;
use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::table::{Entry, Record, Table, Transaction};
use mcptt_documents::{Group, Identity};

use super::backup_file::{Backup, Inventory, Line, MAX_RECORDS_BYTES, damaged};
use super::changing::check_room;
use super::format::{Content, read};
use super::{ChangeError, Document, Leaver, Leavers};
use crate::{Directory, User};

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

impl Kept {
    fn member(id: &Identity, group: &Identity) -> Self {
        Self { noun: "member", key: format!("{id} of {group}"), is_removed: true }
    }
}

struct Restoring<'a> {
    how: &'a Restore,
    transaction: &'a mut Transaction,
    /// Those that no table has taken yet.
    lines: Vec<Line<'a>>,
    kept: Vec<Kept>,
}

impl Restoring<'_> {
    /// Returns the table's records that are now as the backup has them, each with its version there.
    fn table<T: Content>(
        &mut self,
        table: &Table<T>,
        mut revise: impl FnMut(Arc<T>, u64) -> Result<Restorable<T>, ChangeError>,
    ) -> Result<Vec<(Arc<T>, u64)>, ChangeError> {
        let lines: Vec<_> = self.lines.extract_if(.., |it| it.table == T::TABLE.name()).collect();
        let (mut restored, mut new) = (Vec::new(), 0);
        for line in lines.iter().filter(|it| self.how.only.as_ref().is_none_or(|key| key == it.key))
        {
            let (key, version, present) = (line.key, line.version, table.get(line.key));
            let (record, removal) =
                record::<T>(line)?.map(|it| revise(it, version)).transpose()?.unzip();
            let removal = removal.flatten().filter(|_| present.is_none());
            let is_later = Some(version) > table.version(key).max(removal);
            match record.clone() {
                _ if is_later => self.transaction.copy(
                    table,
                    key.into(),
                    Entry::lasting(version, record.clone()),
                ),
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
            restored.extend(record.map(|it| (it, version)));
        }
        check_room(table, new).map(|()| restored)
    }
}

/// A record as it may be restored, and the version of a removal of it that its own table may have forgotten.
type Restorable<T> = (Arc<T>, Option<u64>);

fn as_it_is<T>(record: Arc<T>, _: u64) -> Result<Restorable<T>, ChangeError> {
    Ok((record, None))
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
            it.plan_restore(Restoring { how: &how, transaction, lines, kept: Vec::new() })
        })
        .await
    }

    fn plan_restore(&self, mut all: Restoring<'_>) -> Result<Restored, ChangeError> {
        let stored = &self.stored;
        let left = |id: &Identity| stored.leavers.version(&Leavers::key_of(id));
        let users = all.table(&stored.users, |user, _| Ok((Arc::clone(&user), left(&user.id))))?;
        let holders: HashMap<_, _> = users.iter().map(|(user, _)| (&user.id, user)).collect();
        self.check_names_of(&holders)?;

        if let (Some(_), [(user, _)]) = (&all.how.only, &users[..]) {
            all.kept.extend(self.lost_places(&user.id, &all.lines)?);
        }

        // Whoever has been given a member's ID since does not get its place.
        let mut passed_on = BTreeSet::new();
        let groups = all.table(&stored.groups, |document, version| {
            let has_successor = |id: &&Identity| {
                let holder = holders.get(id).map(|it| Arc::clone(it)).or_else(|| self.user(id));
                holder.is_some_and(|it| self.has_changed_hands(&it, version))
            };
            let gone: BTreeSet<_> =
                document.group.members.keys().filter(has_successor).cloned().collect();
            let is_present = stored.groups.get(&document.key()).as_ref() == Some(&document);
            if gone.is_empty() || is_present {
                return Ok((document, None));
            }
            passed_on.extend(gone.iter().map(|id| (document.group.id.clone(), id.clone())));
            Ok((document.without(&gone)?.into(), None))
        })?;
        let groups: BTreeSet<_> = groups.iter().map(|(it, _)| &it.group.id).collect();
        for (group, id) in passed_on.into_iter().filter(|(group, _)| groups.contains(group)) {
            all.kept.push(Kept::member(&id, &group));
        }
        let keys = all.table(&stored.keys, as_it_is)?;
        let tokens = all.table(&stored.tokens, as_it_is)?.len();

        // A successor who is overwritten has left in its turn.
        let is_displaced = |(user, version): &(Arc<User>, u64)| {
            let present = stored.users.get(user.id.as_str());
            let successor =
                present.filter(|it| it != user && self.has_changed_hands(it, *version))?;
            Some((user.id.clone(), Leaver::of(&successor)))
        };
        let displaced: Vec<_> = users.iter().filter_map(is_displaced).collect();
        let ids: BTreeSet<_> = displaced.iter().map(|(id, _)| id.clone()).collect();
        for id in ids.iter().filter(|id| keys.iter().all(|(key, _)| key.0 != **id)) {
            all.transaction.remove(&stored.keys, id.as_str());
        }
        let mut cleared = self.groups_without(&ids)?;
        cleared.retain(|id, _| !groups.contains(id));
        self.put_groups(cleared, all.transaction);
        self.note_leavers(displaced, all.transaction);

        // Who has left since is remembered, whatever is brought back.
        let (kept, how) =
            (std::mem::take(&mut all.kept), Restore { overwrite: false, ..all.how.clone() });
        let mut rest = Restoring { how: &how, ..all };
        rest.table(&stored.leavers, as_it_is)?;
        if !rest.lines.is_empty() {
            let why = "the backup has records of a kind that only a newer release reads";
            return Err(ChangeError::Backup(why.into()));
        }
        let inventory =
            Inventory { groups: groups.len(), users: users.len(), keys: keys.len(), tokens };
        Ok(Restored { inventory, kept })
    }

    /// The groups that have the user in these `lines` of a backup, and no longer do.
    fn lost_places(&self, id: &Identity, lines: &[Line<'_>]) -> Result<Vec<Kept>, ChangeError> {
        let mut lost = Vec::new();
        for line in lines.iter().filter(|it| it.table == Document::TABLE.name()) {
            let Some(then) = record::<Document>(line)? else { continue };
            let has_it = |group: &Group| group.members.contains_key(id);
            if has_it(&then.group)
                && !self.known_group(&then.group.id).is_some_and(|it| has_it(&it))
            {
                lost.push(Kept::member(id, &then.group.id));
            }
        }
        Ok(lost)
    }

    /// Checks that no user who stays has a name of one who is `restored`.
    fn check_names_of(&self, restored: &HashMap<&Identity, &Arc<User>>) -> Result<(), ChangeError> {
        let users = self.state.users.read();
        restored.values().try_for_each(|user| {
            let clash = users.stored.check_names(user, |other| restored.contains_key(&other.id));
            clash.map_err(|(field, why)| {
                ChangeError::Clash(field, format!("of {} in the backup: {why}", user.id))
            })
        })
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
