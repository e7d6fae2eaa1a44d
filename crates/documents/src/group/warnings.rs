//! What is probably a mistake in a group document, though the document can be used.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use super::rules::{ACTIONS, verdict};
use super::settings::{EXTENSIONS, MODES};
use super::{Group, REQUIRED_ACTION, REQUIRED_TIME};
use crate::xml::Element;
use crate::{Error, Identity, likeliest};

/// The most for one document.
const MAX_WARNINGS: usize = 50;
/// A likely spelling is looked for only among this many IDs or fewer.
const MAX_COMPARED: usize = 2000;

const IN_SERVICE: [&str; 15] = [
    "display-name",
    "list",
    "entry",
    "ruleset",
    "on-network-invite-members",
    "on-network-hang-timer",
    "on-network-maximum-duration",
    "on-network-max-participant-count",
    REQUIRED_TIME,
    REQUIRED_ACTION,
    "on-network-disabled",
    "on-network-temporary",
    "num-levels-priority-hierarchy",
    "protect-media",
    "protect-floor-control-signalling",
];
const IN_ENTRY: [&str; 6] = [
    "display-name",
    "user-priority",
    "participant-type",
    "on-network-recvonly",
    "on-network-required",
    "multi-talker-allowed",
];
const PARENTS: [&str; 9] = [
    "list-service",
    "entry",
    "actions",
    "list",
    "ruleset",
    "rule",
    "conditions",
    "identity",
    "many",
];
/// Standard elements that this server has no use for.
const UNUSED: [&str; 30] = [
    "anyExt",
    "invite-members",
    "max-participant-count",
    "supported-services",
    "subject",
    "owner",
    "transformations",
    "preferred-voice-encodings",
    "level-within-group-hierarchy",
    "level-within-user-hierarchy",
    "num-levels-group-hierarchy",
    "num-levels-user-hierarchy",
    "on-network-group-priority",
    "on-network-regrouped",
    "on-network-minimum-number-to-start",
    "on-network-minimum-number-of-affiliated-members",
    "on-network-in-progress-emergency-state-cancellation-timeout",
    "on-network-in-progress-imminent-peril-state-cancellation-timeout",
    "on-network-affiliation-to-group-required",
    "on-network-allow-getting-member-list",
    "on-network-allow-getting-affiliation-list",
    "require-multicast-floor-control-signalling",
    "user-reception-priority",
    "preconfigured-group-use-only",
    "allow-conference-state",
    "allow-cancel-MCPTT-emergency",
    "allow-cancel-imminent-peril",
    "allow-invite-users-dynamically",
    "allow-anonymity",
    "is-key-participant",
];
/// The same for those of calls without a network, and of other services.
const UNUSED_PREFIXES: [&str; 5] =
    ["off-network-", "mcvideo-", "mcdata-", "on-network-mcvideo-", "on-network-mcdata-"];

/// One likely mistake. It displays as one line of text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// Where, from 1.
    pub line: usize,
    /// What, and what was probably meant.
    pub text: String,
}

impl Warning {
    /// Its text is cut short and made printable, since it may quote the file.
    pub fn new(line: usize, text: impl Display) -> Self {
        Self { line, text: Error::new(text).reason().to_owned() }
    }
}

impl Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.text)
    }
}

/// A document's likely mistakes. They are no part of the group, so any two are equal.
#[derive(Clone, Debug, Default)]
pub struct Warnings {
    found: Vec<Warning>,
    /// The line of each member, in order of ID.
    member_lines: Vec<u32>,
}

impl PartialEq for Warnings {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Warnings {}

impl Warnings {
    pub(super) fn of(service: Element<'_>, group: &Group) -> Self {
        let breaks = service.source().match_indices('\n').map(|(at, _)| at).collect();
        let mut review = Review { group, breaks, found: Vec::new(), members: BTreeMap::new() };
        review.children_of(service);
        Self { found: review.found, member_lines: review.members.into_values().collect() }
    }

    /// Those that the document shows by itself.
    pub fn in_document(&self) -> &[Warning] {
        &self.found
    }
}

impl Group {
    /// Its document's warnings, and one for each member who is not among the `users`, if there are any.
    pub fn warnings_given<'a>(
        &self,
        is_user: impl Fn(&Identity) -> bool,
        users: impl Iterator<Item = &'a Identity>,
    ) -> Vec<Warning> {
        let (mut all, users) = (self.warnings.found.clone(), to_compare(users));
        let members = self.members.keys().zip(&self.warnings.member_lines);
        let strangers = members
            .filter(|(id, _)| users.as_ref().is_none_or(|it| !it.is_empty()) && !is_user(id));
        for (id, line) in strangers.take(MAX_WARNINGS - all.len()) {
            let hint = did_you_mean(id, users.as_deref());
            all.push(Warning::new(
                *line as usize,
                format_args!("the member {id} is not a user{hint}"),
            ));
        }
        all.sort_by_key(|warning| warning.line);
        all
    }
}

