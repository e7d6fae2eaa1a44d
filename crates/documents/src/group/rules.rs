//! Who may do what: the common policy rules (RFC 4745) of a group document.

use std::array::from_fn;
use std::collections::{BTreeSet, HashMap, HashSet};

use super::rights::{USUAL, overlaid};
use super::{GroupRights, Rights, Verdicts};
use crate::xml::Element;
use crate::{Error, Identity};

/// A member whom a rule names is tried against all of it, so `rule`, `identity` and `many` are limited.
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

/// For each of [`ACTIONS`], how many rules deny it to someone, and how many allow it.
type Counts = [[usize; 2]; ACTIONS.len()];

/// Only a rule that names a member or its domain can treat it otherwise than a stranger. So the
/// others are tried just once, for all.
#[derive(Default)]
pub(super) struct Rules {
    rules: Vec<Rule>,
    tests: usize,
    naming_id: HashMap<Identity, BTreeSet<usize>>,
    naming_domain: HashMap<String, BTreeSet<usize>>,
    for_stranger: Counts,
    for_domain: HashMap<String, Counts>,
}

struct Rule {
    /// All must hold.
    conditions: Vec<Whom>,
    says: Verdicts,
}

/// An `identity` condition. The default matches nobody.
#[derive(Default)]
struct Whom {
    ones: HashSet<Identity>,
    /// Its `many` elements, by their `domain`.
    of_domain: HashMap<String, Vec<Many>>,
    of_any_domain: Vec<Many>,
}

#[derive(Default)]
struct Many {
    except_ids: HashSet<Identity>,
    except_domains: HashSet<String>,
}

/// A member, as far as the rules name it.
#[derive(Clone, Copy, Default)]
struct Who<'a> {
    id: Option<&'a Identity>,
    domain: Option<&'a str>,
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
        let stranger = Who::default();
        all.rules.iter().for_each(|it| it.count(stranger, &mut all.for_stranger, |it| *it += 1));
        let of_domain = |(domain, naming): (&String, &BTreeSet<usize>)| {
            let who = Who { id: None, domain: Some(domain) };
            (domain.clone(), all.recount(all.for_stranger, naming.iter(), stranger, who))
        };
        all.for_domain = all.naming_domain.iter().map(of_domain).collect();
        Ok(all)
    }

    fn whom(&mut self, identity: Element<'_>) -> Result<Whom, Error> {
        self.count(identity)?;
        let ones = identity.each("one").map(|it| self.id_in(it)).collect::<Result<_, _>>()?;
        let mut whom = Whom { ones, ..Whom::default() };
        for element in identity.each("many") {
            self.count(element)?;
            let mut many = Many::default();
            for except in element.each("except") {
                let domain = self.domain_in(except);
                if except.attribute("id").is_some() || domain.is_none() {
                    many.except_ids.insert(self.id_in(except)?);
                }
                many.except_domains.extend(domain);
            }
            match self.domain_in(element) {
                Some(domain) => whom.of_domain.entry(domain).or_default().push(many),
                None => whom.of_any_domain.push(many),
            }
        }
        Ok(whom)
    }

    /// The ID in an element of the rule that is being read, which is noted as naming it.
    fn id_in(&mut self, element: Element<'_>) -> Result<Identity, Error> {
        let id = element.identity_in("id")?;
        self.naming_id.entry(id.clone()).or_default().insert(self.rules.len());
        Ok(id)
    }

    /// The same for its domain.
    fn domain_in(&mut self, element: Element<'_>) -> Option<String> {
        let domain = element.attribute("domain")?.to_lowercase();
        self.naming_domain.entry(domain.clone()).or_default().insert(self.rules.len());
        Some(domain)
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

    /// The rights of the members whom no rule names.
    pub(super) fn for_all(&self) -> GroupRights {
        let by_domain = self.for_domain.iter().map(|(domain, it)| (domain.clone(), rights(*it)));
        GroupRights::new(rights(self.for_stranger), by_domain)
    }

    pub(super) fn for_member(&self, id: &Identity) -> Rights {
        let counts = self.for_domain.get(id.host()).copied().unwrap_or(self.for_stranger);
        let unnamed = Who { id: None, domain: Some(id.host()) };
        let naming = self.naming_id.get(id).into_iter().flatten();
        rights(self.recount(counts, naming, unnamed, Who { id: Some(id), ..unnamed }))
    }

    /// The counts for `who`, from those for `other`, whom only `these` rules can treat differently.
    fn recount<'a>(
        &self,
        mut counts: Counts,
        these: impl Iterator<Item = &'a usize>,
        other: Who<'_>,
        who: Who<'_>,
    ) -> Counts {
        for rule in these.map(|at| &self.rules[*at]) {
            rule.count(who, &mut counts, |it| *it += 1);
            rule.count(other, &mut counts, |it| *it -= 1);
        }
        counts
    }
}

/// True outranks false, and false outranks silence.
fn rights(counts: Counts) -> Rights {
    overlaid(USUAL, counts.map(|[deny, allow]| (deny + allow > 0).then_some(allow > 0)))
}

/// What `parent` says of the action `name`.
pub(super) fn verdict(parent: Element<'_>, name: &str) -> Result<Option<bool>, Error> {
    parent.get(name, |it| meaning(it).ok_or_else(|| it.error("must be true or false")))
}

/// OMA's policies also put `join-handling` in words.
fn meaning(action: Element<'_>) -> Option<bool> {
    match action.content().to_ascii_lowercase().as_str() {
        "" | "true" | "1" | "allow" => Some(true),
        "false" | "0" | "block" => Some(false),
        _ => None,
    }
}

fn actions(actions: Element<'_>, strict: usize) -> Result<Verdicts, Error> {
    for name in &ACTIONS[..strict] {
        verdict(actions, name)?;
    }
    Ok(from_fn(|at| {
        let mut all = actions.each(ACTIONS[at]);
        all.next().filter(|_| all.next().is_none()).and_then(meaning)
    }))
}

impl Rule {
    /// Changes the counts of what it says, if it applies to `who`.
    fn count(&self, who: Who<'_>, counts: &mut Counts, change: impl Fn(&mut usize)) {
        if self.conditions.iter().all(|it| it.includes(who)) {
            for (count, said) in counts.iter_mut().zip(self.says) {
                said.inspect(|allows| change(&mut count[usize::from(*allows)]));
            }
        }
    }
}

impl Whom {
    fn includes(&self, Who { id, domain }: Who<'_>) -> bool {
        let among = |many: &Many| {
            id.is_none_or(|it| !many.except_ids.contains(it))
                && domain.is_none_or(|it| !many.except_domains.contains(it))
        };
        let of_domain = domain.and_then(|it| self.of_domain.get(it)).into_iter().flatten();
        id.is_some_and(|it| self.ones.contains(it))
            || of_domain.chain(&self.of_any_domain).any(among)
    }
}
