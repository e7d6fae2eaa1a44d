//! Mistakes that do not stop a group document from being read.
//!
//! A *slip* is surely one, and changes what the document means, so a new document that has one is
//! refused. A *warning* is only probably one.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use super::editing::renamed;
use super::rules::{ACTIONS, verdict};
use super::settings::{EXTENSIONS, MODES};
use super::{Group, REQUIRED_ACTION, REQUIRED_TIME};
use crate::spelling::{is_typing_slip, is_within_slips};
use crate::xml::Element;
use crate::{Error, Identity, likeliest, near_miss};

/// The most for one document.
const MAX_WARNINGS: usize = 50;
/// A likely spelling of an ID is looked for among this many on each side of it, in order of ID.
const MAX_COMPARED: usize = 250;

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
const UNUSED_WORDS: [&str; 3] = ["off-network-", "mcvideo-", "mcdata-"];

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
    first_slip: Option<Error>,
    /// The document with its misspelt settings put right, if it has any.
    respelt: Option<String>,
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
        let (members, renamings, warnings) = Default::default();
        let mut review = Review { group, breaks, members, renamings, warnings };
        review.children_of(service);
        let Review { members, renamings, warnings, .. } = review;
        let respelt = (!renamings.is_empty()).then(|| renamed(service, &renamings));
        Self { member_lines: members.into_values().collect(), respelt, ..warnings }
    }
}

impl Group {
    /// Refuses a document with a slip. It is for new documents, since what is stored must go on loading.
    pub fn check_for_slips(&self) -> Result<(), Error> {
        self.warnings.first_slip.clone().map_or(Ok(()), Err)
    }

    /// Its document with the misspelt settings put right, if it has any. No right is given on a guess.
    pub fn respelt(&self) -> Option<&str> {
        self.warnings.respelt.as_deref()
    }

    /// Its document's warnings, and one for each member who is not a user. `users_around` gives up to so
    /// many users' IDs on each side of one.
    pub fn warnings_given<'a>(
        &self,
        is_user: impl Fn(&Identity) -> bool,
        users_around: impl Fn(&Identity, usize) -> Vec<&'a Identity>,
    ) -> Vec<Warning> {
        let mut all = self.warnings.found.clone();
        // A server may have no list of users at all.
        let has_users = !users_around(&self.id, 1).is_empty();
        let members = self.members.keys().zip(&self.warnings.member_lines);
        let strangers = members.filter(|(id, _)| has_users && !is_user(id));
        for (id, line) in strangers.take(MAX_WARNINGS - all.len()) {
            let hint = self.did_you_mean(id, users_around(id, MAX_COMPARED));
            all.push(Warning::new(*line as usize, format!("the member {id} is not a user{hint}")));
        }
        all.sort_by_key(|warning| warning.line);
        all
    }

    /// The IDs of one site are all much alike, so only a slip or two counts. Those of other agencies
    /// are not for this group's admin to see.
    fn did_you_mean(&self, id: &Identity, mut known: Vec<&Identity>) -> String {
        known.retain(|other| {
            [id.host(), self.id.host()].contains(&other.host())
                && is_within_slips(id.as_str(), other.as_str(), 2)
        });
        let slips =
            |other: &str| (0..2).take_while(|it| !is_within_slips(id.as_str(), other, *it)).count();
        let nearest = known.into_iter().min_by_key(|other| (slips(other.as_str()), *other));
        nearest.map(|other| format!("; did you mean {other}?")).unwrap_or_default()
    }
}

/// Up to `count` of the IDs in `all` on each side of `id`.
pub fn ids_around<'a, T>(
    all: &'a BTreeMap<Identity, T>,
    id: &Identity,
    count: usize,
) -> Vec<&'a Identity> {
    let (before, after) = (all.range(..id).rev().take(count), all.range(id..).take(count));
    before.chain(after).map(|(id, _)| id).collect()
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

