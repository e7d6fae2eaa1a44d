//! Those who have left. They stay gone, and whoever is given one of their IDs gets nothing of theirs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use mcptt_cluster::table::{Record, Transaction};
use mcptt_documents::{Group, Identity, folded};
use serde::{Deserialize, Serialize};

use super::{ChangeError, Document};
use crate::{Directory, Past, Source, User};

/// Of one ID. The earliest is then forgotten.
const MAX_HOLDERS: usize = 16;

/// Someone who has held an ID. Part of the stored format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Leaver {
    /// What it was called.
    pub name: Option<String>,
    /// When it was removed, in milliseconds since 1970.
    pub until: u64,
    /// Their marks, as in [`Past`].
    pub(crate) passwords: Vec<u32>,
    /// The mark of what a roster last called it.
    pub(crate) listed_name: Option<u32>,
}

impl Leaver {
    pub(super) fn of(user: &User) -> Self {
        let Past { passwords, listed, .. } = &user.past;
        let forgotten = listed.password.filter(|it| !passwords.contains(it));
        let passwords = forgotten.into_iter().chain(passwords.iter().copied()).collect();
        Self { name: user.name.clone(), until: 0, passwords, listed_name: listed.name }
    }

    /// Whether `user` has both another name and another password.
    pub(super) fn is_surely_not(&self, user: &User) -> bool {
        let passwords = self.passwords.last().zip(user.past.passwords.last());
        self.name.is_some()
            && user.name.is_some()
            && !self.is(user)
            && passwords.is_some_and(|(own, other)| own != other)
    }

    /// Whether `user` is this one, who has come back: by its name, or by its password if neither has one.
    fn is(&self, user: &User) -> bool {
        match (&self.name, &user.name) {
            (None, None) => self.passwords.last() == user.past.passwords.last(),
            (own, other) => own.as_deref().map(folded) == other.as_deref().map(folded),
        }
    }
}

/// Those of one ID. They are remembered after it has been given again. Part of the stored format.
#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct Leavers {
    pub(crate) id: Identity,
    /// The latest is the last.
    pub(crate) all: Vec<Leaver>,
}

impl Leavers {
    /// IDs that differ only in how they are written are together.
    pub(super) fn key_of(id: &Identity) -> String {
        format!("{}{id}", Self::prefix(id))
    }

    fn prefix(id: &Identity) -> String {
        folded(id.as_str()) + " "
    }
}

impl Directory {
    /// Those who have held this ID before, the latest last.
    pub fn leavers(&self, id: &Identity) -> Vec<Leaver> {
        self.stored.leavers.get(&Leavers::key_of(id)).map(|it| it.all.clone()).unwrap_or_default()
    }

    /// When this ID was last removed, in milliseconds since 1970; or 0.
    pub fn left_at(&self, id: &Identity) -> u64 {
        let leavers = self.stored.leavers.get(&Leavers::key_of(id));
        leavers.and_then(|it| Some(it.all.last()?.until)).unwrap_or(0)
    }

    /// Whether there was such a user, who has been deleted or taken out of the users file.
    pub fn is_removed(&self, id: &Identity) -> bool {
        self.user(id).is_none() && (self.was_removed(id) || self.is_unfiled(id))
    }

    /// The ID of such a user, however it is written here.
    pub fn removed_as(&self, id: &Identity) -> Option<Identity> {
        let alike = self.stored.leavers.with_prefix(&Leavers::prefix(id));
        [id].into_iter()
            .chain(alike.iter().map(|it| &it.id))
            .find(|it| self.is_removed(it))
            .cloned()
    }

    /// A deletion that an earlier release has stored has no leaver.
    pub(super) fn was_removed(&self, id: &Identity) -> bool {
        self.stored.leavers.has(&Leavers::key_of(id)) || self.stored.users.is_removed(id.as_str())
    }

    /// Whether `user`, whose ID has been removed, is someone else than the one who left.
    pub(super) fn is_successor(&self, user: &User) -> bool {
        !self.leavers(&user.id).last().is_some_and(|leaver| leaver.is(user))
    }

    /// Whether someone else than `user` held its ID when a record of this `version` was written.
    pub(super) fn has_changed_hands(&self, user: &User, version: u64) -> bool {
        let then = self.leavers(&user.id).into_iter().find(|it| version / 1000 < it.until);
        then.is_some_and(|leaver| !leaver.is(user))
    }

