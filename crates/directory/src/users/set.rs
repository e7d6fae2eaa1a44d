//! Finding users.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Bound;
use std::sync::Arc;

use mcptt_documents::Identity;

use super::{MAX_USERS, User};

/// A field of a user, and why it cannot be so.
pub(crate) type Clash = (&'static str, String);

/// The users of one source.
#[derive(Clone, Default)]
pub(crate) struct UserSet {
    by_id: BTreeMap<Identity, Arc<User>>,
    by_public: HashMap<Identity, Arc<User>>,
    by_login: HashMap<String, Arc<User>>,
    /// How many users have each functional alias.
    aliases: HashMap<Identity, usize>,
    passwords: usize,
}

impl UserSet {
    pub(crate) fn len(&self) -> usize {
        self.by_id.len()
    }

    pub(crate) fn get(&self, id: &Identity) -> Option<&Arc<User>> {
        self.by_id.get(id)
    }

    fn find(&self, identity: &Identity) -> Option<&Arc<User>> {
        self.get(identity).or_else(|| self.by_public.get(identity))
    }

    /// Checks that `user` can be added, or take the place of the one with its ID.
    pub(crate) fn check(&self, user: &User) -> Result<(), Clash> {
        if self.len() >= MAX_USERS && self.get(&user.id).is_none() {
            return Err(("id", format!("there may be at most {MAX_USERS} users")));
        }
        self.check_names(user)
    }

    /// Checks that no other user here has one of its names.
    pub(crate) fn check_names(&self, user: &User) -> Result<(), Clash> {
        self.check_names_but(user, |_| false)
    }

    /// The same, but for those that are `left_out`.
    pub(crate) fn check_names_but(
        &self,
        user: &User,
        left_out: impl Fn(&User) -> bool,
    ) -> Result<(), Clash> {
        let others = [
            ("id", self.by_public.get(&user.id)),
            ("public", user.public.as_ref().and_then(|public| self.find(public))),
            ("login", self.by_login.get(&user.login)),
        ];
        match others.into_iter().find_map(|(field, it)| {
            Some((field, it.filter(|it| it.id != user.id && !left_out(it))?))
        }) {
            Some((field, other)) => {
                Err((field, format!("{} has the same; give one of them another", other.id)))
            }
            None if user.login.is_empty() => {
                Err(("login", "is required, since the id has no user part".into()))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn insert(&mut self, user: Arc<User>) {
        self.remove(&user.id);
        for alias in user.functional_aliases.iter().flatten() {
            *self.aliases.entry(alias.clone()).or_default() += 1;
        }
        self.passwords += usize::from(user.password.is_some());
        self.by_public.extend(user.public.clone().map(|public| (public, Arc::clone(&user))));
        self.by_login.insert(user.login.clone(), Arc::clone(&user));
        self.by_id.insert(user.id.clone(), user);
    }

    pub(crate) fn remove(&mut self, id: &Identity) {
        let Some(user) = self.by_id.remove(id) else { return };
        for alias in user.functional_aliases.iter().flatten() {
            let holders = self.aliases.remove(alias).unwrap_or(1) - 1;
            self.aliases.extend((holders > 0).then(|| (alias.clone(), holders)));
        }
        self.passwords -= usize::from(user.password.is_some());
        // Changes arrive in any order, so another user may have one of its names already.
        let is_own = |holder: Option<&Arc<User>>| holder.is_some_and(|it| it.id == *id);
        if is_own(self.by_login.get(&user.login)) {
            self.by_login.remove(&user.login);
        }
        if let Some(public) = user.public.as_ref().filter(|it| is_own(self.by_public.get(it))) {
            self.by_public.remove(public);
        }
    }

    /// The IDs of those who are not the same in `other`, or are in only one of the two.
    pub(crate) fn differing<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Identity> {
        let changed = self.by_id.keys().filter(|id| self.get(id) != other.get(id));
        changed.chain(other.by_id.keys().filter(|id| self.get(id).is_none()))
    }

    fn after(&self, id: Option<&Identity>) -> impl Iterator<Item = &Arc<User>> {
        let start = id.map_or(Bound::Unbounded, Bound::Excluded);
        self.by_id.range((start, Bound::Unbounded)).map(|(_, user)| user)
    }
}

/// All users. One in the file outranks a stored one of the same ID.
#[derive(Default)]
pub(crate) struct Users {
    pub(crate) filed: UserSet,
    pub(crate) stored: UserSet,

    /// Those who have been taken out of the file during this run.
    unfiled: HashSet<Identity>,
}

impl Users {
    /// Returns the former ones, to be freed outside the lock.
    pub(crate) fn replace_filed(&mut self, filed: UserSet) -> UserSet {
        let former = std::mem::replace(&mut self.filed, filed);
        let gone = former.by_id.keys().filter(|id| self.filed.get(id).is_none());
        self.unfiled.retain(|id| self.filed.get(id).is_none());
        self.unfiled.extend(gone.take(MAX_USERS - self.unfiled.len()).cloned());
        former
    }

    pub(crate) fn is_unfiled(&self, id: &Identity) -> bool {
        self.unfiled.contains(id)
    }

    /// By its MCPTT ID or its public identity.
    pub(crate) fn find(&self, identity: &Identity) -> Option<&Arc<User>> {
        self.filed.find(identity).or_else(|| self.unless_outranked(self.stored.find(identity)?))
    }

    /// By any of its [logins](User::logins).
    pub(crate) fn by_any_login(&self, login: &str) -> Option<&Arc<User>> {
        self.by_login(login).or_else(|| {
            let by_identity = format!("sip:{login}").parse().ok().and_then(|id| self.find(&id));
            let mut candidates =
                by_identity.into_iter().chain(self.by_login(login.rsplit_once('@')?.0));
            candidates.find(|user| user.logins().iter().any(|own| own == login))
        })
    }

    pub(crate) fn by_login(&self, login: &str) -> Option<&Arc<User>> {
        let stored = || self.unless_outranked(self.stored.by_login.get(login)?);
        self.filed.by_login.get(login).or_else(stored)
    }

    fn unless_outranked<'a>(&self, stored: &'a Arc<User>) -> Option<&'a Arc<User>> {
        self.filed.get(&stored.id).is_none().then_some(stored)
    }

    pub(crate) fn has_passwords(&self) -> bool {
        self.filed.passwords + self.stored.passwords > 0
    }

    pub(crate) fn is_anyones_alias(&self, alias: &Identity) -> bool {
        self.filed.aliases.contains_key(alias) || self.stored.aliases.contains_key(alias)
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = &Identity> {
        self.filed.by_id.keys().chain(self.stored.by_id.keys())
    }

    /// Up to `limit` in order of ID, from after `after`.
    pub(crate) fn page(&self, after: Option<&Identity>, limit: usize) -> Vec<Arc<User>> {
        let stored = self.stored.after(after).filter_map(|user| self.unless_outranked(user));
        let mut page: Vec<_> =
            self.filed.after(after).take(limit).chain(stored.take(limit)).cloned().collect();
        page.sort_by(|one, other| one.id.cmp(&other.id));
        page.truncate(limit);
        page
    }
}
