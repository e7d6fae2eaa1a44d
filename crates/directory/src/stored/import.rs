//! Storing a roster's users and their memberships, if all of it is good.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::table::Transaction;
use mcptt_documents::{Group, Identity};

use super::changing::check_room;
use super::format::Content;
use super::{ChangeError, Document, UserChange};
use crate::users::UserSet;
use crate::users::roster::{Entry, Roster, RowNote, identity};
use crate::{Directory, MAX_GROUPS, User};

/// What an import did.
#[derive(Debug, Default)]
pub struct Imported {
    /// Users who were not there.
    pub created: usize,
    /// Users who were there, and have changed.
    pub updated: usize,
    /// Users who were there as the roster has them.
    pub unchanged: usize,
    /// Groups that were made.
    pub groups_created: usize,
    /// Groups that gained members, or whose members' priorities changed.
    pub groups_updated: usize,
    /// What may be a mistake.
    pub warnings: Vec<RowNote>,
}

/// What a roster asks of one group.
struct Memberships {
    /// The first that names it.
    row: usize,
    priorities: BTreeMap<Identity, Option<u8>>,
}

/// The changes that a roster comes to.
#[derive(Default)]
struct Plan {
    /// The users of the rows so far.
    imported: UserSet,
    rows: HashMap<Identity, usize>,
    users: Vec<Arc<User>>,
    groups: BTreeMap<Identity, Memberships>,
    report: Imported,
}

impl Directory {
    /// Adds or updates the users in a CSV file, and adds them to their groups; or does none of that.
    pub async fn import(&self, file: Bytes) -> Result<Imported, ChangeError> {
        self.change(move |it, transaction| it.plan_import(&file, transaction)).await
    }

    fn plan_import(
        &self,
        file: &[u8],
        transaction: &mut Transaction,
    ) -> Result<Imported, ChangeError> {
        let Roster { entries, mut errors, warnings } = Roster::parse(file);
        let mut plan = Plan::default();
        plan.report.warnings = warnings;
        for entry in entries {
            let row = entry.row;
            errors.extend(plan.add(entry, self).err().map(|why| RowNote::new(row, why)));
        }
        let is_new = |id: &&Identity| self.known_group(id).is_none();
        if plan.groups.keys().filter(is_new).count() > self.state.catalogue.read().room() {
            return Err(ChangeError::Full(MAX_GROUPS, Document::NOUN));
        }
        let mut groups = Vec::new();
        for (id, Memberships { row, priorities }) in &plan.groups {
            match self.group_with(id, priorities) {
                Ok(draft) => groups.extend(draft),
                Err(why) => errors.push(RowNote::new(*row, format_args!("groups: {id}: {why}"))),
            }
        }
        if !errors.is_empty() {
            errors.sort_by_key(|error| error.row);
            return Err(ChangeError::Rows(errors));
        }
        let Plan { users, mut report, groups: named, .. } = plan;
        report.warnings.extend(self.misspelt(&named));
        report.groups_created =
            groups.iter().filter(|it| !self.stored.groups.has(it.group.id.as_str())).count();
        report.groups_updated = groups.len() - report.groups_created;
        check_room(&self.stored.users, report.created)?;
        users.into_iter().for_each(|user| transaction.put(&self.stored.users, user));
        groups.into_iter().for_each(|group| transaction.put(&self.stored.groups, group.into()));
        Ok(report)
    }

    /// The group with these members, unless it has them already.
    fn group_with(
        &self,
        id: &Identity,
        members: &BTreeMap<Identity, Option<u8>>,
    ) -> Result<Option<Document>, String> {
        let is_in = |group: &Group, (id, level): (&Identity, &Option<u8>)| {
            group.members.get(id).is_some_and(|it| level.is_none() || it.priority == *level)
        };
        let known = self.state.catalogue.read().get(id);
        if known.is_some_and(|it| members.iter().all(|member| is_in(&it.group, member))) {
            return Ok(None);
        }
        self.check_not_in_file(id).map_err(|why| format!("{why}, so add its members there"))?;
        self.stored.groups.check_readable(Some(id.as_str()))?;
        let document = match self.stored.groups.get(id.as_str()) {
            Some(document) => Group::with_members(&document.text, members),
            None => Group::with_members(Group::starter(id, None).as_bytes(), members),
        };
        let document = Bytes::from(document.map_err(|why| why.reason().to_owned())?);
        Document::of_group(id, document).map(Some).map_err(|why| why.reason().to_owned())
    }