struct Review<'a, 'x> {
    group: &'a Group,
    /// Where each line of the document ends.
    breaks: Vec<usize>,
    warnings: Warnings,
    members: BTreeMap<Identity, u32>,
    renamings: Vec<(Element<'x>, &'static str)>,
}

impl<'x> Review<'_, 'x> {
    fn line(&self, element: Element<'_>) -> usize {
        1 + self.breaks.partition_point(|end| *end < element.range().start)
    }

    fn has_room(&self) -> bool {
        self.warnings.found.len() < MAX_WARNINGS
    }

    fn warn(&mut self, element: Element<'_>, text: impl Display) {
        if self.has_room() {
            self.warnings.found.push(Warning::new(self.line(element), text));
        }
    }

    fn slip(&mut self, element: Element<'_>, why: impl Display) {
        self.warnings.first_slip.get_or_insert_with(|| element.error(why));
    }

    fn children_of(&mut self, parent: Element<'x>) {
        let known = read_in(parent.name());
        for child in parent.all_children().filter(|it| it.is_vendors()) {
            if known.contains(&child.name()) {
                let why = "its namespace is not a standard one";
                self.warn(child, format_args!("{} is ignored, since {why}", child.name()));
            }
        }
        for child in parent.children() {
            if known.contains(&child.name()) {
                self.check(child, parent);
            } else {
                self.explain_unknown(child, parent.name(), &known);
            }
        }
    }

    fn check(&mut self, element: Element<'x>, parent: Element<'x>) {
        let name = element.name();
        match (name, element.id_in(if name == "entry" { "uri" } else { "id" })) {
            ("entry", Some(id)) => drop(self.members.insert(id, self.line(element) as u32)),
            ("one" | "except", Some(id))
                if self.has_room() && !self.group.members.contains_key(&id) =>
            {
                let hint = self
                    .group
                    .did_you_mean(&id, ids_around(&self.group.members, &id, MAX_COMPARED));
                self.warn(element, format_args!("a rule names {id}, who is not a member{hint}"));
            }
            _ if ACTIONS.contains(&name)
                && (self.has_room() || self.warnings.first_slip.is_none()) =>
            {
                if let Err(error) = verdict(parent, name) {
                    self.warn(element, format_args!("{}, so it is ignored", error.reason()));
                    self.warnings.first_slip.get_or_insert(error);
                }
            }
            _ => {}
        }
        if PARENTS.contains(&name) {
            self.children_of(element);
        }
    }

    fn explain_unknown(&mut self, element: Element<'x>, parent: &str, known: &[&'static str]) {
        let name = element.name();
        let lower = name.to_lowercase();
        let is_unused = UNUSED.contains(&name) || UNUSED_WORDS.iter().any(|it| lower.contains(it));
        let effect = match parent {
            "conditions" => "is not a known condition, so its rule applies to nobody",
            _ if is_unused => return,
            _ => "is ignored",
        };
        let home = PARENTS.into_iter().find(|other| read_in(other).contains(&name));
        let known = || known.iter().copied();
        let hint = if let Some(home) = home {
            let why = format!("it belongs in {home}, not in {parent}");
            if name != "display-name" {
                self.slip(element, &why);
            }
            format!(": {why}")
        } else if let Some(meant) = near_miss(name, known()) {
            self.slip(element, format_args!("there is no such element; did you mean {meant}?"));
            let is_setting = !ACTIONS.contains(&meant) && !PARENTS.contains(&meant);
            if is_setting
                && is_typing_slip(name, meant)
                && matches!(parent, "list-service" | "entry")
            {
                self.renamings.push((element, meant));
            }
            format!("; did you mean {meant}?")
        } else {
            let meant = self.has_room().then(|| likeliest(name, known())).flatten();
            meant.map(|meant| format!("; did you mean {meant}?")).unwrap_or_default()
        };
        self.warn(element, format_args!("{name} {effect}{hint}"));
    }
}
