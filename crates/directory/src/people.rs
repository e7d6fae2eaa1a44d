//! Finding people by login or by name, and saying what they are called.

use std::ops::Range;
use std::sync::Arc;

use mcptt_documents::{Group, Identity, folded, searchable};

use crate::{Directory, Scope, User};

/// A search lets go of the users after this many, so that a change does not wait for all of it.
const SEARCHED_AT_ONCE: usize = 2000;
const MAX_TWIN_NOTES: usize = 100;

/// Someone who has or had an ID.
#[derive(Clone, Debug, PartialEq)]
pub struct Holder {
    /// The ID.
    pub id: Identity,
    /// When, in milliseconds since 1970.
    pub period: Range<u64>,
}

impl Directory {
    /// The users who may be meant by a login as it was typed. Agencies may each have the same one.
    /// Those who write it just so come first.
    pub fn logins(&self, typed: &str) -> Vec<Arc<User>> {
        let mut found = self.state.users.read().by_login(typed);
        found.sort_by_key(|user| !user.writes_its_login(typed));
        found
    }

    /// The one of those who must be meant: the only one, or else the only one of the domain `near`, or
    /// else the only twin who writes it just so.
    pub fn login(&self, typed: &str, near: Option<&str>) -> Option<Arc<User>> {
        let mut found = self.logins(typed);
        // An address is its own user's, even if another has it for a login.
        let address = format!("sip:{}", typed.trim()).parse().ok().and_then(|id| self.user(&id));
        let domain = address.as_ref().map(|it| it.id.host()).or(near);
        if let Some(domain) = domain.filter(|it| found.iter().any(|user| user.id.host() == *it)) {
            found.retain(|user| user.id.host() == domain);
        }
        if found.len() > 1 && found.iter().all(|user| user.id.host() == found[0].id.host()) {
            found.retain(|user| user.writes_its_login(typed));
        }
        <[_; 1]>::try_from(found).ok().map(|[only]| only)
    }

    /// Whom an identity provider means by `name`. No password confirms that, so a name that could be of
    /// another agency's, or of its leaver, is nobody's.
    pub fn signed_on(&self, name: &str) -> Option<Arc<User>> {
        let mut whole = self.logins(name);
        whole.retain(|user| name.contains('\\') && folded(&user.login) == folded(name));
        let user = match <[_; 1]>::try_from(whole) {
            Ok([only]) => return Some(only),
            Err(_) => self.login(name, None)?,
        };
        let (users, domain) = (self.state.users.read(), user.id.host());
        let has_domain = name.contains('@') || users.domains_in(name).contains(&domain);
        let has_neighbours = users.domains().any(|it| !["", domain].contains(&it));
        drop(users);
        let is_doubtful = name.contains('\\') && has_neighbours
            || self.has_left_elsewhere(name.rsplit('\\').next()?, domain);
        (has_domain || !is_doubtful).then_some(user)
    }

    /// What to tell an operator of users who differ only in how they are written.
    pub fn twin_notes(&self) -> Vec<String> {
        let users = self.find_users(None, usize::MAX, |_| true).into_iter();
        let pairs =
            users.filter_map(|user| Some((self.state.users.read().twins(&user).pop()?, user)));
        let note = |(twin, user): (Identity, Arc<User>)| {
            format!(
                "{} and {twin} differ only in case or in how accents are written. Both are kept, and are told apart by their passwords",
                user.id
            )
        };
        pairs.filter(|(twin, user)| user.id < *twin).take(MAX_TWIN_NOTES).map(note).collect()
    }

    /// What people call the user with this MCPTT ID: by `group`'s document, by its own entry, or
    /// failing those by the start of its ID.
    pub fn display_name(&self, mcptt_id: &str, group: Option<&Group>) -> String {
        let Ok(id) = mcptt_id.parse::<Identity>() else { return mcptt_id.into() };
        let in_group = group.and_then(|group| group.members.get(&id)?.name.clone());
        let named = in_group.or_else(|| self.name_of(&id));
        named.unwrap_or_else(|| {
            Some(id.user()).filter(|it| !it.is_empty()).unwrap_or(mcptt_id).into()
        })
    }

    /// The name that a group or a user has been given, if any. A user may have one only in a group.
    pub fn name_of(&self, id: &Identity) -> Option<String> {
        let in_a_group =
            || self.groups_of(id).iter().find_map(|it| it.members.get(id)?.name.clone());
        match self.known_group(id) {
            Some(group) => group.name.clone(),
            None => self.user(id).and_then(|user| user.name.clone()).or_else(in_a_group),
        }
    }

