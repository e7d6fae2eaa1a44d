//! The users of one source, and the names that no two of them may share.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;
use std::ops::Bound;
use std::sync::Arc;

use mcptt_documents::{Identity, folded, ids_around};

use super::{MAX_USERS, User};

/// A field of a user, and why it cannot be so.
pub(crate) type Clash = (&'static str, String);

#[derive(Clone, Default)]
pub(crate) struct UserSet {
    by_id: BTreeMap<Identity, Arc<User>>,
    by_public: HashMap<Identity, Arc<User>>,
    /// By the [`folded`] text of each one's ID, public identity and login.
    by_folded: HashMap<String, Vec<Arc<User>>>,
    /// How many users have each functional alias, and each domain.
    aliases: HashMap<Identity, usize>,
    domains: HashMap<String, usize>,
    passwords: usize,
}

fn folded_names(user: &User) -> Vec<String> {
    let names = [user.id.as_str(), &user.login]
        .into_iter()
        .chain(user.public.as_ref().map(Identity::as_str));
    let mut names: Vec<_> = names.map(folded).collect();
    names.sort();
    names.dedup();
    names
}

fn count_out<K: Hash + Eq>(counts: &mut HashMap<K, usize>, key: K) {
    let left = counts.remove(&key).unwrap_or(1) - 1;
    counts.extend((left > 0).then_some((key, left)));
}

/// Whether two users with one login could not be told apart by adding their domains to it.
fn shares_logins_with(user: &User, other: &User) -> bool {
    user.id.host() == other.id.host() || user.login.contains('@')
}

/// It names the `other` only to its own agency.
fn clash(field: &'static str, user: &User, other: &User, what: &str) -> Clash {
    let who = if other.id.host() == user.id.host() { other.id.as_str() } else { "another user" };
    (field, format!("{who} has the same{what}; give one of them another"))
}

impl UserSet {
    pub(crate) fn len(&self) -> usize {
        self.by_id.len()
    }

    pub(crate) fn get(&self, id: &Identity) -> Option<&Arc<User>> {
        self.by_id.get(id)
    }

    pub(super) fn find(&self, identity: &Identity) -> Option<&Arc<User>> {
        self.get(identity).or_else(|| self.by_public.get(identity))
    }

    /// Those whose ID, public identity or login is this, once it has been [`folded`].
    pub(crate) fn named(&self, name: &str) -> impl Iterator<Item = &Arc<User>> + use<'_> {
        self.by_folded.get(name).into_iter().flatten()
    }

    /// Checks that `user` can be added, or take the place of the one with its ID.
    pub(crate) fn check(&self, user: &User) -> Result<(), Clash> {
        if self.len() >= MAX_USERS && self.get(&user.id).is_none() {
            return Err(("id", format!("there may be at most {MAX_USERS} users")));
        }
        self.check_names(user, |_| false)
    }

    /// Checks that no other user here has one of its names, but for those that are `left_out`.
    pub(crate) fn check_names(
        &self,
        user: &User,
        left_out: impl Fn(&User) -> bool,
    ) -> Result<(), Clash> {
        let is_other = |other: &&Arc<User>| other.id != user.id && !left_out(other);
        let same_login = self
            .named(&folded(&user.login))
            .filter(is_other)
            .find(|other| other.login == user.login && shares_logins_with(user, other));
        let others = [
            ("id", self.by_public.get(&user.id)),
            ("public", user.public.as_ref().and_then(|public| self.find(public))),
            ("login", same_login),
        ];
        match others.into_iter().find_map(|(field, it)| Some((field, it.filter(is_other)?))) {
            Some((field, other)) => Err(clash(field, user, other, "")),
            None if user.login.is_empty() => {
                Err(("login", "is required, since the id has no user part".into()))
            }
            None => Ok(()),
        }
    }

    /// Its *twins*: the others whose ID or login differs from its own only in case, or in how accents
    /// are written. Each comes with that field.
    pub(crate) fn twins<'a>(
        &'a self,
        user: &'a User,
    ) -> impl Iterator<Item = (&'static str, &'a Arc<User>)> {
        let (id, login) = (folded(user.id.as_str()), folded(&user.login));
        let by_id = self.named(&id).filter(move |other| folded(other.id.as_str()) == id);
        let by_login = self
            .named(&login)
            .filter(move |other| folded(&other.login) == login && shares_logins_with(user, other));
        let all = by_id.map(|it| ("id", it)).chain(by_login.map(|it| ("login", it)));
        all.filter(|(_, other)| other.id != user.id)
    }

    /// Checks that `user` has no twin here but those `left_out`, or those that it had as the `former`.
    pub(crate) fn check_twins(
        &self,
        user: &User,
        former: Option<&User>,
        left_out: impl Fn(&User) -> bool,
    ) -> Result<(), Clash> {
        let is_new =
            |field: &str| former.is_none_or(|it| field == "login" && it.login != user.login);
        match self.twins(user).find(|(field, other)| is_new(field) && !left_out(other)) {
            Some((field, other)) => {
                Err(clash(field, user, other, ", apart from case or how accents are written"))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn insert(&mut self, user: Arc<User>) {
        self.remove(&user.id);
        for alias in user.functional_aliases.iter().flatten() {
            *self.aliases.entry(alias.clone()).or_default() += 1;
        }
        *self.domains.entry(user.id.host().into()).or_default() += 1;
        self.passwords += usize::from(user.password.is_some());
        self.by_public.extend(user.public.clone().map(|public| (public, Arc::clone(&user))));
        for name in folded_names(&user) {
            self.by_folded
                .entry(name)
                .or_insert_with(|| Vec::with_capacity(1))
                .push(Arc::clone(&user));
        }
        self.by_id.insert(user.id.clone(), user);
    }

    pub(crate) fn remove(&mut self, id: &Identity) {
        let Some(user) = self.by_id.remove(id) else { return };
        for alias in user.functional_aliases.iter().flatten() {
            count_out(&mut self.aliases, alias.clone());
        }
        count_out(&mut self.domains, id.host().into());
        self.passwords -= usize::from(user.password.is_some());
        for name in folded_names(&user) {
            let mut others = self.by_folded.remove(&name).unwrap_or_default();
            others.retain(|other| other.id != *id);
            self.by_folded.extend((!others.is_empty()).then_some((name, others)));
        }
        // Changes arrive in any order, so another user may have its public identity already.
        let is_own = |public: &&Identity| self.by_public.get(public).is_some_and(|it| it.id == *id);
        if let Some(public) = user.public.as_ref().filter(is_own) {
            self.by_public.remove(public);
        }
    }

    /// The IDs of those who are not the same in `other`, or are in only one of the two.
    pub(crate) fn differing<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Identity> {
        let changed = self.by_id.keys().filter(|id| self.get(id) != other.get(id));
        changed.chain(other.by_id.keys().filter(|id| self.get(id).is_none()))
    }

    pub(crate) fn after(
        &self,
        id: Option<&Identity>,
    ) -> impl Iterator<Item = &Arc<User>> + use<'_> {
        let start = id.map_or(Bound::Unbounded, Bound::Excluded);
        self.by_id.range((start, Bound::Unbounded)).map(|(_, user)| user)
    }

    pub(super) fn ids_around(&self, id: &Identity, count: usize) -> Vec<&Identity> {
        ids_around(&self.by_id, id, count)
    }

    pub(super) fn has_passwords(&self) -> bool {
        self.passwords > 0
    }

    pub(super) fn has_alias(&self, alias: &Identity) -> bool {
        self.aliases.contains_key(alias)
    }

    pub(super) fn domains(&self) -> impl Iterator<Item = &str> {
        self.domains.keys().map(String::as_str)
    }
}
