//! Who may do what: the common policy rules (RFC 4745) of a group document.

use std::collections::BTreeSet;

use super::Member;
use crate::xml::Element;
use crate::{Error, Identity};

/// Every member is tried against each `rule`, `identity` and `many`, so these are limited together.
const MAX_TESTS: usize = 2000;
const ACTIONS: [&str; 4] = [
    "allow-initiate-conference",
    "join-handling",
    "allow-MCPTT-emergency-call",
    "allow-imminent-peril-call",
];

#[derive(Default)]
pub(super) struct Rules {
    rules: Vec<Rule>,
    tests: usize,
}

struct Rule {
    /// All must hold.
    conditions: Vec<Whom>,
    /// What it says of each of [`ACTIONS`].
    says: [Option<bool>; ACTIONS.len()],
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
            let says = rule.get("actions", actions)?.unwrap_or_default();
            all.rules.push(Rule { conditions, says });
        }
        // Some group servers write a right of the whole group outside any rule. A bad value there is
        // no error, since stored documents that have one must still open.
        all.rules.push(Rule { conditions: Vec::new(), says: actions(service).unwrap_or_default() });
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
        let [initiate, join, emergency, imminent_peril] = said;
        Member {
            may_initiate: initiate.unwrap_or(true),
            may_join: join.unwrap_or(true),
            may_emergency: emergency.unwrap_or(false),
            may_imminent_peril: imminent_peril.unwrap_or(false),
            ..Member::default()
        }
    }
}

fn actions(actions: Element<'_>) -> Result<[Option<bool>; ACTIONS.len()], Error> {
    // OMA's policies also put `join-handling` in words.
    let verdict = |it: Element<'_>| {
        it.flag().or_else(|error| it.choice([("allow", true), ("block", false)]).or(Err(error)))
    };
    let mut says = [None; ACTIONS.len()];
    for (name, said) in ACTIONS.into_iter().zip(&mut says) {
        *said = actions.get(name, verdict)?;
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
