//! D: dual floor control operation (6.3.6). D exists while a talker is marked as overriding.

use mcptt_wire::{Body, RevokeCause};

use super::{General, Talker};
use crate::{Audience, Hears, LegId, Request, Role};

impl General {
    /// Enter 'D: Floor Taken' (6.3.6.2.2, 6.3.6.3.2).
    pub(super) fn override_talker(&mut self, request: Request) {
        // There is one D. A more urgent request takes it over.
        if let Some(outranked) = self.state.overrider().map(|talker| talker.id) {
            self.revoke(outranked, RevokeCause::PRE_EMPTED);
        }
        let overridden = self.state.talkers[0].request.leg();
        let talker = self.add_talker(request, true);
        let leg = talker.request.leg();
        self.repeat_grant(&talker);

        let idle = self.idle_message();
        self.broadcast(self.listeners(|hears| hears == Hears::Overriding), idle);
        let taken = self.taken_message(std::slice::from_ref(&talker));
        let audience = Audience::Overriding(overridden);
        let to = self.legs(|to, member| to != leg && audience.includes(to, member.profile.hears));
        self.broadcast(to, taken);
        self.start_t1(&talker, self.state.now);
    }

    /// The overriding talker has stopped, however it did: D winds up.
    pub(super) fn end_override(&mut self, ended: &Talker) {
        let talkers = self.state.talkers.clone();
        let (overridden, leg) = (talkers[0].request.leg(), ended.request.leg());
        let sequence = self.next_sequence();
        let audience = Audience::Overriding(overridden);
        let to = self.legs(|to, member| to == leg || audience.includes(to, member.profile.hears));
        self.broadcast(to, self.dual_message(Body::Idle { sequence }, true));

        let taken = self.taken_message(&talkers);
        let to = self.legs(|to, member| {
            to != overridden && (to == leg || member.profile.hears == Hears::Overriding)
        });
        self.broadcast(to, taken);
    }

    /// 6.3.4.3.2, second paragraph: the overridden talker has stopped, and the overriding one
    /// becomes G's. Its timers run on with the time that they have left.
    pub(super) fn promote_overrider(&mut self) {
        self.state.talkers[0].overriding = false;
        let overrider = self.state.talkers[0].request.who.clone();
        if self.profile(overrider.leg).hears != Hears::Overriding {
            // With the G bit, so that it does not take this for the end of its own grant.
            let sequence = self.next_sequence();
            self.send(&overrider, self.dual_message(Body::Idle { sequence }, true));
        }
        let idle = self.idle_message();
        self.broadcast(self.listeners(|hears| hears != Hears::Overriding), idle);
        // To all listeners, not only those who could not hear it: the others have just had Idle.
        self.announce_to_listeners();
        let talkers = self.state.talkers.clone();
        let leg = talkers[0].request.leg();
        if self.profile(leg).role == Role::Constituent {
            let taken = self.taken_message(&talkers);
            self.send(&leg.into(), taken);
        }
    }

    fn listeners(&self, selected: impl Fn(Hears) -> bool) -> Vec<LegId> {
        self.legs(|leg, member| selected(member.profile.hears) && !self.state.talks_on(leg))
    }
}
