//! Finding people by name, and saying what they are called.

use std::sync::Arc;

use mcptt_documents::{Group, Identity};

use crate::{Directory, User};

/// A search lets go of the users after this many, so that a change does not wait for all of it.
const SEARCHED_AT_ONCE: usize = 2000;

impl Directory {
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

    /// Up to `limit` users in order of ID, from after `after`, whose ID, login or name has each word of
    /// `text`, in any case. It reads every user, so it must not run on a thread that others wait for.
    pub fn search(&self, text: &str, after: Option<Identity>, limit: usize) -> Vec<Arc<User>> {
        let text = text.to_lowercase();
        self.find_users(after, limit, |user, name| {
            let all = format!("{} {} {name}", user.id, user.login).to_lowercase();
            text.split_whitespace().all(|word| all.contains(word))
        })
    }

    /// Up to `limit` users who are called `text`: see [`is_called`]. It too reads every user.
    pub fn users_called(&self, text: &str, limit: usize) -> Vec<Identity> {
        let is_it = |user: &User, name: &str| user.login == text || is_called(&user.id, name, text);
        self.find_users(None, limit, is_it).iter().map(|user| user.id.clone()).collect()
    }

    /// The same for groups.
    pub fn groups_called(&self, text: &str, limit: usize) -> Vec<Identity> {
        let all = self.state.catalogue.read().page(None, usize::MAX);
        let groups = all.iter().map(|entry| &entry.group);
        let called =
            groups.filter(|it| is_called(&it.id, it.name.as_deref().unwrap_or_default(), text));
        called.take(limit).map(|group| group.id.clone()).collect()
    }

    fn find_users(
        &self,
        mut after: Option<Identity>,
        limit: usize,
        is_wanted: impl Fn(&User, &str) -> bool,
    ) -> Vec<Arc<User>> {
        let matches = |user: &Arc<User>| {
            let name = user.name.clone().or_else(|| self.name_of(&user.id)).unwrap_or_default();
            is_wanted(user, &name)
        };
        let mut found = Vec::new();
        while found.len() < limit {
            let page = self.state.users.read().page(after.as_ref(), SEARCHED_AT_ONCE);
            let Some(last) = page.last() else { break };
            after = Some(last.id.clone());
            found.extend(page.into_iter().filter(matches));
        }
        found.truncate(limit);
        found
    }
}

/// Whether `text` is, in any case, the `name`, or the ID without its scheme, or the start of the ID.
fn is_called(id: &Identity, name: &str, text: &str) -> bool {
    let address = id.as_str().split_once(':').map_or("", |(_, address)| address);
    let folded = |it: &str| it.trim().to_lowercase();
    !text.is_empty() && [name, address, id.user()].map(folded).contains(&folded(text))
}