fn to_compare<'a>(ids: impl Iterator<Item = &'a Identity>) -> Option<Vec<&'a str>> {
    let ids: Vec<_> = ids.take(MAX_COMPARED + 1).map(Identity::as_str).collect();
    (ids.len() <= MAX_COMPARED).then_some(ids)
}

/// The IDs of one site are all much alike, so only a slip or two counts.
fn did_you_mean(id: &Identity, known: Option<&[&str]>) -> String {
    let written = id.as_str().to_lowercase();
    let slips = |other: &str| strsim::osa_distance(&other.to_lowercase(), &written);
    let rated = known.into_iter().flatten().map(|other| (slips(other), other));
    let nearest = rated.filter(|(slips, _)| *slips <= 2).min();
    nearest.map(|(_, other)| format!("; did you mean {other}?")).unwrap_or_default()
}

/// The elements that are read in a `parent`, if it is one of [`PARENTS`].
fn read_in(parent: &str) -> Vec<&'static str> {
    match parent {
        "list-service" => {
            let modes = MODES.map(|(name, _)| name);
            [&IN_SERVICE[..], &modes, &EXTENSIONS, &ACTIONS].concat()
        }
        "entry" => IN_ENTRY.into(),
        "actions" => ACTIONS.into(),
        "list" => vec!["display-name", "entry", "list"],
        "ruleset" => vec!["rule"],
        "rule" => vec!["conditions", "actions"],
        "conditions" => vec!["is-list-member", "identity"],
        "identity" => vec!["one", "many"],
        "many" => vec!["except"],
        _ => Vec::new(),
    }
}

struct Review<'a> {
    group: &'a Group,
    /// Where each line of the document ends.
    breaks: Vec<usize>,
    found: Vec<Warning>,
    members: BTreeMap<Identity, u32>,
}

impl Review<'_> {
    fn line(&self, element: Element<'_>) -> usize {
        1 + self.breaks.partition_point(|end| *end < element.range().start)
    }

    fn has_room(&self) -> bool {
        self.found.len() < MAX_WARNINGS
    }

    fn warn(&mut self, element: Element<'_>, text: impl Display) {
        if self.has_room() {
            self.found.push(Warning::new(self.line(element), text));
        }
    }

    fn children_of(&mut self, parent: Element<'_>) {
        let known = read_in(parent.name());
        for child in parent.all_children().filter(|it| it.is_vendors()) {
            if known.contains(&child.name()) {
                let name = child.name();
                self.warn(
                    child,
                    format_args!("{name} is ignored, since its namespace is not a standard one"),
                );
            }
        }
        for child in parent.children() {
            if known.contains(&child.name()) {
                self.check(child, parent);
            } else if self.has_room() {
                self.explain_unknown(child, parent.name(), &known);
            }
        }
    }

    fn check(&mut self, element: Element<'_>, parent: Element<'_>) {
        let name = element.name();
        match (name, element.identity_in(if name == "entry" { "uri" } else { "id" }).ok()) {
            ("entry", Some(id)) => drop(self.members.insert(id, self.line(element) as u32)),
            ("one" | "except", Some(id))
                if self.has_room() && !self.group.members.contains_key(&id) =>
            {
                let hint = did_you_mean(&id, to_compare(self.group.members.keys()).as_deref());
                self.warn(element, format_args!("a rule names {id}, who is not a member{hint}"));
            }
            _ if self.has_room() && ACTIONS.contains(&name) => {
                if let Err(error) = parent.get(name, verdict) {
                    self.warn(element, format_args!("{}, so it is ignored", error.reason()));
                }
            }
            _ => {}
        }
        if PARENTS.contains(&name) {
            self.children_of(element);
        }
    }

    fn explain_unknown(&mut self, element: Element<'_>, parent: &str, known: &[&'static str]) {
        let name = element.name();
        let is_unused =
            UNUSED.contains(&name) || UNUSED_PREFIXES.iter().any(|it| name.starts_with(it));
        let effect = match parent {
            "conditions" => "is not a known condition, so its rule applies to nobody",
            _ if is_unused => return,
            _ => "is ignored",
        };
        let home = PARENTS.into_iter().find(|other| read_in(other).contains(&name));
        let hint = match (home, likeliest(name, known.iter().copied())) {
            (Some(home), _) => format!(": it belongs in {home}, not in {parent}"),
            (None, Some(meant)) => format!("; did you mean {meant}?"),
            (None, None) => String::new(),
        };
        self.warn(element, format_args!("{name} {effect}{hint}"));
    }
}
