//! Working out a group's rights from a description of it, which may be an edited copy of an earlier one.
//!
//! A copy gives every right of every member. So it does not say which of them are exceptions, and which
//! only repeat the group's. That follows from what has changed since it was made.

use std::array::from_fn;
use std::collections::BTreeMap;

use super::rights::{Tally, USUAL, overlaid};
use super::{Group, GroupRights, Member, Rights, Verdicts};
use crate::Identity;

/// A group's members and their rights, as someone has described them.
#[derive(Default)]
pub struct Revision {
    /// The rights of all members.
    pub all: Verdicts,
    /// Those of each domain's members. Without them, the stored group's stay.
    pub by_domain: Option<BTreeMap<String, Verdicts>>,
    /// What those two were when the description was copied from a group, if it says.
    pub as_read: Option<GroupRights>,
    /// Each member, with what is said of its rights.
    pub members: BTreeMap<Identity, (Member, Verdicts)>,
}

impl Group {
    /// Takes its members and rights from `revision`, which is to replace the `stored` group.
    pub fn revise(&mut self, revision: Revision, stored: Option<&Self>) {
        let review = Review::new(&revision, stored);
        let (all, by_domain) = review.group_rights();
        self.rights = GroupRights::new(all, by_domain.into_iter());
        let member = |(id, (member, said)): (&Identity, &(Member, Verdicts))| {
            let rights = overlaid(self.rights.of(id), review.meant(id, *said));
            (id.clone(), member.clone().with_rights(rights))
        };
        self.members = revision.members.iter().map(member).collect();
    }
}

struct Review<'a> {
    revision: &'a Revision,
    stored: Option<&'a Group>,
    /// What is said of all members and of domains, and else what is stored.
    given: GroupRights,
    /// The rights of the group that it is a copy of, if it is one.
    original: Option<&'a GroupRights>,
}

fn is_complete(said: &Verdicts) -> bool {
    said.iter().all(Option::is_some)
}

impl<'a> Review<'a> {
    fn new(revision: &'a Revision, stored: Option<&'a Group>) -> Self {
        let kept = stored.map(|it| it.rights.clone()).unwrap_or_default();
        let given = GroupRights {
            all: overlaid(kept.all, revision.all),
            by_domain: revision.by_domain.clone().unwrap_or(kept.by_domain),
        };
        let is_copy = revision.members.values().all(|(_, said)| is_complete(said));
        let original =
            revision.as_read.as_ref().or(stored.filter(|_| is_copy).map(|it| &it.rights));
        Self { revision, stored, given, original }
    }

    fn stored_exceptions(&self, id: &Identity) -> Verdicts {
        let of = |group: &Group| Some(group.rights.exceptions(id, group.members.get(id)?));
        self.stored.and_then(of).unwrap_or_default()
    }

    /// Which of a member's rights are its own. The others are the group's.
    fn meant(&self, id: &Identity, said: Verdicts) -> Verdicts {
        let (given, exceptions) = (self.given.of(id), self.stored_exceptions(id));
        let before = self.original.filter(|_| is_complete(&said)).map_or(given, |it| it.of(id));
        let of_domain = self.revision.by_domain.as_ref().and_then(|it| it.get(id.host()));
        from_fn(|at| match said[at] {
            Some(right) if right != given[at] && right == before[at] => {
                exceptions[at].map(|_| right)
            }
            // What nothing in the description gives has its default, whatever is stored.
            None if self.revision.all[at].is_none() => {
                of_domain.and_then(|it| it[at]).or(Some(USUAL[at]))
            }
            said => said,
        })
    }

    /// Whether the description leaves a right of `id`'s fellow members open: it does not give that, or
    /// is a copy in which that is untouched.
    fn is_open(&self, id: &Identity, at: usize) -> bool {
        let is_untouched = |it: &GroupRights| it.of(id)[at] == self.given.of(id)[at];
        self.revision.all[at].is_none()
            || self.stored.is_some() && self.original.is_some_and(is_untouched)
    }

    /// Those of all members and of each domain's. One that is left open is what the members have.
    fn group_rights(&self) -> (Rights, Vec<(String, Rights)>) {
        let mut tallies = BTreeMap::<(Option<&str>, usize), Tally>::new();
        for (id, (_, said)) in &self.revision.members {
            let (given, exceptions) = (self.given.of(id), self.stored_exceptions(id));
            let rights = overlaid(given, self.meant(id, *said));
            let of_domain = self.given.by_domain.get(id.host()).copied().unwrap_or_default();
            for at in (0..rights.len()).filter(|at| self.is_open(id, *at)) {
                let tally = tallies.entry((of_domain[at].map(|_| id.host()), at)).or_default();
                tally.count(rights[at] != given[at], exceptions[at].is_some());
            }
        }
        let outcome = |domain, at, right| {
            tallies.get(&(domain, at)).map_or(right, |tally: &Tally| tally.outcome(right))
        };
        let all = from_fn(|at| outcome(None, at, self.given.all[at]));
        let by_domain = self.given.by_domain.iter().map(|(domain, said)| {
            let said = from_fn(|at| said[at].map(|it| outcome(Some(domain.as_str()), at, it)));
            (domain.clone(), overlaid(all, said))
        });
        (all, by_domain.collect())
    }
}
