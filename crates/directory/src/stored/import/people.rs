//! Whom a row is about, and which of its cells would undo a later change.
//!
//! A cell that a roster has had before, and that is no longer true, has been changed since. One that
//! differs from the last roster's is the office's own change.

use std::sync::Arc;

use mcptt_documents::{Identity, folded};
use unicode_normalization::UnicodeNormalization;

use crate::users::past::{Listed, mark};
use crate::users::roster::Entry;
use crate::{ChangeError, Directory, Import, Leaver, User, UserChange};

/// Whom a row is about.
pub(super) struct Person<'a> {
    pub(super) entry: &'a Entry,
    /// As it is stored, or was.
    pub(super) id: Identity,
    pub(super) former: Option<Arc<User>>,
    /// It is given the ID of someone who has left.
    pub(super) is_successor: bool,
    /// Why its whole row is left out, if it is.
    pub(super) held_back: Option<String>,
    pub(super) listed: Listed,
    /// What changes for it, and what stays although its row says otherwise.
    pub(super) changes: Vec<Item>,
    pub(super) kept: Vec<Item>,
}

/// Something of a user's. Each number is that of a group among the targets.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Item {
    Name,
    Login,
    /// Digests are made of both, so neither changes without the other.
    LoginWithPassword,
    Password,
    /// It was set before this release, perhaps after the roster was written.
    UnknownPassword,
    Place(usize),
    Priority(usize),
}

impl Directory {
    pub(super) fn person<'a>(
        &self,
        entry: &'a Entry,
        how: &Import,
    ) -> Result<Person<'a>, ChangeError> {
        if !how.scope.has(&entry.id) {
            return Err(ChangeError::Field("id", "is not in one of your domains".into()));
        }
        let former = self.stored_as(&entry.id)?;
        former.iter().try_for_each(|it| self.check_may_manage(&how.scope, it))?;
        let removed = if former.is_none() { self.removed_as(&entry.id) } else { None };
        let id = former.as_ref().map(|it| &it.id).or(removed.as_ref()).unwrap_or(&entry.id).clone();
        let (mut is_successor, mut held_back) = (false, None);
        if let Some(holder) = former.as_ref().filter(|_| !how.overwrites()) {
            held_back = self.is_a_leavers(entry, holder).then(|| {
                "the row has the name or the password of someone who has been removed, and the ID has been given again".into()
            });
        } else if removed.is_some() && how.overwrites() {
            let mut user = User { name: entry.name.clone(), ..User::new(id.clone()) };
            entry.password.iter().for_each(|it| user.past.note_password(&id, it));
            is_successor = self.is_successor(&user);
        } else if removed.is_some() {
            held_back = match is_someone_else(entry, &self.leavers(&id)) {
                true => self.check_not_in_group_files(&id).err().map(|it| it.to_string()),
                false => Some("has been removed, and is not brought back".into()),
            };
            is_successor = held_back.is_none();
        }
        let listed = former.as_ref().map(|it| it.past.listed.clone()).unwrap_or_default();
        let (changes, kept) = Default::default();
        Ok(Person { entry, id, former, is_successor, held_back, listed, changes, kept })
    }

    /// The stored user with this ID, however it is written.
    fn stored_as(&self, id: &Identity) -> Result<Option<Arc<User>>, ChangeError> {
        let users = self.state.users.read();
        if let Some(exact) = users.stored.get(id) {
            return Ok(Some(Arc::clone(exact)));
        }
        let text = folded(id.as_str());
        let mut alike = users.stored.named(&text).filter(|it| folded(it.id.as_str()) == text);
        match (alike.next(), alike.next()) {
            (Some(one), Some(other)) => {
                let why =
                    format!("could mean {} or {}: write it as one of them is", one.id, other.id);
                Err(ChangeError::Clash("id", why))
            }
            (only, _) => Ok(only.cloned()),
        }
    }

    /// Whether a row has the name or the password of someone who had the ID before its `holder`.
    fn is_a_leavers(&self, entry: &Entry, holder: &User) -> bool {
        let mut leavers = self.leavers(&holder.id);
        let is_respelt = entry.id != holder.id && self.is_removed(&entry.id);
        leavers.extend(if is_respelt { self.leavers(&entry.id) } else { Vec::new() });
        if leavers.is_empty() && !is_respelt {
            return false;
        }
        let is_own = |name: &&String| {
            holder.name.as_deref().map(folded) == Some(folded(name))
                || holder.past.listed.name == Some(mark(&holder.id, name))
        };
        let name = entry.name.as_ref().filter(|it| !is_own(it));
        let password = entry.password.as_ref().map(|it| mark(&holder.id, it));
        let password = password.filter(|it| !holder.past.has_had_password(*it));
        // Of a removal that an earlier release stored, nothing is known.
        let is_unknown = |it: &Leaver| it.name.is_none() && it.passwords.is_empty();
        let is_renamed =
            name.is_some() && holder.name.is_some() && holder.past.listed.name.is_none();
        is_renamed && leavers.iter().any(is_unknown)
            || is_respelt && entry.name.as_ref().filter(is_own).is_none()
            || leavers.iter().any(|it| has_either(it, &holder.id, name, password))
    }
}