    /// A note for each new group whose name is another's but for its case or a final full stop. Its
    /// members would not hear those whom they expect.
    fn misspelt(&self, named: &BTreeMap<Identity, Memberships>) -> Vec<RowNote> {
        let folded = |id: &Identity| id.as_str().to_lowercase().replace(".@", "@");
        let catalogue = self.state.catalogue.read();
        if named.keys().all(|id| catalogue.get(id).is_some()) {
            return Vec::new();
        }
        let known = catalogue.all();
        let mut first: HashMap<_, _> =
            known.iter().map(|it| (folded(&it.group.id), &it.group.id)).collect();
        let mut new = Vec::from_iter(named.iter().filter(|(id, _)| catalogue.get(id).is_none()));
        new.sort_by_key(|(_, memberships)| memberships.row);
        let mut notes = Vec::new();
        for (id, Memberships { row, .. }) in new {
            let other = *first.entry(folded(id)).or_insert(id);
            if other != id {
                let why = format!("groups: {id} is a new group; did you mean {other}?");
                notes.push(RowNote::new(*row, why));
            }
        }
        notes
    }

    /// The group that a roster means by `name`, in a row of `user`'s.
    fn group_called(&self, name: &str, user: &Identity) -> Result<Identity, String> {
        if name.contains(['@', ':']) {
            return identity(name);
        }
        let (_, domain) = user.as_str().split_once('@').unwrap_or_default();
        let (own, known) =
            (identity(&format!("{name}@{domain}")), self.state.catalogue.read().named(name));
        match known.as_slice() {
            [only] => Ok(only.id.clone()),
            _ => own,
        }
    }
}

impl Plan {
    fn add(&mut self, entry: Entry, directory: &Directory) -> Result<(), String> {
        let Entry { row, id, name, login, password, groups, priority } = entry;
        if let Some(earlier) = self.rows.insert(id.clone(), row) {
            return Err(format!("id: row {earlier} has the same"));
        }
        if priority.is_some() && groups.is_empty() {
            let note = RowNote::new(row, "priority: is ignored, since the row names no group");
            self.report.warnings.push(note);
        }
        for name in groups {
            let group =
                directory.group_called(&name, &id).map_err(|why| format!("groups: each {why}"))?;
            let new = || Memberships { row, priorities: BTreeMap::new() };
            self.groups.entry(group).or_insert_with(new).priorities.insert(id.clone(), priority);
        }
        let former = directory.stored.users.get(id.as_str());
        let mut user = former.as_deref().map_or_else(|| User::new(id), User::clone);
        (user.name, user.login) = (name.or(user.name), login.unwrap_or(user.login));
        let change = UserChange { password: password.map(Some), ..user.into() };
        let user = Arc::new(
            directory.complete(change, &Default::default()).map_err(|why| why.to_string())?,
        );
        // What an earlier row has changed no longer counts as it is stored.
        let is_changed = |other: &User| self.imported.get(&other.id).is_some();
        let stored = directory.state.users.read().stored.check_names(&user, is_changed);
        stored
            .and(self.imported.check_names(&user, |_| false))
            .map_err(|(field, why)| format!("{field}: {why}"))?;
        self.imported.insert(user.clone());
        *match former {
            None => &mut self.report.created,
            Some(former) if former == user => &mut self.report.unchanged,
            Some(_) => &mut self.report.updated,
        } += 1;
        self.users.push(user);
        Ok(())
    }
}
