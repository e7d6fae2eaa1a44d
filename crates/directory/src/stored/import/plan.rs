//! The changes that a roster comes to. What is quick to check comes first, and the limits are among that.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use mcptt_cluster::table::Transaction;
use mcptt_documents::{Group, Identity, folded};

use super::naming::{Meaning, Names, Standing, Target};
use super::people::{Item, Person};
use super::report::Watcher;
use super::{Import, Imported, Stage, wording};
use crate::stored::Document;
use crate::users::roster::{Notes, Roster};
use crate::users::{MAX_USERS, UserSet};
use crate::{ChangeError, Directory, MAX_GROUPS, RowNote, User};

pub(super) struct Plan<'a> {
    directory: &'a Directory,
    roster: &'a Roster,
    how: &'a Import,
    watcher: &'a Watcher,
    names: Names<'a>,
    errors: Notes,
    warnings: Notes,
    report: Imported,
}

impl<'a> Plan<'a> {
    pub(super) fn new(
        directory: &'a Directory,
        roster: &'a Roster,
        how: &'a Import,
        watcher: &'a Watcher,
    ) -> Self {
        let (errors, warnings) = (roster.errors.clone(), roster.warnings.clone());
        let (names, report) = (Names::new(directory, how), Imported::default());
        Self { directory, roster, how, watcher, names, errors, warnings, report }
    }

    pub(super) fn make(mut self, transaction: &mut Transaction) -> Result<Imported, ChangeError> {
        let (directory, mut people) = (self.directory, self.people()?);
        let room = directory.state.catalogue.read().room();
        for person in self.watcher.over(Stage::Checking, people.iter_mut()) {
            self.place(person, room)?;
        }
        let successors = people.iter().filter(|it| it.is_successor).map(|it| it.id.clone());
        let cleared = directory.clear_for_successors(
            &BTreeSet::from_iter(successors),
            Vec::new(),
            transaction,
        )?;
        let groups = self.groups(cleared);
        let users = self.users(people);
        if !self.errors.is_empty() {
            return Err(ChangeError::Rows(self.errors.in_order()));
        }
        if !self.how.dry_run {
            self.watcher.begin(Stage::Storing, users.len());
            users.into_iter().for_each(|user| transaction.put(&directory.stored.users, user));
            directory.put_groups(groups, transaction);
        }
        Ok(Imported { warnings: self.warnings.in_order(), ..self.report })
    }

    fn refuse(&mut self, row: usize, error: &ChangeError) {
        let text = error.to_string();
        // These name another user, who differs from row to row.
        let cause = match error {
            ChangeError::Clash(field, _) => format!("{field} clashes"),
            _ => text.clone(),
        };
        self.errors.add_for(&cause, row, text);
    }