    /// Whether an ID that starts with this `name` has been removed, in another domain than `domain`.
    pub(crate) fn has_left_elsewhere(&self, name: &str, domain: &str) -> bool {
        let alike = self.stored.leavers.with_prefix(&format!("sip:{}@", folded(name)));
        alike.iter().any(|it| it.id.host() != domain)
    }

    /// Checks that no group's file would give a successor the place of the one who left.
    pub(super) fn check_not_in_group_files(&self, id: &Identity) -> Result<(), ChangeError> {
        let catalogue = self.state.catalogue.read();
        let is_filed =
            |it: &Arc<Group>| catalogue.get(&it.id).is_some_and(|it| it.source != Source::Api);
        match catalogue.of_member(id).into_iter().find(is_filed) {
            Some(group) => Err(ChangeError::Inherits(id.clone(), group.id.clone())),
            None => Ok(()),
        }
    }

    /// Notes that these have left now.
    pub(super) fn note_leavers(
        &self,
        gone: Vec<(Identity, Leaver)>,
        transaction: &mut Transaction,
    ) {
        let table = &self.stored.leavers;
        let keys: BTreeSet<_> = gone.iter().map(|(id, _)| Leavers::key_of(id)).collect();
        let new = keys.iter().filter(|key| !table.has(key)).count();
        if table.check_room(new).is_err() {
            let mut others = table.all();
            let excess = others.len() + new - Leavers::LIMIT;
            others.retain(|it| !keys.contains(&it.key()));
            others.sort_by_key(|it| it.all.last().map(|leaver| leaver.until));
            for earliest in others.iter().take(excess) {
                transaction.remove(table, &earliest.key());
            }
        }
        for (id, leaver) in gone {
            let mut all = self.leavers(&id);
            all.push(Leaver { until: mcptt_host::now().max(self.left_at(&id) + 1), ..leaver });
            all.drain(..all.len().saturating_sub(MAX_HOLDERS));
            transaction.put(table, Leavers { id, all }.into());
        }
    }

    /// Removes these users' floor keys, and returns the stored groups that they are in, without them.
    /// The caller stores those.
    pub(super) fn clear(
        &self,
        ids: &BTreeSet<Identity>,
        transaction: &mut Transaction,
    ) -> Result<BTreeMap<Identity, Document>, ChangeError> {
        for id in ids {
            transaction.remove(&self.stored.keys, id.as_str());
        }
        self.groups_without(ids)
    }

    pub(super) fn groups_without(
        &self,
        ids: &BTreeSet<Identity>,
    ) -> Result<BTreeMap<Identity, Document>, ChangeError> {
        let catalogue = self.state.catalogue.read();
        let groups: BTreeSet<_> =
            ids.iter().flat_map(|id| catalogue.listing(id)).cloned().collect();
        drop(catalogue);
        let mut cleared = BTreeMap::new();
        for stored in groups.iter().filter_map(|id| self.stored.groups.get(id.as_str())) {
            cleared.insert(stored.group.id.clone(), stored.without(ids)?);
        }
        Ok(cleared)
    }

    /// The same for IDs that are given to successors, and notes those who are `gone` with this change. A
    /// group may have come to list an ID since it was removed, and the groups of a user who is taken out
    /// of the file wait for it to come back.
    pub(super) fn clear_for_successors(
        &self,
        ids: &BTreeSet<Identity>,
        gone: Vec<(Identity, Leaver)>,
        transaction: &mut Transaction,
    ) -> Result<BTreeMap<Identity, Document>, ChangeError> {
        let unknown =
            ids.iter().filter(|id| self.left_at(id) == 0).map(|id| (id.clone(), Leaver::default()));
        let all: BTreeMap<_, _> = unknown.chain(gone).collect();
        self.note_leavers(all.into_iter().collect(), transaction);
        self.clear(ids, transaction)
    }

    pub(super) fn put_groups(
        &self,
        groups: BTreeMap<Identity, Document>,
        transaction: &mut Transaction,
    ) {
        groups.into_values().for_each(|group| transaction.put(&self.stored.groups, group.into()));
    }
}
