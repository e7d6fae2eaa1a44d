//! What someone may do through the API and the console, and to which agencies.

use std::collections::BTreeSet;
use std::sync::Arc;

use mcptt_documents::{Group, Identity};
use serde::{Deserialize, Serialize};

const MAX_DOMAINS: usize = 100;

/// Each may do all that the one before may. Part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Role {
    /// Read.
    Viewer,
    /// Act on calls.
    Dispatcher,
    /// Anything.
    Admin,
}

impl Role {
    /// The least first.
    pub const ALL: [Self; 3] = [Self::Viewer, Self::Dispatcher, Self::Admin];

    /// As files and the API write it.
    pub fn name(self) -> &'static str {
        ["viewer", "dispatcher", "admin"][self as usize]
    }
}

/// The agencies that a role holds for, by the domains of their IDs. The default is all of them, and
/// also what belongs to none. Part of the stored format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope(Option<Arc<BTreeSet<String>>>);

impl Scope {
    /// Only these `domains`.
    pub fn of(domains: &[impl AsRef<str>]) -> Result<Self, String> {
        let read = |text: &str| {
            let id = format!("sip:a@{}", text.trim()).parse::<Identity>().ok()?;
            (id.host() == text.trim().to_lowercase()).then(|| id.host().to_owned())
        };
        let read: Option<BTreeSet<_>> = domains.iter().map(|it| read(it.as_ref())).collect();
        match read.filter(|it| (1..=MAX_DOMAINS).contains(&it.len())) {
            Some(domains) => Ok(Self(Some(domains.into()))),
            None => Err(format!("must be 1 to {MAX_DOMAINS} domains, like fire.example")),
        }
    }

    /// Unless it is all of them.
    pub fn domains(&self) -> Option<&BTreeSet<String>> {
        self.0.as_deref()
    }

    /// Whether it has no limit.
    pub fn is_all(&self) -> bool {
        self.0.is_none()
    }

    /// Whether a user or a group is of one of its agencies.
    pub fn has(&self, id: &Identity) -> bool {
        self.has_any([id.host()])
    }

    /// Whether it has one of these `domains`, or no limit.
    pub fn has_any<'a>(&self, domains: impl IntoIterator<Item = &'a str>) -> bool {
        self.domains().is_none_or(|own| domains.into_iter().any(|it| own.contains(it)))
    }

    /// A group is seen by its own agency, and by that of each member.
    pub fn sees(&self, group: &Group) -> bool {
        self.domains().is_none_or(|own| !own.is_disjoint(&group.domains))
    }

    /// Whether it has all that `other` has.
    pub fn covers(&self, other: &Self) -> bool {
        self.domains().is_none_or(|own| other.domains().is_some_and(|it| it.is_subset(own)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scope_has_whole_domains_in_any_case_and_covers_only_its_part() {
        let [fire, both] = [&[" Fire.Example"][..], &["fire.example", "police.example"]]
            .map(|it| Scope::of(it).unwrap());
        let has = |id: &str| fire.has(&id.parse().unwrap());
        assert!(has("sip:a@FIRE.example"));
        assert!(!has("sip:a@wildfire.example") && !has("sip:a@x.fire.example") && !has("tel:+15"));
        assert!(both.covers(&fire) && !fire.covers(&both));
        assert!(Scope::default().covers(&both) && !both.covers(&Scope::default()));
        for bad in [&[][..], &[""], &["*"], &["a@x"], &["x;y"], &["x, y"]] {
            assert!(Scope::of(bad).is_err(), "{bad:?}");
        }
    }
}
