//! A group as a document.

use std::fmt::{Display, Write};
use std::time::Duration;

use mcptt_floor::{CallKind, Setup};

use super::rules::{ACTIONS, rights_of};
use super::settings::{EXTENSIONS, MODES};
use super::{Group, Member, REQUIRED_ACTION, REQUIRED_TIME};
use crate::Identity;
use crate::xml::{DECLARATION, OURS, escape};

impl Group {
    /// Its document, with the standard namespaces. Settings that no document can hold are left out.
    pub fn to_xml(&self) -> String {
        let mut out = Writer(format!(
            r#"{DECLARATION}
<group xmlns="urn:oma:xml:poc:list-service" xmlns:rl="urn:ietf:params:xml:ns:resource-lists" xmlns:cp="urn:ietf:params:xml:ns:common-policy" xmlns:ox="urn:oma:xml:xdm:extensions" xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0" xmlns:f="{OURS}">
<list-service uri="{}">
"#,
            escape(&self.id.to_uri())
        ));
        out.optional("display-name", self.name.as_ref());
        out.0 += "<list>\n";
        self.members.iter().for_each(|(id, member)| out.member(id, member));
        out.0 += "</list>\n";
        out.rules(self);
        out.0 += r#"<ox:supported-services><ox:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt"><ox:group-media><g:mcptt-speech/></ox:group-media></ox:service></ox:supported-services>"#;
        out.settings(self);
        out.0 + "\n</list-service>\n</group>\n"
    }
}

struct Writer(String);

impl Writer {
    fn element(&mut self, name: &str, value: impl Display) {
        let _ = write!(self.0, "<{name}>{}</{name}>", escape(&value.to_string()));
    }

    fn optional(&mut self, name: &str, value: Option<impl Display>) {
        value.into_iter().for_each(|value| self.element(name, value));
    }

    fn flag(&mut self, name: &str, is_set: bool) {
        self.optional(name, is_set.then_some(true));
    }

    fn duration(&mut self, name: &str, time: Option<Duration>) {
        self.optional(name, time.map(|time| format!("PT{}S", time.as_millis() as f64 / 1000.0)));
    }

    fn member(&mut self, id: &Identity, member: &Member) {
        let _ = write!(self.0, r#"<entry uri="{}">"#, escape(&id.to_uri()));
        self.optional("rl:display-name", member.name.as_ref());
        self.optional("g:user-priority", member.priority);
        self.optional("g:participant-type", member.participant_type.as_ref());
        self.flag("g:on-network-recvonly", member.receive_only);
        self.flag("g:on-network-required", member.required);
        self.flag("g:multi-talker-allowed", member.multi_talker);
        self.0 += "</entry>\n";
    }

    /// For each action, a rule that gives it to those who have it. Where not all have it, another first
    /// denies it to everyone, which the former outranks.
    fn rules(&mut self, group: &Group) {
        self.0 += "<cp:ruleset>\n";
        let usual = rights_of(&Member::plain());
        for (at, action) in ACTIONS.into_iter().enumerate() {
            let holders = group.members.iter().filter(|(_, member)| rights_of(member)[at]);
            let holders: Vec<_> = holders.map(|(id, _)| id).collect();
            // So that a member who is added later has what it would have had without rules.
            let is_everyones = usual[at] && holders.len() == group.members.len();
            self.rule(&format!("all-{at}"), "<is-list-member/>", action, is_everyones);
            if !is_everyones && !holders.is_empty() {
                let one = |id: &&Identity| format!(r#"<cp:one id="{}"/>"#, escape(&id.to_uri()));
                let ones: String = holders.iter().map(one).collect();
                self.rule(
                    &format!("some-{at}"),
                    &format!("<cp:identity>{ones}</cp:identity>"),
                    action,
                    true,
                );
            }
        }
        self.0 += "</cp:ruleset>\n";
    }

    fn rule(&mut self, id: &str, conditions: &str, action: &str, verdict: bool) {
        let _ = write!(
            self.0,
            r#"<cp:rule id="{id}"><cp:conditions>{conditions}</cp:conditions><cp:actions>"#
        );
        let is_omas = ACTIONS[..2].contains(&action);
        self.element(&format!("{}{action}", if is_omas { "" } else { "g:" }), verdict);
        self.0 += "</cp:actions></cp:rule>\n";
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
