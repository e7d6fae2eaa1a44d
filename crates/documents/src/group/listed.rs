//! Stored documents that give each right by listing who has it. Part of the stored format.
//!
//! They have a rule `all-N` for each of [`ACTIONS`], and may have a `some-N` that lists members. Nothing
//! in them is meant for a later member, who is therefore given what most of the others have.

use std::array::from_fn;
use std::collections::BTreeMap;

use super::rights::{Tally, USUAL};
use super::rules::ACTIONS;
use super::{GroupRights, Member};
use crate::Identity;
use crate::xml::Element;

/// The document's `ruleset`, if it is such a one.
pub(super) fn ruleset(service: Element<'_>) -> Option<Element<'_>> {
    let only = |parent, name| only_child(parent).filter(|it| it.name() == name);
    let ruleset =
        service.each("ruleset").next().filter(|_| service.each("ruleset").count() == 1)?;
    let mut has_all = [false; ACTIONS.len()];
    for rule in ruleset.all_children() {
        let (kind, at) = rule.attribute("id")?.split_once('-')?;
        let (at, conditions) = (at.parse::<usize>().ok()?, rule.each("conditions").next()?);
        only(rule.each("actions").next()?, *ACTIONS.get(at)?)?;
        match kind {
            "all" => has_all[at] = only(conditions, "is-list-member").map(|_| true)?,
            "some" if only(conditions, "identity")?.each("many").next().is_none() => {}
            _ => return None,
        }
    }
    let is_changed_by_hand = service.children().any(|it| ACTIONS.contains(&it.name()));
    (!has_all.contains(&false) && !is_changed_by_hand).then_some(ruleset)
}

fn only_child(parent: Element<'_>) -> Option<Element<'_>> {
    let mut all = parent.all_children();
    all.next().filter(|_| all.next().is_none())
}

/// The rights for all members of such a document, whose rules by themselves give `written`.
pub(super) fn rights(
    service: Element<'_>,
    members: &BTreeMap<Identity, Member>,
    written: GroupRights,
) -> GroupRights {
    // Those in further lists came after the rules were written, and were never thought of.
    let first = service.each("list").take(1).flat_map(|it| it.each("entry"));
    let mut tallies: [Tally; ACTIONS.len()] = Default::default();
    for member in first.filter_map(|it| members.get(&it.id_in("uri")?)) {
        for (at, right) in member.rights().into_iter().enumerate() {
            tallies[at].count(right != USUAL[at], false);
        }
    }
    GroupRights { all: from_fn(|at| written.all[at] || tallies[at].outcome(USUAL[at])), ..written }
}
