//! A group as a document.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_floor::{CallKind, Setup};

use super::rules::ACTIONS;
use super::settings::{EXTENSIONS, MODES};
use super::{Group, GroupRights, Member, REQUIRED_ACTION, REQUIRED_TIME};
use crate::xml::OURS;
use crate::{ICSI, Identity, XmlWriter};

const NAMESPACES: [(&str, &str); 6] = [
    ("xmlns", "urn:oma:xml:poc:list-service"),
    ("xmlns:rl", "urn:ietf:params:xml:ns:resource-lists"),
    ("xmlns:cp", "urn:ietf:params:xml:ns:common-policy"),
    ("xmlns:ox", "urn:oma:xml:xdm:extensions"),
    ("xmlns:g", "urn:3gpp:ns:mcpttGroupInfo:1.0"),
    ("xmlns:f", OURS),
];

impl Group {
    /// Its document, with the standard namespaces. Settings that no document can hold are left out.
    pub fn to_xml(&self) -> String {
        XmlWriter::document("group", &NAMESPACES, |out| {
            out.tag("list-service", &[("uri", &self.id.to_uri())], |out| {
                out.optional("display-name", self.name.as_ref());
                out.parent("list", |out| {
                    self.members.iter().for_each(|(id, member)| out.member(id, member));
                });
                out.parent("cp:ruleset", |out| out.rules(&self.rights, &self.members));
                out.parent("ox:supported-services", |out| {
                    out.tag("ox:service", &[("enabler", ICSI)], |out| {
                        out.parent("ox:group-media", |out| out.empty("g:mcptt-speech", &[]));
                    });
                });
                out.settings(self);
            });
        })
    }
}

/// A `ruleset` that can stand in any group's document.
pub(super) fn ruleset(rights: &GroupRights, members: &BTreeMap<Identity, Member>) -> String {
    XmlWriter::fragment(|out| out.tag("cp:ruleset", &NAMESPACES, |out| out.rules(rights, members)))
}

/// Who has one right, in the terms of an `identity` condition.
#[derive(Default)]
struct Holders<'a> {
    ones: Vec<&'a Identity>,
    /// The members of a domain, or of any, but for the exceptions. Each is an attribute and its value.
    many: BTreeMap<Option<&'a str>, Vec<(&'static str, String)>>,
}

impl<'a> Holders<'a> {
    /// Those of the action `at`. There are none to name if all members are alike in it.
    fn of(
        at: usize,
        rights: &'a GroupRights,
        members: &'a BTreeMap<Identity, Member>,
    ) -> Option<Self> {
        let (mut holders, is_for_all) = (Self::default(), rights.all[at]);
        for (domain, _) in rights.by_domain.iter().filter(|(_, said)| said[at].is_some()) {
            match is_for_all {
                true => holders.many.entry(None).or_default().push(("domain", domain.clone())),
                false => _ = holders.many.insert(Some(domain), Vec::new()),
            }
        }
        for (id, member) in members {
            match rights.exceptions(id, member)[at] {
                Some(true) => holders.ones.push(id),
                Some(false) => {
                    let among = holders.many.entry((!is_for_all).then(|| id.host()));
                    among.or_default().push(("id", id.to_uri()));
                }
                None => {}
            }
        }
        (!holders.ones.is_empty() || !holders.many.is_empty()).then_some(holders)
    }
}

impl XmlWriter {
    fn flag(&mut self, name: &str, is_set: bool) {
        self.optional(name, is_set.then_some(true));
    }

    fn duration(&mut self, name: &str, time: Option<Duration>) {
        self.optional(name, time.map(|time| format!("PT{}S", time.as_millis() as f64 / 1000.0)));
    }

    fn member(&mut self, id: &Identity, member: &Member) {
        self.new_line();
        self.tag("entry", &[("uri", &id.to_uri())], |out| {
            out.optional("rl:display-name", member.name.as_ref());
            out.optional("g:user-priority", member.priority);
            out.optional("g:participant-type", member.participant_type.as_ref());
            out.flag("g:on-network-recvonly", member.receive_only);
            out.flag("g:on-network-required", member.required);
            out.flag("g:multi-talker-allowed", member.multi_talker);
        });
    }

    /// For each action, a rule for all members. True outranks false (RFC 4745 clause 10.2), so if they are
    /// not all alike, that denies it, and another allows it to those who have it.
    fn rules(&mut self, rights: &GroupRights, members: &BTreeMap<Identity, Member>) {
        for (at, action) in ACTIONS.into_iter().enumerate() {
            let holders = Holders::of(at, rights, members);
            self.rule(&format!("members-{at}"), action, rights.all[at] && holders.is_none(), None);
            if holders.is_some() {
                self.rule(&format!("holders-{at}"), action, true, holders);
            }
        }
    }

    fn identity(&mut self, Holders { ones, many }: Holders<'_>) {
        self.parent("cp:identity", |out| {
            ones.iter().for_each(|id| out.empty("cp:one", &[("id", &id.to_uri())]));
            for (domain, exceptions) in many {
                out.tag("cp:many", domain.map(|it| ("domain", it)).as_slice(), |out| {
                    exceptions.iter().for_each(|(by, it)| out.empty("cp:except", &[(by, it)]));
                });
            }
        });
    }

    fn rule(&mut self, id: &str, action: &str, verdict: bool, only: Option<Holders<'_>>) {
        let prefix = if ACTIONS[..2].contains(&action) { "" } else { "g:" };
        self.new_line();
        self.tag("cp:rule", &[("id", id)], |out| {
            out.parent("cp:conditions", |out| {
                only.into_iter().for_each(|holders| out.identity(holders));
                out.empty("is-list-member", &[]);
            });
            out.parent("cp:actions", |out| out.element(&format!("{prefix}{action}"), verdict));
        });
    }

    fn settings(&mut self, group: &Group) {
        let settings = &group.settings;
        self.element("g:on-network-invite-members", settings.kind == CallKind::Prearranged);
        self.flag("g:on-network-disabled", group.disabled);
        self.flag("g:on-network-temporary", settings.temporary);
        self.optional("g:on-network-max-participant-count", group.max_participants);
        self.duration("g:on-network-hang-timer", Some(settings.timers.t4));
        self.duration("g:on-network-maximum-duration", group.max_duration);
        self.duration(&format!("g:{REQUIRED_TIME}"), group.required_time);
        self.optional(&format!("g:{REQUIRED_ACTION}"), group.needs_required.then_some("abandon"));
        self.optional("g:num-levels-priority-hierarchy", group.priority_levels);
        self.optional("g:protect-media", group.protect_media);
        self.optional("g:protect-floor-control-signalling", group.protect_floor);
        for (name, mode) in MODES {
            let prefix = if EXTENSIONS.contains(&name) { "f" } else { "g" };
            self.flag(&format!("{prefix}:{name}"), settings.mode == mode);
        }
        self.element("f:max-talkers", settings.max_talkers);
        self.element("f:queue-depth", settings.queue_depth);
        self.element("f:preemptive-priority", settings.preemptive_priority);
        self.duration("f:talk-time-limit", Some(settings.timers.t2));
        let is_confirmed = settings.setup == Setup::Confirmed;
        self.element("f:setup", if is_confirmed { "confirmed" } else { "unconfirmed" });
    }
}
