//! What a group's members may do: the rights that all have, and the exceptions.

use std::array::from_fn;
use std::collections::BTreeMap;

use super::Member;
use crate::Identity;

/// Whether someone may start a call, join one, make it an emergency call, make it an imminent peril
/// call, send an alert, and be told who is in a call, in that order.
pub type Rights = [bool; 6];
/// What is said of each of those, if anything is.
pub type Verdicts = [Option<bool>; 6];

/// The rights where nothing is said.
pub(super) const USUAL: Rights = [true, true, false, false, false, true];

/// The rights of a group's members whom no rule names, and so of those who join it later.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupRights {
    /// Those of all members.
    pub all: Rights,
    /// Where those of a domain's members differ from that.
    pub by_domain: BTreeMap<String, Verdicts>,
}

impl GroupRights {
    /// It keeps only what `by_domain` says differently.
    pub(super) fn new(all: Rights, by_domain: impl Iterator<Item = (String, Rights)>) -> Self {
        let differing = by_domain.filter(|(_, rights)| *rights != all);
        let by_domain = differing.map(|(domain, it)| (domain, differences(all, it))).collect();
        Self { all, by_domain }
    }

    /// Those of the member `id`, unless it is an exception.
    pub fn of(&self, id: &Identity) -> Rights {
        overlaid(self.all, self.by_domain.get(id.host()).copied().unwrap_or_default())
    }

    /// Where a member's own rights differ from those.
    pub fn exceptions(&self, id: &Identity, member: &Member) -> Verdicts {
        differences(self.of(id), member.rights())
    }
}

impl Default for GroupRights {
    fn default() -> Self {
        Self { all: USUAL, by_domain: BTreeMap::new() }
    }
}

impl Member {
    pub(super) fn with_rights(mut self, rights: Rights) -> Self {
        [
            self.may_initiate,
            self.may_join,
            self.may_emergency,
            self.may_imminent_peril,
            self.may_alert,
            self.may_see_participants,
        ] = rights;
        self
    }

    /// What the rules let it do.
    pub fn rights(&self) -> Rights {
        [
            self.may_initiate,
            self.may_join,
            self.may_emergency,
            self.may_imminent_peril,
            self.may_alert,
            self.may_see_participants,
        ]
    }
}

pub(super) fn overlaid(rights: Rights, said: Verdicts) -> Rights {
    from_fn(|at| said[at].unwrap_or(rights[at]))
}

fn differences(from: Rights, rights: Rights) -> Verdicts {
    from_fn(|at| (rights[at] != from[at]).then_some(rights[at]))
}

/// Finds what a group's right must have been meant to be, when it was only said member by member.
#[derive(Default)]
pub(super) struct Tally {
    members: usize,
    differing: usize,
    /// Those of them who are not known to be exceptions.
    unexplained: usize,
}

impl Tally {
    pub(super) fn count(&mut self, differs: bool, is_exception: bool) {
        self.members += 1;
        self.differing += usize::from(differs);
        self.unexplained += usize::from(differs && !is_exception);
    }

    /// `right`, or its opposite if all or most members have been given that.
    pub(super) fn outcome(&self, right: bool) -> bool {
        // One member who loses a right is an exception, even if it is the only one.
        let is_enough = self.unexplained >= if right { 2 } else { 1 };
        let is_most = 2 * self.unexplained > self.members || self.differing == self.members;
        right != (is_enough && is_most)
    }
}