    /// The name of whoever held this ID `at` so many milliseconds since 1970.
    pub fn name_at(&self, id: &Identity, at: u64) -> Option<String> {
        let leaver = self.leavers(id).into_iter().find(|leaver| at < leaver.until);
        leaver.map_or_else(|| self.name_of(id), |leaver| leaver.name)
    }

    /// Up to `limit` users of `scope` in order of ID, from after `after`, whose ID, login or name has each
    /// word of `text`, whatever its case and accents. It may read every user, so it must not run on a
    /// thread that others wait for.
    pub fn search(
        &self,
        text: &str,
        scope: &Scope,
        after: Option<Identity>,
        limit: usize,
    ) -> Vec<Arc<User>> {
        let text = searchable(text);
        let has_words = |user: &User| {
            let all = searchable(&format!("{} {} {}", user.id, user.login, self.own_name(user)));
            text.split_whitespace().all(|word| all.contains(word))
        };
        self.find_users(after, limit, |user| {
            scope.has(&user.id) && (text.is_empty() || has_words(user))
        })
    }

    /// Up to `limit` users and leavers who are `wanted` and are called `text`: see [`is_called`]. It too
    /// reads every user. Those who have held one ID count as one, from the first to the last.
    pub fn users_called(
        &self,
        text: &str,
        wanted: impl Fn(&Identity) -> bool,
        limit: usize,
    ) -> Vec<Holder> {
        let text = searchable(text.trim());
        let is_it = |user: &User| {
            (searchable(&user.login) == text || is_called(&user.id, &self.own_name(user), &text))
                && wanted(&user.id)
        };
        let present = |user: Arc<User>| Holder {
            id: user.id.clone(),
            period: self.left_at(&user.id)..u64::MAX,
        };
        let mut found: Vec<_> =
            self.find_users(None, limit, is_it).into_iter().map(present).collect();
        for leavers in self.stored.leavers.all() {
            let (id, mut from) = (&leavers.id, 0);
            for leaver in &leavers.all {
                let period = std::mem::replace(&mut from, leaver.until)..leaver.until;
                if !is_called(id, leaver.name.as_deref().unwrap_or_default(), &text) || !wanted(id)
                {
                    continue;
                }
                match found.iter_mut().take(limit).find(|it| it.id == *id) {
                    Some(Holder { period: own, .. }) => {
                        *own = own.start.min(period.start)..own.end.max(period.end)
                    }
                    None => found.push(Holder { id: id.clone(), period }),
                }
            }
        }
        found.truncate(limit);
        found
    }

    /// Up to `limit` groups that `scope` sees and that are called `text`.
    pub fn groups_called(&self, text: &str, scope: &Scope, limit: usize) -> Vec<Identity> {
        let (all, text) = (self.state.catalogue.read().all(), searchable(text.trim()));
        let groups = all.iter().map(|entry| &entry.group).filter(|it| scope.sees(it));
        let called =
            groups.filter(|it| is_called(&it.id, it.name.as_deref().unwrap_or_default(), &text));
        called.take(limit).map(|group| group.id.clone()).collect()
    }

    fn own_name(&self, user: &User) -> String {
        user.name.clone().or_else(|| self.name_of(&user.id)).unwrap_or_default()
    }

    fn find_users(
        &self,
        mut after: Option<Identity>,
        limit: usize,
        is_wanted: impl Fn(&User) -> bool,
    ) -> Vec<Arc<User>> {
        let mut found = Vec::new();
        while found.len() < limit {
            let page = self
                .state
                .users
                .read()
                .page(after.as_ref(), limit.clamp(SEARCHED_AT_ONCE / 10, SEARCHED_AT_ONCE));
            let Some(last) = page.last() else { break };
            after = Some(last.id.clone());
            found.extend(page.into_iter().filter(|user| is_wanted(user)));
        }
        found.truncate(limit);
        found
    }
}

/// Whether the [`searchable`] `text` is the `name`, or the ID without its scheme, or the start of the ID.
fn is_called(id: &Identity, name: &str, text: &str) -> bool {
    let address = id.as_str().split_once(':').map_or("", |(_, address)| address);
    !text.is_empty() && [name, address, id.user()].iter().any(|it| searchable(it.trim()) == text)
}