fn has_either(
    leaver: &Leaver,
    id: &Identity,
    name: Option<&String>,
    password: Option<u32>,
) -> bool {
    let is_called = |name: &String| {
        leaver.name.as_deref().map(folded) == Some(folded(name))
            || leaver.listed_name == Some(mark(id, name))
    };
    name.is_some_and(is_called) || password.is_some_and(|it| leaver.passwords.contains(&it))
}

/// Whether a row is surely of none of these. Of a removal that an earlier release stored, nothing is known.
fn is_someone_else(Entry { id, name, password, .. }: &Entry, leavers: &[Leaver]) -> bool {
    let password = password.as_ref().map(|it| mark(id, it));
    let differs = |it: &Leaver| !has_either(it, id, name.as_ref(), password);
    name.is_some() && password.is_some() && !leavers.is_empty() && leavers.iter().all(differs)
}

impl Person<'_> {
    /// Whether the row's `item` is applied, given that it differs from what is stored.
    pub(super) fn settle(&mut self, item: Item, is_out_of_date: bool, how: &Import) -> bool {
        let is_applied = !is_out_of_date || how.overwrites();
        if is_applied { &mut self.changes } else { &mut self.kept }.push(item);
        is_applied
    }

    /// The user that its row makes of it.
    pub(super) fn user(
        &mut self,
        directory: &Directory,
        how: &Import,
    ) -> Result<User, ChangeError> {
        let (Entry { name, login, password, .. }, id) = (self.entry, self.id.clone());
        let mut user = self.former.as_deref().map_or_else(|| User::new(id.clone()), User::clone);
        if let Some(name) = name {
            let said = Some(mark(&id, name));
            let was_said = std::mem::replace(&mut self.listed.name, said) == said;
            let is_same =
                user.name.as_ref().is_some_and(|it| it == name || it.nfc().eq(name.nfc()));
            if !is_same && self.settle(Item::Name, was_said, how) {
                user.name = Some(name.clone());
            }
        }
        let taken = password.as_ref().filter(|it| self.takes_password(&user, it, how));
        if let Some(login) = login {
            let said = Some(mark(&id, &folded(login)));
            let was_said = self.listed.login == said;
            let differs = self.former.is_none() || folded(login) != folded(&user.login);
            if differs && !was_said && taken != password.as_ref() && user.password.is_some() {
                self.kept.push(Item::LoginWithPassword);
            } else {
                self.listed.login = said;
                if differs && self.settle(Item::Login, was_said, how) {
                    user.login.clone_from(login);
                }
            }
        }
        let change = UserChange { password: taken.cloned().map(Some), ..user.into() };
        let mut user = directory.complete(change, &how.scope)?;
        if !how.by_hand {
            // The roster is as new as the password, so whatever it says next is newer.
            user.past.has_unknown_passwords &= taken.is_none();
            self.listed.password =
                taken.and(user.past.passwords.last().copied()).or(self.listed.password);
            user.past.listed = std::mem::take(&mut self.listed);
        }
        Ok(user)
    }

    /// Whether `text` is the password of `user`, or becomes it.
    fn takes_password(&mut self, user: &User, text: &str, how: &Import) -> bool {
        if user.password.as_ref().is_some_and(|it| it.is(text, user)) {
            true
        } else if self.former.is_some() && user.past.has_had_password(mark(&user.id, text)) {
            self.settle(Item::Password, true, how)
        } else if user.past.has_unknown_passwords && !how.overwrites() {
            self.settle(Item::UnknownPassword, true, how)
        } else {
            self.settle(Item::Password, false, how)
        }
    }
}
