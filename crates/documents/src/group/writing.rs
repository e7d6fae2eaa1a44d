//! A group as a document.

use std::time::Duration;

use mcptt_floor::{CallKind, Setup};

use super::rules::{ACTIONS, rights_of};
use super::settings::{EXTENSIONS, MODES};
use super::{Group, Member, REQUIRED_ACTION, REQUIRED_TIME};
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
                out.parent("cp:ruleset", |out| out.rules(self));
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

    /// For each action, a rule that gives it to those who have it. Where not all have it, another first
    /// denies it to everyone, which the former outranks.
    fn rules(&mut self, group: &Group) {
        let usual = rights_of(&Member::plain());
        for (at, action) in ACTIONS.into_iter().enumerate() {
            let holders = group.members.iter().filter(|(_, member)| rights_of(member)[at]);
            let holders: Vec<_> = holders.map(|(id, _)| id).collect();
            // So that a member who is added later has what it would have had without rules.
            let is_everyones = usual[at] && holders.len() == group.members.len();
            self.rule(&format!("all-{at}"), action, is_everyones, |out| {
                out.empty("is-list-member", &[]);
            });
            if !is_everyones && !holders.is_empty() {
                self.rule(&format!("some-{at}"), action, true, |out| {
                    out.parent("cp:identity", |out| {
                        holders.iter().for_each(|id| out.empty("cp:one", &[("id", &id.to_uri())]));
                    });
                });
            }
        }
    }

    fn rule(&mut self, id: &str, action: &str, verdict: bool, conditions: impl FnOnce(&mut Self)) {
        let prefix = if ACTIONS[..2].contains(&action) { "" } else { "g:" };
        self.new_line();
        self.tag("cp:rule", &[("id", id)], |out| {
            out.parent("cp:conditions", conditions);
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
