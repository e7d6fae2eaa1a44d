//! Who may do what: the common policy rules (RFC 4745) of a group document.

use std::collections::BTreeSet;

use super::Member;
use crate::xml::Element;
use crate::{Error, Identity};

/// Every member is tried against each `rule`, `identity` and `many`, so these are limited together.
const MAX_TESTS: usize = 2000;
pub(super) const ACTIONS: [&str; 6] = [
    "allow-initiate-conference",
    "join-handling",
    "allow-MCPTT-emergency-call",
    "allow-imminent-peril-call",
    "allow-MCPTT-emergency-alert",
    "on-network-allow-conference-state",
];
/// A bad value is an error only in this many of them, and only in a rule. Elsewhere it is a warning,
/// since stored documents that have one must still open.
const STRICT_ACTIONS: usize = 4;

/// What is said of each of [`ACTIONS`].
type Verdicts = [Option<bool>; ACTIONS.len()];

#[derive(Default)]
pub(super) struct Rules {
    rules: Vec<Rule>,
    tests: usize,
}

struct Rule {
    /// All must hold.
    conditions: Vec<Whom>,
    says: Verdicts,
}

/// An `identity` condition. The default matches nobody.
#[derive(Default)]
struct Whom {
    ones: BTreeSet<Identity>,
    many: Vec<Many>,
}

#[derive(Default)]
struct Many {
    domain: Option<String>,
    except_ids: BTreeSet<Identity>,
    except_domains: BTreeSet<String>,
}

impl Rules {
    pub(super) fn read(service: Element<'_>) -> Result<Self, Error> {
        let mut all = Self::default();
        for rule in service.each("ruleset").flat_map(|set| set.each("rule")) {
            all.count(rule)?;
            let mut conditions = Vec::new();
            for condition in rule.each("conditions").flat_map(Element::all_children) {
                match (condition.is_vendors(), condition.name()) {
                    // Only members are ever asked about.
                    (false, "is-list-member") => {}
                    (false, "identity") => conditions.push(all.whom(condition)?),
                    // It may have been meant to narrow the rule.
                    _ => conditions.push(Whom::default()),
                }
            }
            let says = rule.get("actions", |it| actions(it, STRICT_ACTIONS))?.unwrap_or_default();
            all.rules.push(Rule { conditions, says });
        }
        // Some group servers write a right of the whole group outside any rule.
        all.rules.push(Rule { conditions: Vec::new(), says: actions(service, 0)? });
        Ok(all)
    }

    fn whom(&mut self, identity: Element<'_>) -> Result<Whom, Error> {
        self.count(identity)?;
        let ones = identity.each("one").map(|it| it.identity_in("id")).collect::<Result<_, _>>()?;
        let mut whom = Whom { ones, many: Vec::new() };
        let domain = |element: Element<'_>| element.attribute("domain").map(str::to_lowercase);
        for element in identity.each("many") {
            self.count(element)?;
            let mut many = Many { domain: domain(element), ..Many::default() };
            for except in element.each("except") {
                many.except_domains.extend(domain(except));
                if except.attribute("id").is_some() || domain(except).is_none() {
                    many.except_ids.insert(except.identity_in("id")?);
                }
            }
            whom.many.push(many);
        }
        Ok(whom)
    }

    fn count(&mut self, element: Element<'_>) -> Result<(), Error> {
        self.tests += 1;
        match self.tests <= MAX_TESTS {
            true => Ok(()),
            false => Err(element.error(format_args!(
                "there may be at most {MAX_TESTS} rule, identity and many elements in all"
            ))),
        }
    }

    /// A member with only its rights filled in.
    pub(super) fn rights(&self, id: &Identity) -> Member {
        let mut said = [None; ACTIONS.len()];
        for rule in self.rules.iter().filter(|it| it.conditions.iter().all(|it| it.includes(id))) {
            // True outranks false, and false outranks silence.
            said = std::array::from_fn(|action| said[action].max(rule.says[action]));
        }
        with_rights(said)
    }
}

pub(super) fn with_rights(
    [initiate, join, emergency, imminent_peril, alert, state]: Verdicts,
) -> Member {
    Member {
        may_initiate: initiate.unwrap_or(true),
        may_join: join.unwrap_or(true),
        may_emergency: emergency.unwrap_or(false),
        may_imminent_peril: imminent_peril.unwrap_or(false),
        may_alert: alert.unwrap_or(false),
        may_see_participants: state.unwrap_or(true),
        ..Member::default()
    }
}

/// Whether a member has each of [`ACTIONS`].
pub(super) fn rights_of(it: &Member) -> [bool; ACTIONS.len()] {
    [
        it.may_initiate,
        it.may_join,
        it.may_emergency,
        it.may_imminent_peril,
        it.may_alert,
        it.may_see_participants,
    ]
}

/// OMA's policies also put `join-handling` in words.
pub(super) fn verdict(action: Element<'_>) -> Result<bool, Error> {
    action.flag().or_else(|error| action.choice([("allow", true), ("block", false)]).or(Err(error)))
}

fn actions(actions: Element<'_>, strict: usize) -> Result<Verdicts, Error> {
    let mut says = Verdicts::default();
    for (at, name) in ACTIONS.into_iter().enumerate() {
        says[at] = match actions.get(name, verdict) {
            Err(_) if at >= strict => None,
            said => said?,
        };
    }
    Ok(says)
}

impl Whom {
    fn includes(&self, id: &Identity) -> bool {
        let among = |many: &Many| {
            many.domain.as_ref().is_none_or(|domain| domain == id.host())
                && !many.except_ids.contains(id)
                && !many.except_domains.contains(id.host())
        };
        self.ones.contains(id) || self.many.iter().any(among)
    }
}
