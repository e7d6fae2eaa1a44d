//! Whose a call is. An agency is the domain of its users' and groups' IDs.

use std::collections::BTreeSet;
use std::sync::Arc;

use mcptt_documents::{Group, Identity};

use crate::{Directory, Scope};

/// Those that a call's ID names, each after an `@`.
pub fn domains_in(call: &str) -> impl Iterator<Item = &str> {
    call.split('@').skip(1)
}

impl Directory {
    fn group_of_call(&self, call: &str) -> Option<Arc<Group>> {
        self.known_group(&call.parse().ok()?).filter(|group| group.id.as_str() == call)
    }

    /// The agencies that see a call: those in its ID, and those of its group's members.
    pub fn domains_of(&self, call: &str) -> BTreeSet<String> {
        match self.group_of_call(call) {
            Some(group) => group.domains.clone(),
            None => domains_in(call).map(Into::into).collect(),
        }
    }

    /// Whether `scope` sees a call, or the group that has this ID.
    pub fn sees_call(&self, scope: &Scope, call: &str) -> bool {
        scope.has_any(domains_in(call))
            || self.group_of_call(call).is_some_and(|it| scope.sees(&it))
    }

    /// Whether it may start a call of this ID, which must show in no other agency unless a group is shared.
    pub fn may_start_call(&self, scope: &Scope, call: &str) -> bool {
        let is_own =
            domains_in(call).all(|it| scope.has_any([it])) || self.group_of_call(call).is_some();
        is_own && self.sees_call(scope, call)
    }

    /// Whether it may know what a user or a group is called: one of its own, or one in a group that it sees.
    pub fn knows_of(&self, scope: &Scope, id: &Identity) -> bool {
        self.sees_call(scope, id.as_str()) || self.groups_of(id).iter().any(|it| scope.sees(it))
    }

    /// Whether two users work together: in one agency, or in one group. A telephone number is of no agency.
    pub fn are_colleagues(&self, one: &Identity, other: &Identity) -> bool {
        ["", one.host()].contains(&other.host())
            || one.host().is_empty()
            || self.groups_of(one).iter().any(|group| group.members.contains_key(other))
    }
}