    /// Whom the rows are about.
    fn people(&mut self) -> Result<Vec<Person<'a>>, RowNote> {
        let (mut people, mut rows) = (Vec::new(), HashMap::new());
        for entry in &self.roster.entries {
            let person = match self.directory.person(entry, self.how) {
                Ok(person) => person,
                Err(error) => {
                    self.refuse(entry.row, &error);
                    continue;
                }
            };
            // A leaver's row may still be there beside its successor's.
            let id = person.id.as_str();
            let key = (
                if person.former.is_some() { id.into() } else { folded(id) },
                person.held_back.is_some(),
            );
            if let Some(earlier) = rows.insert(key, entry.row) {
                self.errors.add_for(
                    "id twice",
                    entry.row,
                    format_args!("id: row {earlier} has the same"),
                );
                continue;
            }
            self.report.created +=
                usize::from(person.former.is_none() && person.held_back.is_none());
            if self.directory.stored.users.check_room(self.report.created).is_err() {
                return Err(RowNote::new(
                    entry.row,
                    format!("there may be at most {MAX_USERS} users"),
                ));
            }
            self.names.recall(&person.listed);
            people.push(person);
        }
        Ok(people)
    }

    /// Puts `person` in the groups of its row, of which there is `room` for so many new ones.
    fn place(&mut self, person: &mut Person<'_>, room: usize) -> Result<(), RowNote> {
        let (entry, mut seen) = (person.entry, HashSet::new());
        if person.held_back.is_some() {
            return Ok(());
        } else if entry.priority.is_some() && entry.groups.is_empty() {
            self.warnings.add(entry.row, "priority: is ignored, since the row names no group");
        }
        let (mut parts, mut stated) = (&entry.groups[..], Vec::new());
        while !parts.is_empty() {
            if !self.how.scope.is_all() && self.names.is_guest(&person.id, &parts[0]) {
                parts = &parts[1..];
                continue;
            }
            let (count, meaning) = self.names.next(parts, person.id.host());
            parts = &parts[count..];
            if self.names.made > room {
                return Err(RowNote::new(
                    entry.row,
                    format!("groups: there may be at most {MAX_GROUPS}"),
                ));
            }
            match meaning {
                Ok(meaning) if seen.insert(meaning.target) => {
                    let namesake = self.names.namesake(&person.id, meaning.target).map(|it| {
                        format!(
                            "a new group has the name of {it}; to mean that one, give its whole ID"
                        )
                        .into()
                    });
                    for it in meaning.warning.iter().chain(&namesake) {
                        self.warnings.add(entry.row, format_args!("groups: {it}"));
                    }
                    self.join(person, &meaning)?;
                    stated.push(meaning);
                }
                Ok(_) => {}
                Err(why) => self.errors.add(entry.row, format_args!("groups: {why}")),
            }
        }
        // What is remembered must not grow for ever.
        let listed = &mut person.listed;
        if listed.groups.len().max(listed.group_names.len()) > MAX_GROUPS {
            let groups: HashSet<_> =
                stated.iter().map(|it| self.names.targets[it.target].mark()).collect();
            let names: HashSet<_> = stated.iter().filter_map(|it| it.by_name).collect();
            listed.groups.retain(|it, _| groups.contains(it));
            listed.group_names.retain(|it, _| names.contains(it));
        }
        Ok(())
    }

    fn join(&mut self, person: &mut Person<'_>, meaning: &Meaning) -> Result<(), RowNote> {
        let (row, level, at) = (person.entry.row, person.entry.priority, meaning.target);
        let target = &mut self.names.targets[at];
        target.row.get_or_insert(row);
        let member = match &target.standing {
            Standing::Gone => return Ok(()),
            Standing::Known(group) => group.members.get(&person.id),
            Standing::New(_) => None,
        };
        // A successor's place in a stored group is the leaver's, and is cleared.
        let is_cleared =
            person.is_successor && self.directory.check_not_in_file(&target.id).is_ok();
        let said = person.listed.groups.get(&target.mark()).copied();
        let is_applied = match member.filter(|_| !is_cleared) {
            None => person.settle(Item::Place(at), said.is_some(), self.how),
            Some(member) if level.is_none() || member.priority == level => false,
            Some(_) => person.settle(Item::Priority(at), said == Some(level), self.how),
        };
        person.listed.groups.insert(target.mark(), level.or(said.flatten()));
        person.listed.group_names.extend(meaning.by_name.map(|name| (name, target.mark())));
        if is_applied {
            target.size += usize::from(member.is_none());
            target.members.insert(person.id.clone(), level);
        }
        if target.size > Group::MAX_MEMBERS {
            let why =
                format!("groups: {} may have at most {} members", target.id, Group::MAX_MEMBERS);
            return Err(RowNote::new(row, why));
        }
        Ok(())
    }

    /// The groups that change, of which some have been `cleared` of leavers.
    fn groups(
        &mut self,
        mut cleared: BTreeMap<Identity, Document>,
    ) -> BTreeMap<Identity, Document> {
        let mut named: Vec<_> =
            self.names.targets.iter().filter_map(|it| Some((it.row?, it))).collect();
        named.sort_by_key(|(row, _)| *row);
        for (row, target) in self.watcher.over(Stage::Groups, named.into_iter()) {
            match &target.standing {
                Standing::Gone => {
                    self.report.kept.add(
                        row,
                        &target.id,
                        || "has been deleted, and is not made again",
                    );
                }
                Standing::New(name) => {
                    self.report.groups_created += 1;
                    self.report
                        .changes
                        .add(row, &target.id, || wording::made(name.as_deref(), target.size));
                }
                Standing::Known(_) => {}
            }
            if !target.members.is_empty() {
                match self.directory.with_members(target, cleared.get(&target.id), self.how) {
                    Ok(document) => drop(cleared.insert(target.id.clone(), document)),
                    Err(why) => {
                        self.errors.add_for(&why, row, format_args!("groups: {}: {why}", target.id))
                    }
                }
            }
        }
        self.report.groups_updated = cleared.len().saturating_sub(self.report.groups_created);
        cleared
    }

    /// The users that must be stored.
    fn users(&mut self, people: Vec<Person<'_>>) -> Vec<Arc<User>> {
        // Those of the rows so far that are new, or whose login changes.
        let (mut renamed, mut users) = (UserSet::default(), Vec::new());
        for mut person in self.watcher.over(Stage::Users, people.into_iter()) {
            let row = person.entry.row;
            if let Some(why) = &person.held_back {
                self.report.held_back += 1;
                self.report.kept.add(row, &person.id, || why);
                continue;
            }
            let user = person.user(self.directory, self.how).map(Arc::new).and_then(|user| {
                let former = person.former.as_deref();
                if former.is_none_or(|it| it.login != user.login) {
                    self.directory.check_names_beside(&user, former, &renamed)?;
                    renamed.insert(Arc::clone(&user));
                }
                Ok(user)
            });
            match user {
                Ok(user) => {
                    self.note(&person, &user);
                    users.extend((person.former.as_ref() != Some(&user)).then_some(user));
                }
                Err(error) => self.refuse(row, &error),
            }
        }
        users
    }

    fn note(&mut self, person: &Person<'_>, user: &User) {
        let (report, targets, row) = (&mut self.report, &self.names.targets, person.entry.row);
        if person.former.is_some() {
            let is_own = |it: &Item| matches!(it, Item::Name | Item::Login | Item::Password);
            *if person.changes.iter().any(is_own) {
                &mut report.updated
            } else {
                &mut report.unchanged
            } += 1;
        }
        if person.former.is_none() || !person.changes.is_empty() {
            report.changes.add(row, &user.id, || wording::changes(person, user, targets));
        }
        if !person.kept.is_empty() {
            report.kept.add(row, &user.id, || wording::kept(person, targets));
        }
    }
}

impl Directory {
    /// The document of `target` with its new members. It starts from the `draft`, if there is one.
    fn with_members(
        &self,
        target: &Target,
        draft: Option<&Document>,
        how: &Import,
    ) -> Result<Document, String> {
        let Target { id, standing, members, .. } = target;
        self.check_not_in_file(id).map_err(|why| format!("{why}, so add its members there"))?;
        self.stored.groups.check_readable(Some(id.as_str()))?;
        let stored = self.stored.groups.get(id.as_str());
        let text = match (draft.or(stored.as_deref()), standing) {
            (Some(document), _) => document.text.clone(),
            (None, Standing::New(name)) => Group::starter(id, name.as_deref()).into(),
            (None, _) => Group::starter(id, None).into(),
        };
        let document = Group::with_members(&text, members)
            .and_then(|text| Document::of_group(id, Bytes::from(text)))
            .map_err(|why| why.reason().to_owned())?;
        self.check_may_add(&how.scope, &document.group).map_err(|why| why.to_string())?;
        Ok(document)
    }
}
