//! Finding a user, whether it is in the file or is stored.

use std::collections::HashSet;
use std::sync::Arc;

use mcptt_documents::{Identity, folded};

use super::{MAX_USERS, User, UserSet};

/// All users. One in the file outranks a stored one of the same ID.
#[derive(Default)]
pub(crate) struct Users {
    pub(crate) filed: UserSet,
    pub(crate) stored: UserSet,
    /// Those who have been taken out of the file during this run. The store may not know yet.
    unfiled: HashSet<Identity>,
}

impl Users {
    /// Returns the former ones, to be freed outside the lock.
    pub(crate) fn replace_filed(&mut self, filed: UserSet) -> UserSet {
        let former = std::mem::replace(&mut self.filed, filed);
        let gone = former.after(None).map(|it| &it.id).filter(|id| self.filed.get(id).is_none());
        self.unfiled.retain(|id| self.filed.get(id).is_none());
        self.unfiled.extend(gone.take(MAX_USERS - self.unfiled.len()).cloned());
        former
    }

    pub(crate) fn is_unfiled(&self, id: &Identity) -> bool {
        self.unfiled.contains(id)
    }

    /// By its MCPTT ID or its public identity.
    pub(crate) fn find(&self, identity: &Identity) -> Option<&Arc<User>> {
        let stored = || self.stored.find(identity).filter(|it| !self.is_outranked(it));
        self.filed.find(identity).or_else(stored)
    }

    /// Those who may be meant by a login as it was `typed`: in any case, alone, with `@` and a domain, or
    /// after a Windows domain. An ID will do too. Those whose ID it is come first.
    pub(crate) fn by_login(&self, typed: &str) -> Vec<Arc<User>> {
        let text = folded(typed.trim());
        let uri = text.parse().or_else(|_| format!("sip:{text}").parse::<Identity>()).ok();
        let uri = uri.filter(|it| !it.user().is_empty());
        let mut found: Vec<_> = uri.iter().flat_map(|it| self.named(it.as_str())).collect();
        found.extend(self.named(&text));
        if let Some((name, domain)) = text.rsplit_once('@') {
            found.extend(self.named(name).filter(|it| it.id.host() == domain));
        }
        if let Some((windows, name)) = text.split_once('\\') {
            // A Windows domain can be called anything. But one that is called as an agency is, is that.
            let is_known = self.domains().any(|it| is_called(it, windows));
            found.extend(
                self.named(name).filter(|it| !is_known || is_called(it.id.host(), windows)),
            );
        }
        let mut seen = HashSet::new();
        found.into_iter().filter(|it| seen.insert(&it.id)).cloned().collect()
    }

    /// The domains, of those that have users, that a login names.
    pub(crate) fn domains_in(&self, login: &str) -> Vec<&str> {
        let login = folded(login);
        let is_named = |domain: &&str| {
            login.rsplit_once('@').is_some_and(|(_, it)| it == *domain)
                || login.split_once('\\').is_some_and(|(it, _)| is_called(domain, it))
        };
        self.domains().filter(is_named).collect()
    }

    fn named(&self, name: &str) -> impl Iterator<Item = &Arc<User>> + use<'_> {
        self.filed.named(name).chain(self.stored.named(name).filter(|it| !self.is_outranked(it)))
    }

    /// The IDs of its [twins](UserSet::twins).
    pub(crate) fn twins(&self, user: &User) -> Vec<Identity> {
        let stored = self.stored.twins(user).filter(|(_, it)| !self.is_outranked(it));
        let mut ids: Vec<_> =
            self.filed.twins(user).chain(stored).map(|(_, it)| it.id.clone()).collect();
        ids.sort();
        ids.dedup();
        ids
    }

    fn is_outranked(&self, stored: &User) -> bool {
        self.filed.get(&stored.id).is_some()
    }

    pub(crate) fn has_passwords(&self) -> bool {
        self.filed.has_passwords() || self.stored.has_passwords()
    }

    pub(crate) fn is_anyones_alias(&self, alias: &Identity) -> bool {
        self.filed.has_alias(alias) || self.stored.has_alias(alias)
    }

    /// Those that have users.
    pub(crate) fn domains(&self) -> impl Iterator<Item = &str> {
        self.filed.domains().chain(self.stored.domains())
    }

    /// Up to `count` of each source on each side of `id`.
    pub(crate) fn ids_around(&self, id: &Identity, count: usize) -> Vec<&Identity> {
        [&self.filed, &self.stored].map(|it| it.ids_around(id, count)).concat()
    }

    /// Up to `limit` in order of ID, from after `after`.
    pub(crate) fn page(&self, after: Option<&Identity>, limit: usize) -> Vec<Arc<User>> {
        let stored = self.stored.after(after).filter(|user| !self.is_outranked(user));
        let mut page: Vec<_> =
            self.filed.after(after).take(limit).chain(stored.take(limit)).cloned().collect();
        page.sort_by(|one, other| one.id.cmp(&other.id));
        page.truncate(limit);
        page
    }
}

/// Whether a Windows domain is called as `domain` is.
fn is_called(domain: &str, windows: &str) -> bool {
    domain == windows || domain.split('.').next() == Some(windows)
}
